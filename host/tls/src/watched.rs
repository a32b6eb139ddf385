//! A value that follows the files it is made from.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

#[derive(Debug, thiserror::Error)]
#[error("{setting}: {reason}")]
pub struct FileError {
    pub setting: &'static str,
    pub reason: String,
}

/// Cheap to clone.
pub struct Watched<T>(Arc<Shared<T>>);

struct Shared<T> {
    setting: &'static str,
    paths: Vec<PathBuf>,
    load: Box<dyn Fn() -> Result<T, String> + Send + Sync>,
    current: Mutex<(Vec<Stamp>, Arc<T>)>,
}

/// Changes when a file is written or replaced, even through a link.
type Stamp = Option<(u64, u64, i64, i64)>;

fn stamps(paths: &[PathBuf]) -> Vec<Stamp> {
    let stamp = |file: std::fs::Metadata| (file.ino(), file.len(), file.ctime(), file.ctime_nsec());
    paths.iter().map(|path| path.metadata().ok().map(stamp)).collect()
}

impl<T> Watched<T> {
    pub fn new(
        setting: &'static str,
        paths: Vec<PathBuf>,
        load: impl Fn() -> Result<T, String> + Send + Sync + 'static,
    ) -> Result<Self, FileError> {
        let seen = stamps(&paths);
        let value = load().map_err(|reason| FileError { setting, reason })?;
        let current = Mutex::new((seen, Arc::new(value)));
        Ok(Self(Arc::new(Shared { setting, paths, load: Box::new(load), current })))
    }

    /// From the files as they are now or, while they are unusable, as they last were. A
    /// certificate and its key cannot be replaced in one step, so that happens at every renewal.
    pub fn get(&self) -> Arc<T> {
        let Shared { setting, paths, load, current } = &*self.0;
        let (seen, value) = &mut *current.lock();
        let now = stamps(paths);
        if *seen != now {
            *seen = now;
            let loaded = load().map(|new| *value = Arc::new(new));
            match &loaded {
                Ok(()) => tracing::info!(setting, "reloaded its files"),
                Err(reason) => tracing::error!(setting, reason, "cannot reload; keeping the old"),
            }
            metrics::gauge!("scef_reload_failed", "setting" => *setting)
                .set(f64::from(loaded.is_err()));
        }
        value.clone()
    }
}

impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
