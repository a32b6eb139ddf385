//! The store's own format, which says what shapes of record may be written to it.
//!
//! It is the format of the record at [`Key::format`]. Every release reads that record before it
//! writes anything, and so refuses a store that is newer than itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use scef_core::format::Format;

use crate::{Backend, Commit, Expect, Key, Store, StoreError, record};

/// The store's format as this process last saw it. A store's format is never lowered.
#[derive(Clone)]
pub(crate) struct KnownFormat(Arc<AtomicU8>);

impl KnownFormat {
    pub(crate) fn new(format: Format) -> Self {
        Self(Arc::new(AtomicU8::new(format.number())))
    }

    fn get(&self) -> Format {
        Format::from_number(self.0.load(Ordering::Relaxed)).unwrap_or(Format::One)
    }

    fn raise(&self, format: Format) {
        self.0.fetch_max(format.number(), Ordering::Relaxed);
    }
}

impl Store {
    /// Opens a back end that may hold data. An empty one gets the latest format. So does one that
    /// is not shared, since no older host can be using it.
    pub async fn open(backend: Arc<dyn Backend>) -> Result<Self, StoreError> {
        let store = Self::with_format(backend, Format::One);
        while !store.contains(&Key::format()).await? {
            store.write_latest_format(Expect::Absent).await?;
        }

        store.read_format().await?;
        if !store.is_shared() {
            store.raise_format().await?;
        }
        Ok(store)
    }

    /// The format as it was last read. Another host may have raised it since.
    pub fn format(&self) -> Format {
        self.format.get()
    }

    /// Reads the format again, and remembers it for [`Store::format`].
    pub async fn read_format(&self) -> Result<Format, StoreError> {
        if let Some(row) = self.backend.get(&Key::format()).await? {
            let (format, _) = record::split(&row.body)?;
            self.format.raise(format);
        }
        Ok(self.format())
    }

    /// Gives the store the latest format. No older release starts on it afterwards.
    pub async fn raise_format(&self) -> Result<(), StoreError> {
        while self.read_format().await? < Format::LATEST {
            let current = self.get::<()>(&Key::format()).await?;
            self.write_latest_format(Expect::as_read(current.as_ref())).await?;
        }
        Ok(())
    }

    async fn write_latest_format(&self, expect: Expect) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        commit.put_in_format(Format::LATEST, Key::format(), expect, &(), None)?;
        self.commit_unless_changed(commit).await
    }
}
