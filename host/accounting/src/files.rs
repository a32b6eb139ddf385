//! The rotating files. The one being written ends in `.open`; the others are finished, and may be
//! taken away.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::Settings;

/// How far the export has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Cursor {
    file: u64,
    length: u64,
    opened_at: Timestamp,
}

impl Cursor {
    /// For a folder that has no cursor, as after a restore. The files that are there are left whole.
    pub(super) fn after_all_in(directory: &Path) -> io::Result<Self> {
        fs::create_dir_all(directory)?;
        let mut cursor = Self::default();
        for entry in fs::read_dir(directory)? {
            let name = entry?.file_name();
            let number =
                name.to_str().and_then(|name| name.split_once(".jsonl")?.0.parse::<u64>().ok());
            cursor.file = cursor.file.max(number.map_or(0, |number| number.saturating_add(1)));
        }
        Ok(cursor)
    }

    fn path(self, directory: &Path, ending: &str) -> PathBuf {
        directory.join(format!("{:010}.jsonl{ending}", self.file))
    }

    /// Puts `lines` on disk, in a new file if this one is full or old. Safe to repeat from the same cursor.
    pub(super) fn append(
        mut self,
        directory: &Path,
        settings: &Settings,
        now: Timestamp,
        lines: &[u8],
    ) -> io::Result<Self> {
        let due = self.length >= settings.rotate_bytes
            || now.since(self.opened_at) >= settings.rotate_after;
        let open = self.path(directory, ".open");
        let found = open.metadata().ok().map(|file| file.len());
        if self.length > 0 && (due || found < Some(self.length)) {
            if let Some(found) = found {
                if found < self.length {
                    let lost_bytes = self.length - found;
                    tracing::error!(file = %open.display(), lost_bytes, "an accounting file has lost its end");
                }
                let file = OpenOptions::new().write(true).open(&open)?;
                file.set_len(found.min(self.length)).and_then(|()| file.sync_all())?;
                fs::rename(&open, self.path(directory, ""))?;
                File::open(directory)?.sync_all()?;
            }
            self = Self { file: self.file + 1, length: 0, opened_at: now };
        }
        // With no lines there may still be some to cut off, whose commit was lost.
        let present = self.path(directory, ".open").metadata().map_or(0, |file| file.len());
        if lines.is_empty() && present <= self.length {
            return Ok(self);
        }
        fs::create_dir_all(directory)?;
        if !lines.is_empty() {
            scef_store::check_free_space(directory)?;
        }
        // The records name subscribers.
        let file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o640)
            .open(self.path(directory, ".open"))?;
        file.set_len(self.length)?;
        file.write_all_at(lines, self.length)?;
        file.sync_data()?;
        if self.length == 0 && !lines.is_empty() {
            File::open(directory)?.sync_all()?;
            self.opened_at = now;
        }
        Ok(Self { length: self.length + lines.len() as u64, ..self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_whose_commit_was_lost_are_not_written_twice() {
        let (folder, settings) =
            (tempfile::tempdir().unwrap(), Settings { rotate_bytes: 4, ..Settings::default() });
        let append = |cursor: Cursor, lines: &str| {
            cursor.append(folder.path(), &settings, Timestamp::default(), lines.as_bytes()).unwrap()
        };
        let first = append(Cursor::default(), "a\n");
        append(first, "b\nlost\n");
        let second = append(first, "b\n");
        append(second, "c\n");
        append(second, "c\n");
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!([read("0000000000.jsonl"), read("0000000001.jsonl.open")], ["a\nb\n", "c\n"]);
    }

    #[test]
    fn a_file_that_has_lost_its_end_is_finished_as_it_is() {
        let folder = tempfile::tempdir().unwrap();
        let append = |cursor: Cursor, lines: &[u8]| {
            cursor.append(folder.path(), &Settings::default(), Timestamp::default(), lines).unwrap()
        };
        let cursor = append(Cursor::default(), b"a\nb\n");
        fs::write(cursor.path(folder.path(), ".open"), "a\n").unwrap();
        append(cursor, b"c\n");
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!([read("0000000000.jsonl"), read("0000000001.jsonl.open")], ["a\n", "c\n"]);
    }
}
