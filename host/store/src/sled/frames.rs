//! The bytes of a journal file.
//!
//! A file is a run of groups. A group is its length (4), a CRC-32 (4) of that and the rest, and its
//! changes. A change is a key's length (4), the key, a value's length (4) or all ones for a deletion,
//! and the value. A group's last change is always to the summary.

use bytes::{Buf, BufMut};

use super::damage::Damage;
use super::layout::SUMMARY;
use super::tree::Change;

const HEADER: usize = 8;
/// That of CRC-32, with its lowest term first.
const POLYNOMIAL: u32 = 0xedb8_8320;
const DELETED: u32 = u32::MAX;

/// It covers the length too, so that a run of zeros is no group.
fn checksum(length: u32, changes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&length.to_be_bytes());
    hasher.update(changes);
    hasher.finalize()
}

/// `None` if the group is too long for its header.
pub(super) fn encode(changes: &[Change], out: &mut Vec<u8>) -> Option<()> {
    out.clear();
    out.put_bytes(0, HEADER);
    for part in changes.iter().flat_map(|change| [Some(&change.key), change.value.as_ref()]) {
        out.put_u32(part.map_or(Ok(DELETED), |part| part.len().try_into()).ok()?);
        out.put_slice(part.map_or(&[], |part| part));
    }
    let (mut header, changes) = out.split_at_mut_checked(HEADER)?;
    let length = changes.len().try_into().ok()?;
    header.put_u32(length);
    header.put_u32(checksum(length, changes));
    Some(())
}

/// Gives `replay` each group that is whole or can be corrected, in order, and returns the damage.
///
/// Whatever follows the last such group is taken for a write that was cut short. Nothing is ever
/// written after one of those, so anything bad that has a whole group after it is damage.
pub(super) fn decode(name: &str, file: &[u8], mut replay: impl FnMut(Vec<Change>)) -> Vec<Damage> {
    let mut damage = Vec::new();
    let mut start = 0;
    while let Some(rest) = file.get(start..).filter(|rest| !rest.is_empty()) {
        if let Some(group) = whole_group(rest) {
            replay(changes(group));
            start += HEADER + group.len();
            continue;
        }
        let distance = distance_to_next_group(rest);
        let bad = distance.and_then(|length| rest.get(..length)).unwrap_or(rest);
        if let Some((byte, group)) = corrected(bad) {
            replay(changes(&group));
            damage.push(Damage::FlippedBit { file: name.to_owned(), byte: start + byte });
            start += HEADER + group.len();
        } else if let Some(length) = distance {
            damage.push(Damage::Journal { file: name.to_owned(), bytes: start..start + length });
            start += length;
        } else {
            break;
        }
    }
    damage
}

fn changes(mut group: &[u8]) -> Vec<Change> {
    // A checkpoint that was cut short may have given sled any of the keys.
    let change = |(key, value): (&[u8], Option<&[u8]>)| Change {
        key: key.into(),
        value: value.map(Into::into),
        existed: true,
    };
    std::iter::from_fn(|| next_change(&mut group)).map(change).collect()
}

/// If one flipped bit is all that spoils the first group: its byte, and the group's true changes.
fn corrected(bytes: &[u8]) -> Option<(usize, Vec<u8>)> {
    let mut bytes = bytes.to_vec();
    let suspects = (0..HEADER * 8).chain(flipped_bit_of_changes(&bytes));
    for bit in suspects {
        *bytes.get_mut(bit / 8)? ^= 1 << (bit % 8);
        if let Some(group) = whole_group(&bytes) {
            return Some((bit / 8, group.to_vec()));
        }
        *bytes.get_mut(bit / 8)? ^= 1 << (bit % 8);
    }
    None
}

/// A CRC is linear, so what a flipped bit does to it depends only on the bit's distance from the end.
fn flipped_bit_of_changes(mut bytes: &[u8]) -> Option<usize> {
    let length = bytes.try_get_u32().ok()?;
    let difference = bytes.try_get_u32().ok()? ^ checksum(length, bytes.get(..length as usize)?);
    let mut effect = 1;
    (HEADER * 8..(HEADER + length as usize) * 8).rev().find(|_| {
        effect = (effect >> 1) ^ if effect & 1 == 1 { POLYNOMIAL } else { 0 };
        effect == difference
    })
}

/// The changes of the group that `bytes` begin with, if it is whole.
fn whole_group(mut bytes: &[u8]) -> Option<&[u8]> {
    let length = bytes.try_get_u32().ok()?;
    let sum = bytes.try_get_u32().ok()?;
    let group = bytes.get(..length as usize)?;
    // The walk comes first, since it fails at once on most bytes that are no group.
    (walk(group) == Some(group.len()) && checksum(length, group) == sum).then_some(group)
}

/// From a group that is not whole to the next that is.
///
/// The group's own length and its changes each say where it ends, and are believed before any search.
/// A search could find a group that a partner has put in a payload.
fn distance_to_next_group(bytes: &[u8]) -> Option<usize> {
    let is_group = |start: &usize| bytes.get(*start..).and_then(whole_group).is_some();
    let stated = u32::from_be_bytes(*bytes.first_chunk()?) as usize;
    let changes = bytes.get(HEADER..)?;
    let walked = walk(changes);
    let ends = [Some(stated), walked].into_iter().flatten().map(|length| HEADER + length);
    let is_last = stated >= changes.len() && begins_like_a_group(changes);
    let search = if is_last { 0..0 } else { 1..bytes.len() };
    ends.filter(is_group).min().or_else(|| search.into_iter().find(is_group))
}

/// Whether the first key is of a length that keys have, which random bytes seldom are.
fn begins_like_a_group(changes: &[u8]) -> bool {
    changes.first_chunk().is_none_or(|length| (1..1 << 16).contains(&u32::from_be_bytes(*length)))
}

/// The length of the changes up to the end of the summary's.
fn walk(changes: &[u8]) -> Option<usize> {
    let mut rest = changes;
    while next_change(&mut rest)?.0 != [SUMMARY] {}
    Some(changes.len() - rest.len())
}

fn next_change<'a>(rest: &mut &'a [u8]) -> Option<(&'a [u8], Option<&'a [u8]>)> {
    let mut part = || match rest.try_get_u32().ok()? {
        DELETED => Some(None),
        length => rest.split_off(..length as usize).map(Some),
    };
    let key = part()?.filter(|key| !key.is_empty())?;
    Some((key, part()?))
}
