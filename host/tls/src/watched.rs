//! A value that is loaded from files, and loaded again when they change.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

/// The files that a setting names cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{setting}: {reason}")]
pub struct FileError {
    /// The setting's name in the configuration, such as `t8.tls`.
    pub setting: &'static str,
    /// What is wrong, in words for the user.
    pub reason: String,
}

/// A value that is loaded from files, and loaded again when they change. It is cheap to clone.
pub struct Watched<T> {
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    setting: &'static str,
    paths: Vec<PathBuf>,
    load: Box<dyn Fn() -> Result<T, String> + Send + Sync>,
    state: Mutex<State<T>>,
}

struct State<T> {
    /// The files as they were at the last attempt to load them.
    versions: Vec<Option<FileVersion>>,
    /// The last value that loaded.
    value: Arc<T>,
}

/// Metadata that changes when a file is written or replaced, even behind a symbolic link.
#[derive(PartialEq, Eq)]
struct FileVersion {
    inode: u64,
    length: u64,
    ctime: i64,
    ctime_nsec: i64,
}

impl FileVersion {
    fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self {
            inode: metadata.ino(),
            length: metadata.len(),
            ctime: metadata.ctime(),
            ctime_nsec: metadata.ctime_nsec(),
        })
    }
}

fn file_versions(paths: &[PathBuf]) -> Vec<Option<FileVersion>> {
    paths.iter().map(|path| FileVersion::of(path)).collect()
}

impl<T> Watched<T> {
    /// Calls `load` now, and again whenever [`Watched::get`] finds that one of `paths` has changed.
    /// `setting` names the files in errors and metrics.
    pub fn new(
        setting: &'static str,
        paths: Vec<PathBuf>,
        load: impl Fn() -> Result<T, String> + Send + Sync + 'static,
    ) -> Result<Self, FileError> {
        let versions = file_versions(&paths);
        let value = load().map_err(|reason| FileError { setting, reason })?;
        let state = Mutex::new(State { versions, value: Arc::new(value) });
        let shared = Shared { setting, paths, load: Box::new(load), state };
        Ok(Self { shared: Arc::new(shared) })
    }

    /// Returns the value of the files as they are now or, while they are unusable, the last good
    /// value. That happens at every renewal, since a certificate and its key cannot be replaced
    /// atomically.
    pub fn get(&self) -> Arc<T> {
        let Shared { setting, paths, load, state } = &*self.shared;
        let mut state = state.lock();

        let versions = file_versions(paths);
        if state.versions != versions {
            state.versions = versions;
            match load() {
                Ok(value) => {
                    state.value = Arc::new(value);
                    report_reload(setting, None);
                }
                Err(reason) => report_reload(setting, Some(&reason)),
            }
        }
        state.value.clone()
    }
}

fn report_reload(setting: &'static str, failure: Option<&str>) {
    match failure {
        None => tracing::info!(setting, "reloaded its files"),
        Some(reason) => tracing::error!(setting, reason, "cannot reload; keeping the old"),
    }
    metrics::gauge!("scef_reload_failed", "setting" => setting).set(f64::from(failure.is_some()));
}

impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self { shared: self.shared.clone() }
    }
}
