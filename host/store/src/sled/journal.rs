//! The files that make a commit durable, until sled has it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::damage::Damage;
use super::frames;
use super::tree::Change;

const PREFIX: &str = "journal-";

pub(super) struct Journal {
    directory: PathBuf,
    /// Those that have not been sealed, oldest first.
    numbers: Vec<u64>,
    next: u64,
    /// Made for the first group, so that opening a store writes nothing.
    open: Option<File>,
    /// Of the files in `numbers`.
    pub bytes: u64,
    buffer: Vec<u8>,
}

/// Files that take no more groups.
#[derive(Clone)]
pub(super) struct Sealed {
    directory: PathBuf,
    numbers: Vec<u64>,
}

fn name(number: u64) -> String {
    format!("{PREFIX}{number}")
}

impl Journal {
    /// Gives `replay` each whole group, in order, and changes no file.
    pub(super) fn open(
        directory: &Path,
        mut replay: impl FnMut(Vec<Change>),
    ) -> io::Result<(Self, Vec<Damage>)> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(directory)? {
            let name = entry?.file_name();
            let number = name.to_str().and_then(|name| name.strip_prefix(PREFIX));
            numbers.extend(number.and_then(|number| number.parse::<u64>().ok()));
        }
        numbers.sort_unstable();
        let mut bytes = 0;
        let mut damage = Vec::new();
        for file in numbers.iter().copied().map(name) {
            let contents = fs::read(directory.join(&file))?;
            bytes += contents.len() as u64;
            damage.extend(frames::decode(&file, &contents, &mut replay));
        }
        let next = numbers.last().map_or(0, |last| last + 1);
        let directory = directory.to_owned();
        Ok((Self { directory, numbers, next, open: None, bytes, buffer: Vec::new() }, damage))
    }

    /// Returns once they would survive a power cut. After an error the journal must be opened again.
    pub(super) fn append(&mut self, changes: &[Change]) -> io::Result<()> {
        frames::encode(changes, &mut self.buffer).ok_or(io::ErrorKind::FileTooLarge)?;
        let file = match &mut self.open {
            Some(file) => file,
            none => {
                let file = File::create_new(self.directory.join(name(self.next)))?;
                File::open(&self.directory)?.sync_all()?;
                self.numbers.push(self.next);
                self.next += 1;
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

    pub(super) fn seal(&mut self) -> Sealed {
        self.open = None;
        self.bytes = 0;
        self.buffer = Vec::new();
        Sealed { directory: self.directory.clone(), numbers: std::mem::take(&mut self.numbers) }
    }
}

impl Sealed {
    /// Oldest first: one that outlived a later one would be replayed over what that had changed.
    pub(super) fn delete(self) -> io::Result<()> {
        self.numbers.into_iter().try_for_each(|number| {
            fs::remove_file(self.directory.join(name(number)))?;
            File::open(&self.directory)?.sync_all()
        })
    }
}
