//! The files that make a commit durable, until sled has it.
//!
//! A file is a run of groups. A group is its length (4), a CRC-32 (4) of that and the rest, and its
//! changes. A change is a key's length (4), the key, a value's length (4) or all ones for a deletion,
//! and the value. A group that is not whole was never acknowledged, and nothing is written after it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::{Buf, BufMut};

use super::tree::Change;

const PREFIX: &str = "journal-";
const DELETED: u32 = u32::MAX;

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
pub(super) struct Sealed {
    directory: PathBuf,
    numbers: Vec<u64>,
}

fn path(directory: &Path, number: u64) -> PathBuf {
    directory.join(format!("{PREFIX}{number}"))
}

impl Journal {
    /// Gives `replay` each group that is there, in order.
    pub(super) fn open(directory: &Path, mut replay: impl FnMut(Vec<Change>)) -> io::Result<Self> {
        let (mut numbers, mut bytes) = (Vec::new(), 0);
        for entry in fs::read_dir(directory)? {
            let name = entry?.file_name();
            numbers
                .extend(name.to_str().and_then(|it| it.strip_prefix(PREFIX)?.parse::<u64>().ok()));
        }
        numbers.sort_unstable();
        for path in numbers.iter().map(|number| path(directory, *number)) {
            // It may be only in the kernel's cache, and is about to be relied on.
            File::open(&path)?.sync_data()?;
            let contents = fs::read(path)?;
            bytes += contents.len() as u64;
            let mut rest = &contents[..];
            std::iter::from_fn(|| decode(&mut rest)).for_each(&mut replay);
        }
        let next = numbers.last().map_or(0, |last| last + 1);
        Ok(Self {
            directory: directory.to_owned(),
            numbers,
            next,
            open: None,
            bytes,
            buffer: Vec::new(),
        })
    }

    /// Returns once they would survive a power cut. After an error the journal must be opened again.
    pub(super) fn append(&mut self, changes: &[Change]) -> io::Result<()> {
        encode(changes, &mut self.buffer).ok_or(io::ErrorKind::FileTooLarge)?;
        let file = match &mut self.open {
            Some(file) => file,
            none => {
                let file = File::create_new(path(&self.directory, self.next))?;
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

    pub(super) fn seal(&mut self) -> Sealed {
        (self.open, self.bytes, self.buffer) = (None, 0, Vec::new());
        Sealed { directory: self.directory.clone(), numbers: std::mem::take(&mut self.numbers) }
    }
}

impl Sealed {
    /// Oldest first: one that outlived a later one would be replayed over what that had changed.
    pub(super) fn delete(self) -> io::Result<()> {
        self.numbers.into_iter().try_for_each(|number| {
            fs::remove_file(path(&self.directory, number))?;
            File::open(&self.directory)?.sync_all()
        })
    }
}

/// It covers the length too, so that a run of zeros is no group.
fn checksum(length: u32, changes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&length.to_be_bytes());
    hasher.update(changes);
    hasher.finalize()
}

fn encode(changes: &[Change], out: &mut Vec<u8>) -> Option<()> {
    out.clear();
    out.put_u64(0);
    for part in changes.iter().flat_map(|it| [Some(&it.key), it.value.as_ref()]) {
        out.put_u32(part.map_or(Ok(DELETED), |part| part.len().try_into()).ok()?);
        out.put_slice(part.map_or(&[], |part| part));
    }
    let (mut head, changes) = out.split_at_mut_checked(8)?;
    let length = changes.len().try_into().ok()?;
    head.put_u32(length);
    head.put_u32(checksum(length, changes));
    Some(())
}

fn decode(rest: &mut &[u8]) -> Option<Vec<Change>> {
    let (length, sum) = (rest.try_get_u32().ok()?, rest.try_get_u32().ok()?);
    let mut group = rest.split_off(..length as usize).filter(|it| checksum(length, it) == sum)?;
    let mut part = || match group.try_get_u32().ok()? {
        DELETED => Some(None),
        length => Some(Some(group.split_off(..length as usize)?.into())),
    };
    // A checkpoint that was cut short may have given sled any of the keys.
    let change = || Some(Change { key: part()??, value: part()?, existed: true });
    Some(std::iter::from_fn(change).collect())
}
