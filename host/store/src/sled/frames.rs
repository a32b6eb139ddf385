//! The format of a journal file.
//!
//! A file is a sequence of groups. A group is its length, a CRC-32 of that length and the rest, and
//! its changes. A change is a key's length, the key, a value's length (all ones for a deletion),
//! and the value. Lengths and CRCs are 4 bytes, big-endian. A group's last change is always to the
//! summary.

use bytes::{Buf, BufMut};

use super::damage::Damage;
use super::layout::SUMMARY_KEY;
use super::tree::Change;

const HEADER_BYTES: usize = 8;
/// The polynomial of CRC-32, with its lowest term first.
const POLYNOMIAL: u32 = 0xedb8_8320;
const DELETED: u32 = u32::MAX;

/// The checksum covers the length too, so that a run of zeros is not a valid group.
fn checksum(length: u32, changes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&length.to_be_bytes());
    hasher.update(changes);
    hasher.finalize()
}

/// Replaces the contents of `out` with one group. Returns `None` if the group is too long for its
/// header.
pub(super) fn encode(changes: &[Change], out: &mut Vec<u8>) -> Option<()> {
    out.clear();
    out.put_bytes(0, HEADER_BYTES);
    for change in changes {
        put_field(out, &change.key)?;
        match &change.value {
            Some(value) => put_field(out, value)?,
            None => out.put_u32(DELETED),
        }
    }

    let (mut header, changes) = out.split_at_mut_checked(HEADER_BYTES)?;
    let length = changes.len().try_into().ok()?;
    header.put_u32(length);
    header.put_u32(checksum(length, changes));
    Some(())
}

fn put_field(out: &mut Vec<u8>, field: &[u8]) -> Option<()> {
    out.put_u32(field.len().try_into().ok()?);
    out.put_slice(field);
    Some(())
}

/// Gives `replay` each group that is valid or can be corrected, in order, and returns the damage.
///
/// Whatever follows the last such group is taken to be a torn write. Nothing is ever appended after
/// a torn write, so invalid bytes that have a valid group after them are damage.
pub(super) fn decode(name: &str, file: &[u8], mut replay: impl FnMut(Vec<Change>)) -> Vec<Damage> {
    let mut damage = Vec::new();
    let mut start = 0;
    while let Some(rest) = file.get(start..).filter(|rest| !rest.is_empty()) {
        if let Some(group) = valid_group(rest) {
            replay(decode_changes(group));
            start += HEADER_BYTES + group.len();
            continue;
        }

        let distance = distance_to_next_group(rest);
        let bad = distance.and_then(|length| rest.get(..length)).unwrap_or(rest);
        if let Some((byte, group)) = correct_flipped_bit(bad) {
            replay(decode_changes(&group));
            damage.push(Damage::FlippedBit { file: name.to_owned(), byte: start + byte });
            start += HEADER_BYTES + group.len();
        } else if let Some(length) = distance {
            damage.push(Damage::Journal { file: name.to_owned(), bytes: start..start + length });
            start += length;
        } else {
            break;
        }
    }
    damage
}

fn decode_changes(mut group: &[u8]) -> Vec<Change> {
    // Any key may exist in sled, since an interrupted checkpoint may have written it.
    let change = |(key, value): (&[u8], Option<&[u8]>)| Change {
        key: key.into(),
        value: value.map(Into::into),
        existed: true,
    };
    std::iter::from_fn(|| next_change(&mut group)).map(change).collect()
}

/// Corrects the first group, if its only fault is one flipped bit. Returns the offset of that bit's
/// byte, and the group's corrected changes.
fn correct_flipped_bit(bytes: &[u8]) -> Option<(usize, Vec<u8>)> {
    let mut bytes = bytes.to_vec();
    let candidates = (0..HEADER_BYTES * 8).chain(locate_flipped_bit(&bytes));
    for bit in candidates {
        *bytes.get_mut(bit / 8)? ^= 1 << (bit % 8);
        if let Some(group) = valid_group(&bytes) {
            return Some((bit / 8, group.to_vec()));
        }
        *bytes.get_mut(bit / 8)? ^= 1 << (bit % 8);
    }
    None
}

/// Finds the one bit among a group's changes that would explain its wrong checksum. A CRC is
/// linear, so the effect of a flipped bit depends only on its distance from the end.
fn locate_flipped_bit(mut bytes: &[u8]) -> Option<usize> {
    let length = bytes.try_get_u32().ok()?;
    let stored_checksum = bytes.try_get_u32().ok()?;
    let changes = bytes.get(..length as usize)?;
    let difference = stored_checksum ^ checksum(length, changes);

    let mut effect = 1;
    (HEADER_BYTES * 8..(HEADER_BYTES + length as usize) * 8).rev().find(|_| {
        effect = (effect >> 1) ^ if effect & 1 == 1 { POLYNOMIAL } else { 0 };
        effect == difference
    })
}

/// Returns the changes of the group that `bytes` begin with, if that group is complete and valid.
fn valid_group(mut bytes: &[u8]) -> Option<&[u8]> {
    let length = bytes.try_get_u32().ok()?;
    let stored_checksum = bytes.try_get_u32().ok()?;
    let group = bytes.get(..length as usize)?;
    // The structure is checked before the checksum, since it fails at once on most other bytes.
    (measure_changes(group) == Some(group.len()) && checksum(length, group) == stored_checksum)
        .then_some(group)
}

/// Returns the distance from an invalid group to the next valid one.
///
/// The group's header and its changes each say where it ends. They are tried before any search,
/// since a search could find a forged group inside a partner's payload.
fn distance_to_next_group(bytes: &[u8]) -> Option<usize> {
    let is_group = |start: &usize| bytes.get(*start..).and_then(valid_group).is_some();
    let stated = u32::from_be_bytes(*bytes.first_chunk()?) as usize;
    let changes = bytes.get(HEADER_BYTES..)?;
    let measured = measure_changes(changes);
    let ends = [Some(stated), measured].into_iter().flatten().map(|length| HEADER_BYTES + length);

    // A group that runs to the end of the file is a torn write, and is not searched.
    let is_last = stated >= changes.len() && begins_like_a_group(changes);
    let search = if is_last { 0..0 } else { 1..bytes.len() };
    ends.filter(is_group).min().or_else(|| search.into_iter().find(is_group))
}

/// Whether the first key has a plausible length, which is rare in random bytes.
fn begins_like_a_group(changes: &[u8]) -> bool {
    changes.first_chunk().is_none_or(|length| (1..1 << 16).contains(&u32::from_be_bytes(*length)))
}

/// Returns the length of the changes, up to the end of the change to the summary.
fn measure_changes(changes: &[u8]) -> Option<usize> {
    let mut rest = changes;
    loop {
        let (key, _) = next_change(&mut rest)?;
        if key == [SUMMARY_KEY] {
            return Some(changes.len() - rest.len());
        }
    }
}

/// Takes one change from the front of `rest`: its key, and its value unless it is a deletion.
fn next_change<'a>(rest: &mut &'a [u8]) -> Option<(&'a [u8], Option<&'a [u8]>)> {
    let mut next_field = || match rest.try_get_u32().ok()? {
        DELETED => Some(None),
        length => rest.split_off(..length as usize).map(Some),
    };
    let key = next_field()?.filter(|key| !key.is_empty())?;
    Some((key, next_field()?))
}
