//! The write-ahead journal, whose files make a commit durable until sled has it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::damage::Damage;
use super::frames;
use super::tree::Change;

const FILE_PREFIX: &str = "journal-";

pub(super) struct Journal {
    directory: PathBuf,
    /// The numbers of the files that have not been sealed, oldest first.
    numbers: Vec<u64>,
    next_number: u64,
    /// The file that is appended to. It is created for the first group, so that opening a store
    /// writes nothing.
    file: Option<File>,
    /// The total length of the files in `numbers`.
    pub bytes: u64,
    buffer: Vec<u8>,
}

/// Journal files that take no more groups, and are deleted once a checkpoint has written them to
/// sled.
#[derive(Clone)]
pub(super) struct SealedFiles {
    directory: PathBuf,
    numbers: Vec<u64>,
}

fn file_name(number: u64) -> String {
    format!("{FILE_PREFIX}{number}")
}

impl Journal {
    /// Gives `replay` each valid group, in order, and returns the damage found. It changes no file.
    pub(super) fn open(
        directory: &Path,
        mut replay: impl FnMut(Vec<Change>),
    ) -> io::Result<(Self, Vec<Damage>)> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(directory)? {
            let name = entry?.file_name();
            let number = name.to_str().and_then(|name| name.strip_prefix(FILE_PREFIX));
            numbers.extend(number.and_then(|number| number.parse::<u64>().ok()));
        }
        numbers.sort_unstable();

        let mut bytes = 0;
        let mut damage = Vec::new();
        for file in numbers.iter().copied().map(file_name) {
            let contents = fs::read(directory.join(&file))?;
            bytes += contents.len() as u64;
            damage.extend(frames::decode(&file, &contents, &mut replay));
        }

        let next_number = numbers.last().map_or(0, |last| last + 1);
        let directory = directory.to_owned();
        let journal =
            Self { directory, numbers, next_number, file: None, bytes, buffer: Vec::new() };
        Ok((journal, damage))
    }

    /// Appends one group, and returns once it would survive a power cut. After an error the journal
    /// must be opened again.
    pub(super) fn append(&mut self, changes: &[Change]) -> io::Result<()> {
        frames::encode(changes, &mut self.buffer).ok_or(io::ErrorKind::FileTooLarge)?;
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let file = File::create_new(self.directory.join(file_name(self.next_number)))?;
                File::open(&self.directory)?.sync_all()?;
                self.numbers.push(self.next_number);
                self.next_number += 1;
                none.insert(file)
            }
        };

        self.bytes += self.buffer.len() as u64;
        file.write_all(&self.buffer)?;
        file.sync_data()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// Hands over all the files so far. The next group begins a new one.
    pub(super) fn seal(&mut self) -> SealedFiles {
        self.file = None;
        self.bytes = 0;
        self.buffer = Vec::new();
        SealedFiles {
            directory: self.directory.clone(),
            numbers: std::mem::take(&mut self.numbers),
        }
    }
}

impl SealedFiles {
    /// Deletes the files durably, oldest first. If an older file outlived a newer one, its replay
    /// would undo the newer one's changes.
    pub(super) fn delete(self) -> io::Result<()> {
        for number in self.numbers {
            fs::remove_file(self.directory.join(file_name(number)))?;
            File::open(&self.directory)?.sync_all()?;
        }
        Ok(())
    }
}
