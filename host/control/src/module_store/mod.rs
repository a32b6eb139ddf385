//! The bytes of uploaded modules.

mod files;
mod stored;

use std::path::PathBuf;

use bytes::Bytes;
use scef_policy::Digest;
use scef_store::{Store, StoreError};

pub use self::files::write_durably;
use crate::{ControlError, blocking};

#[derive(Clone, Debug)]
pub struct ModuleFile {
    pub digest: Digest,
    pub size: u64,
}

#[derive(Clone)]
pub struct Upload {
    pub bytes: Bytes,
    /// In DER.
    pub signature: Option<Bytes>,
}

#[derive(Clone)]
pub enum ModuleStore {
    Files(PathBuf),
    Stored(Store),
}

impl ModuleStore {
    /// A signature that is there stays, unless a new one is given.
    pub async fn put(&self, digest: Digest, upload: Upload) -> Result<(), ControlError> {
        match self.clone() {
            Self::Files(directory) => {
                Ok(blocking(move || files::put(&directory, digest, upload)).await??)
            }
            Self::Stored(store) => Ok(stored::put(&store, digest, upload).await?),
        }
    }

    pub async fn get(&self, digest: Digest) -> Result<Upload, ControlError> {
        let upload = match self.clone() {
            Self::Files(directory) => blocking(move || files::get(&directory, digest)).await??,
            Self::Stored(store) => stored::get(&store, digest).await?,
        };
        let upload = upload.ok_or_else(|| ControlError::NotFound(format!("module {digest}")))?;
        let whole =
            blocking(move || (Digest::of(&upload.bytes) == digest).then_some(upload)).await?;
        Ok(whole.ok_or_else(|| StoreError::Corrupt(format!("module {digest} has changed")))?)
    }

    /// In order of digest.
    pub async fn list(&self) -> Result<Vec<ModuleFile>, ControlError> {
        Ok(match self.clone() {
            Self::Files(directory) => blocking(move || files::list(&directory)).await??,
            Self::Stored(store) => stored::list(&store).await?,
        })
    }
}
