//! The bytes of uploaded modules, in files named by their digests.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use scef_policy::Digest;
use scef_store::StoreError;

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
pub struct Shelf {
    directory: PathBuf,
}

impl Shelf {
    pub fn new(directory: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&directory)?;
        Ok(Self { directory })
    }

    /// A signature that is there stays, unless a new one is given.
    pub async fn put(
        &self,
        digest: Digest,
        Upload { bytes, signature }: Upload,
    ) -> Result<(), ControlError> {
        let (directory, path) = (self.directory.clone(), self.path(digest));
        let write = move || {
            if fs::read(&path).ok().is_none_or(|present| present != bytes) {
                write_durably(&directory, &path, &bytes)?;
            }
            signature
                .map_or(Ok(()), |it| write_durably(&directory, &path.with_extension("sig"), &it))
        };
        Ok(blocking(write).await??)
    }

    pub async fn get(&self, digest: Digest) -> Result<Upload, ControlError> {
        let path = self.path(digest);
        blocking(move || match fs::read(&path) {
            Ok(bytes) if Digest::of(&bytes) == digest => {
                let signature = fs::read(path.with_extension("sig")).ok().map(Bytes::from);
                Ok(Upload { bytes: bytes.into(), signature })
            }
            Ok(_) => {
                Err(StoreError::Corrupt(format!("the file of module {digest} has changed")).into())
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Err(ControlError::NotFound(format!("module {digest}")))
            }
            Err(error) => Err(error.into()),
        })
        .await?
    }

    /// In order of digest.
    pub async fn list(&self) -> Result<Vec<ModuleFile>, ControlError> {
        let directory = self.directory.clone();
        blocking(move || {
            let mut files = Vec::new();
            for entry in fs::read_dir(directory)? {
                let (entry, name) = entry.map(|entry| (entry.metadata(), entry.file_name()))?;
                let stem = name.to_str().and_then(|name| name.strip_suffix(".wasm"));
                if let Some(digest) = stem.and_then(|stem| format!("sha256:{stem}").parse().ok()) {
                    files.push(ModuleFile { digest, size: entry?.len() });
                }
            }
            files.sort_by_key(|file| file.digest);
            Ok(files)
        })
        .await?
    }

    fn path(&self, digest: Digest) -> PathBuf {
        self.directory.join(format!("{}.wasm", digest.hex()))
    }
}

/// The file is whole or absent, whenever the power goes.
pub fn write_durably(directory: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(directory)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(directory)?.sync_all()
}
