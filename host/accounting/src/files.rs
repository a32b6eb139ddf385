//! The rotating files. The one being written ends in `.open`; the others are finished, and may be
//! taken away.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::Settings;

/// How far the export has got: the open file's number, and its committed length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Cursor {
    file: u64,
    length: u64,
    opened_at: Timestamp,
}

impl Cursor {
    /// Makes a cursor for a folder that has none, as after a restore. It points past the files that
    /// are there, so they are left whole.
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

    fn finished_path(self, directory: &Path) -> PathBuf {
        directory.join(format!("{:010}.jsonl", self.file))
    }

    fn open_path(self, directory: &Path) -> PathBuf {
        self.finished_path(directory).with_added_extension("open")
    }

    /// Cuts off anything beyond the cursor, and gives the open file its final name.
    fn finish_file(self, directory: &Path, actual_length: u64) -> io::Result<()> {
        let open = self.open_path(directory);
        if actual_length < self.length {
            let lost_bytes = self.length - actual_length;
            tracing::error!(file = %open.display(), lost_bytes, "an accounting file has lost its end");
        }
        let file = OpenOptions::new().write(true).open(&open)?;
        file.set_len(actual_length.min(self.length))?;
        file.sync_all()?;
        fs::rename(&open, self.finished_path(directory))?;
        File::open(directory)?.sync_all()
    }

    /// Puts `lines` on disk, in a new file if the open one is full or old. It is safe to repeat
    /// from the same cursor.
    pub(super) fn append(
        mut self,
        directory: &Path,
        settings: &Settings,
        now: Timestamp,
        lines: &[u8],
    ) -> io::Result<Self> {
        let is_full = self.length >= settings.rotate_bytes;
        let is_old = now.since(self.opened_at) >= settings.rotate_after;
        let actual_length = self.open_path(directory).metadata().ok().map(|file| file.len());
        let is_truncated = actual_length < Some(self.length);
        if self.length > 0 && (is_full || is_old || is_truncated) {
            if let Some(actual_length) = actual_length {
                self.finish_file(directory, actual_length)?;
            }
            self = Self { file: self.file + 1, length: 0, opened_at: now };
        }

        // Even with nothing to add, there may be lines to cut off whose commit was lost.
        let present = self.open_path(directory).metadata().map_or(0, |file| file.len());
        if lines.is_empty() && present <= self.length {
            return Ok(self);
        }
        fs::create_dir_all(directory)?;
        if !lines.is_empty() {
            scef_store::check_free_space(directory)?;
        }

        // The mode keeps others out, since the records name subscribers.
        let file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o640)
            .open(self.open_path(directory))?;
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
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { rotate_bytes: 4, ..Settings::default() };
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
        fs::write(cursor.open_path(folder.path()), "a\n").unwrap();
        append(cursor, b"c\n");
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!([read("0000000000.jsonl"), read("0000000001.jsonl.open")], ["a\n", "c\n"]);
    }
}
