//! The file that records the version of the last acknowledged commit.
//!
//! Without it, a journal that has lost its end looks like one whose last write was torn. The file
//! is written after each group is on disk, and is not synced. So it is exact after a crash of the
//! process. After a power cut it may be behind, which is safe.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::Version;

const FILE_NAME: &str = "acknowledged";

pub(super) struct Watermark {
    file: File,
}

impl Watermark {
    pub(super) fn create(directory: &Path) -> io::Result<Self> {
        let path = directory.join(FILE_NAME);
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        Ok(Self { file })
    }

    /// Returns version 0, which every store has reached, if the file is absent or damaged.
    pub(super) fn read(directory: &Path) -> Version {
        let contents = std::fs::read(directory.join(FILE_NAME)).unwrap_or_default();
        let version = contents.first_chunk().map(|bytes| Version(u64::from_be_bytes(*bytes)));
        version.filter(|version| encode(*version) == contents).unwrap_or_default()
    }

    pub(super) fn write(&self, version: Version) {
        if let Err(error) = self.file.write_all_at(&encode(version), 0) {
            tracing::debug!(%error, "cannot note how far commits have been acknowledged");
        }
    }
}

/// The version in 8 bytes, and then its CRC-32 in 4.
fn encode(version: Version) -> Vec<u8> {
    let version = version.0.to_be_bytes();
    [&version[..], &crc32fast::hash(&version).to_be_bytes()].concat()
}
