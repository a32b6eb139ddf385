//! The file that says how far commits have been acknowledged.
//!
//! Without it, a journal that has lost its end looks like one whose last write was cut short. It is
//! written after each group is on disk, and is not waited for. So it is exact after a crash of the
//! process, and after a power cut it may be behind, which is safe.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::Version;

const NAME: &str = "acknowledged";

pub(super) struct Watermark(File);

impl Watermark {
    pub(super) fn create(directory: &Path) -> io::Result<Self> {
        let path = directory.join(NAME);
        File::options().write(true).create(true).truncate(false).open(path).map(Self)
    }

    /// A file that is absent or damaged promises nothing.
    pub(super) fn read(directory: &Path) -> Version {
        let contents = std::fs::read(directory.join(NAME)).unwrap_or_default();
        let version = contents.first_chunk().map(|bytes| Version(u64::from_be_bytes(*bytes)));
        version.filter(|version| encode(*version) == contents).unwrap_or_default()
    }

    pub(super) fn write(&self, version: Version) {
        if let Err(error) = self.0.write_all_at(&encode(version), 0) {
            tracing::debug!(%error, "cannot note how far commits have been acknowledged");
        }
    }
}

/// The version (8), and its CRC-32 (4).
fn encode(version: Version) -> Vec<u8> {
    let version = version.0.to_be_bytes();
    [&version[..], &crc32fast::hash(&version).to_be_bytes()].concat()
}
