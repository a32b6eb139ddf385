//! Storing large values in chunks.
//!
//! sled puts a node of over 128 KiB in a file of its own. It does not sync those files, it fails to
//! delete some, and it waits for ever for one that it could not write. A leaf has at most about
//! twenty values, so with values of a few KiB it makes no such file.

use sled::{Db, IVec};

use crate::StoreError;

const CHUNK_BYTES: usize = 4096;
/// The first byte of a chunk's key. The value's key follows, and then the chunk's number in 4
/// bytes.
const CHUNK_TAG: u8 = 0xfc;
/// The first byte of what is stored in place of a chunked value. The number of chunks follows, in 4
/// bytes. Any other value is empty or begins with a version, whose first byte is never this high.
const CHUNKED_MARKER: u8 = 0xff;

fn chunk_key(key: &[u8], number: u32) -> Vec<u8> {
    [&[CHUNK_TAG], key, &number.to_be_bytes()].concat()
}

fn chunk_count(stored: &[u8]) -> Option<u32> {
    let count = stored.strip_prefix(&[CHUNKED_MARKER])?;
    Some(u32::from_be_bytes(count.try_into().ok()?))
}

pub(super) fn is_chunked(stored: &[u8]) -> bool {
    chunk_count(stored).is_some()
}

/// Returns the whole value, given what sled has at `key`. Nothing may be writing that key
/// meanwhile.
pub(super) fn assemble(db: &Db, key: &[u8], stored: IVec) -> Result<IVec, StoreError> {
    let Some(count) = chunk_count(&stored) else { return Ok(stored) };
    let mut value = Vec::new();
    for number in 0..count {
        let missing = || StoreError::Corrupt("a part of it is missing".to_owned());
        let chunk = db.get(chunk_key(key, number))?.ok_or_else(missing)?;
        value.extend_from_slice(&chunk);
    }
    Ok(value.into())
}

/// Sets or deletes a value, and returns how many of sled's rows that changed.
///
/// Wherever a crash interrupts it, the stored count covers every chunk that exists. So repeating
/// the write leaves no chunk behind.
pub(super) fn write(db: &Db, key: &[u8], value: Option<&IVec>) -> sled::Result<u32> {
    let large = value.filter(|value| value.len() > CHUNK_BYTES);
    let chunks = large.map_or(&[][..], |value| value).chunks(CHUNK_BYTES);
    let count = u32::try_from(chunks.len()).unwrap_or(u32::MAX);
    let old_count = db.get(key)?.and_then(|stored| chunk_count(&stored)).unwrap_or(0);

    for number in count..old_count {
        db.remove(chunk_key(key, number))?;
    }
    match value {
        None => db.remove(key)?,
        Some(value) if count == 0 => db.insert(key, value.clone())?,
        Some(_) => db.insert(key, [&[CHUNKED_MARKER][..], &count.to_be_bytes()].concat())?,
    };
    for (number, chunk) in (0..).zip(chunks) {
        db.insert(chunk_key(key, number), chunk)?;
    }
    Ok(1 + count.max(old_count))
}
