//! Where the bytes of uploaded modules are kept.

mod files;
mod stored;
mod upload;

use std::path::PathBuf;

use scef_policy::Digest;
use scef_store::{Store, StoreError};

pub use self::files::write_durably;
pub use self::upload::{ModuleFile, Upload};
use crate::blocking::blocking;
use crate::error::ControlError;

/// Modules and their signatures, by digest.
#[derive(Clone)]
pub enum ModuleStore {
    /// In this directory, for a host with an embedded store.
    Files(PathBuf),
    /// In the store that a cluster shares.
    Stored(Store),
}

impl ModuleStore {
    /// Stores a module durably. A signature that it has already is kept, unless `upload` has one.
    pub async fn put(&self, digest: Digest, upload: Upload) -> Result<(), ControlError> {
        match self.clone() {
            Self::Files(directory) => {
                Ok(blocking(move || files::put(&directory, digest, upload)).await??)
            }
            Self::Stored(store) => Ok(stored::put(&store, digest, upload).await?),
        }
    }

    /// Reads a module, and checks that its bytes still have this digest.
    pub async fn get(&self, digest: Digest) -> Result<Upload, ControlError> {
        let upload = match self.clone() {
            Self::Files(directory) => blocking(move || files::get(&directory, digest)).await??,
            Self::Stored(store) => stored::get(&store, digest).await?,
        };
        let upload = upload.ok_or_else(|| ControlError::NotFound(format!("module {digest}")))?;

        let intact =
            blocking(move || (Digest::of(&upload.bytes) == digest).then_some(upload)).await?;
        Ok(intact.ok_or_else(|| StoreError::Corrupt(format!("module {digest} has changed")))?)
    }

    /// All stored modules, in order of digest.
    pub async fn list(&self) -> Result<Vec<ModuleFile>, ControlError> {
        Ok(match self.clone() {
            Self::Files(directory) => blocking(move || files::list(&directory)).await??,
            Self::Stored(store) => stored::list(&store).await?,
        })
    }
}
