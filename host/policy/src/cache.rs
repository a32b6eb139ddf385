//! A cache of compiled code on disk. Each file is a checksum followed by wasmtime's own format.
//!
//! Losing an entry is harmless, because the module is then compiled again.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use sha2::{Digest as _, Sha256};

use crate::Digest;

pub(crate) struct Cache<'a> {
    pub dir: &'a Path,
}

impl Cache<'_> {
    /// Returns the code that was stored for `module`, unless it is missing or damaged.
    pub(crate) fn get(&self, module: Digest) -> Option<Vec<u8>> {
        let entry = fs::read(self.path(module)).ok()?;
        let (stored_checksum, code) = entry.split_first_chunk()?;
        (*stored_checksum == checksum(module, code)).then(|| code.to_vec())
    }

    pub(crate) fn put(&self, module: Digest, code: &[u8]) -> io::Result<()> {
        // Whoever can write here can run code in the host.
        DirBuilder::new().recursive(true).mode(0o700).create(self.dir)?;
        let mut file = tempfile::NamedTempFile::new_in(self.dir)?;
        file.write_all(&checksum(module, code))?;
        file.write_all(code)?;
        file.persist(self.path(module))?;
        Ok(())
    }

    fn path(&self, module: Digest) -> PathBuf {
        self.dir.join(module.hex())
    }
}

fn checksum(module: Digest, code: &[u8]) -> [u8; 32] {
    Sha256::new().chain_update(module.hex()).chain_update(code).finalize().into()
}
