//! One host's log, in rotating files.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;

use parking_lot::Mutex;
use scef_policy::Decision;

use super::entry::Line;
use super::lines::{Encoder, FORMAT, Volumes};
use super::settings::Settings;

/// The number of bytes that are gathered for one write.
const BUFFER_BYTES: usize = 256 << 10;

pub(super) struct FileVolumes {
    directory: PathBuf,
    settings: Settings,
    open: Mutex<Option<OpenFile>>,
}

struct OpenFile {
    file: File,
    /// The length of the file, without what the encoder still holds.
    written: u64,
    encoder: Encoder,
}

impl OpenFile {
    fn flush(&mut self) -> io::Result<()> {
        self.written += self.encoder.text.len() as u64;
        self.file.write_all(self.encoder.text.drain(..).as_slice())
    }
}

impl FileVolumes {
    pub(super) fn new(directory: PathBuf, settings: Settings) -> io::Result<Self> {
        fs::create_dir_all(&directory)?;
        Ok(Self { directory, settings, open: Mutex::default() })
    }

    fn path(&self, number: u64) -> PathBuf {
        self.directory.join(format!("{number:010}.jsonl"))
    }

    /// Goes on with the last file if it has room and ends in a whole line, so that restarts do not
    /// use the files up. Otherwise begins the next, and deletes the oldest to make room for it.
    fn open_for_writing(&self) -> io::Result<OpenFile> {
        fs::create_dir_all(&self.directory)?;
        let numbers = self.numbers()?;
        if let Some(writer) = numbers.last().and_then(|last| self.resume(*last)) {
            return Ok(writer);
        }

        for old in numbers.iter().rev().skip(self.settings.files.saturating_sub(1)) {
            fs::remove_file(self.path(*old))?;
        }
        let path = self.path(numbers.last().map_or(0, |last| last + 1));
        // Others may not read it, since its lines name subscribers.
        let file = OpenOptions::new().write(true).create_new(true).mode(0o640).open(path)?;
        Ok(OpenFile { file, written: 0, encoder: Encoder::begin()? })
    }

    /// Opens an existing file to add to it, if that is safe and the file is not full.
    fn resume(&self, number: u64) -> Option<OpenFile> {
        let file = OpenOptions::new().read(true).append(true).open(self.path(number)).ok()?;
        let written = file.metadata().ok()?.len();
        // An empty file is used again. On a full disk, each attempt would otherwise make a new
        // file, and delete an older one for it.
        if written == 0 {
            return Some(OpenFile { file, written, encoder: Encoder::begin().ok()? });
        }

        let mut last_byte = [0];
        file.read_exact_at(&mut last_byte, written - 1).ok()?;
        let mut first_line = String::new();
        BufReader::new(&file).read_line(&mut first_line).ok()?;

        let is_our_format = matches!(serde_json::from_str(&first_line), Ok(Line::Format(FORMAT)));
        let usable = is_our_format && last_byte == *b"\n" && written < self.settings.rotate_bytes;
        usable.then(|| OpenFile { file, written, encoder: Encoder::default() })
    }
}

impl Volumes for FileVolumes {
    fn numbers(&self) -> io::Result<Vec<u64>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.directory)? {
            let name = entry?.file_name();
            numbers.extend(
                name.to_str().and_then(|name| name.strip_suffix(".jsonl")?.parse::<u64>().ok()),
            );
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    fn open(&self, number: u64) -> io::Result<Box<dyn BufRead>> {
        match File::open(self.path(number)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Box::new(io::empty())),
            file => Ok(Box::new(BufReader::new(file?))),
        }
    }

    /// After an error the file may end in half a line, so the next batch looks at it afresh.
    fn append(&self, decisions: Vec<Decision>) -> io::Result<()> {
        scef_store::check_free_space(&self.directory)?;

        let mut open = self.open.lock().take();
        for decision in decisions {
            let mut writer = open.take().map_or_else(|| self.open_for_writing(), Ok)?;
            writer.encoder.add(decision)?;
            let full =
                writer.written + writer.encoder.text.len() as u64 >= self.settings.rotate_bytes;
            if full || writer.encoder.text.len() >= BUFFER_BYTES {
                writer.flush()?;
            }
            open = (!full).then_some(writer);
        }

        open.iter_mut().try_for_each(OpenFile::flush)?;
        *self.open.lock() = open;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_nothing_could_be_written_to_is_used_again() {
        let folder = tempfile::tempdir().unwrap();
        let files =
            FileVolumes::new(folder.path().into(), Settings { files: 2, ..Settings::default() })
                .unwrap();
        fs::write(files.path(0), "torn").unwrap();
        (0..3).for_each(|_| drop(files.open_for_writing().unwrap()));
        assert_eq!(files.numbers().unwrap(), [0, 1]);
    }
}
