//! Flipped bits and truncations in the embedded store's files. Each must leave the store whole, or
//! be refused. `SCEF_DAMAGE` says how many places to try in each file.

use std::collections::BTreeMap;
use std::fs;

use itertools::Itertools;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::*;

type Model = BTreeMap<Key, String>;

/// The files as a crash would leave them.
pub(super) fn copy_of(directory: &Path) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    for entry in fs::read_dir(directory).unwrap().flatten().filter(|entry| entry.path().is_file()) {
        fs::copy(entry.path(), copy.path().join(entry.file_name())).unwrap();
    }
    copy
}

fn text(number: u64) -> String {
    format!("packet {number:03} ").repeat(if number.is_multiple_of(16) { 500 } else { 5 })
}

async fn add(store: &Store, model: &mut Model, numbers: std::ops::Range<u64>) {
    for number in numbers {
        let mut commit = Commit::default();
        commit.put(key("a").number(number), Expect::Absent, &text(number), Some(NOW)).unwrap();
        model.insert(key("a").number(number), text(number));
        if number % 5 == 4 {
            commit.delete(key("a").number(number / 2), Expect::Anything);
            model.remove(&key("a").number(number / 2));
        }
        store.commit(commit).await.unwrap();
    }
}

async fn contents(store: &Store) -> Model {
    let rows = store.scan::<String>(&key("a"), None, usize::MAX).await.unwrap();
    let due = store.due(usize::MAX).await.unwrap();
    assert!(due.iter().map(|(_, key)| key).eq(rows.iter().map(|(key, _)| key)));
    rows.into_iter().map(|(key, stored)| (key, stored.value)).collect()
}

/// A store with records in sled's snapshot and in its log, and after a crash also in the journal.
async fn stopped(crash: bool) -> (TempDir, Model) {
    let directory = tempfile::tempdir().unwrap();
    let mut model = Model::new();
    let store = Store::sled(directory.path(), CACHE).await.unwrap();
    add(&store, &mut model, 0..60).await;
    store.close().await;
    let store = Store::sled(directory.path(), CACHE).await.unwrap();
    add(&store, &mut model, 60..80).await;
    let crashed = copy_of(directory.path());
    store.close().await;
    (if crash { crashed } else { directory }, model)
}

/// The damage that a salvage reports, and what it keeps.
async fn salvage(directory: &Path) -> Result<(Vec<Damage>, Model), StoreError> {
    let work = tempfile::tempdir().unwrap();
    let rebuilt = rebuild(directory, &work.path().join("copy"), &work.path().join("new"))?;
    let store = Store::sled(&work.path().join("new"), CACHE).await.unwrap();
    let kept = contents(&store).await;
    store.close().await;
    Ok((rebuilt.damage, kept))
}

/// Returns whether the store was refused.
async fn is_whole_or_refused(original: &Path, model: &Model, file: &str, bytes: &[u8]) -> bool {
    let copy = copy_of(original);
    fs::write(copy.path().join(file), bytes).unwrap();
    let salvaged = salvage(copy.path()).await;
    assert_eq!(fs::read(copy.path().join(file)).unwrap(), bytes);
    match &salvaged {
        Ok((damage, kept)) => assert!(kept == model || !damage.is_empty(), "{file}: a silent loss"),
        Err(error) => assert!(matches!(error, StoreError::Damaged(_)), "{file}: {error}"),
    }
    match Store::sled(copy.path(), CACHE).await {
        Ok(store) => {
            assert!(contents(&store).await == *model, "{file}: it opened with something missing");
            store.close().await;
            false
        }
        Err(StoreError::Damaged(_)) => {
            assert!(!salvaged.is_ok_and(|(damage, _)| damage.is_empty()), "{file}: called whole");
            true
        }
        Err(error) => panic!("{file}: {error}"),
    }
}

fn flipped(bytes: &[u8], place: usize, bit: u8) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[place] ^= 1 << bit;
    bytes
}

async fn try_damage_in_each_file(crash: bool) {
    let tries: usize = std::env::var("SCEF_DAMAGE").map_or(3, |tries| tries.parse().unwrap());
    let (directory, model) = stopped(crash).await;
    let mut random = StdRng::seed_from_u64(12);
    let mut refused = 0;
    let names = fs::read_dir(directory.path()).unwrap().flatten().map(|entry| entry.file_name());
    for name in std::collections::BTreeSet::from_iter(names) {
        let Ok(bytes) = fs::read(directory.path().join(&name)) else { continue };
        // sled pads its file with zeros, in which damage shows nothing.
        let Some(last) = bytes.iter().rposition(|byte| *byte != 0) else { continue };
        for _ in 0..tries {
            let place = random.random_range(0..=last);
            for damaged in
                [flipped(&bytes, place, random.random_range(0..8)), bytes[..place].into()]
            {
                let file = name.to_str().unwrap();
                refused +=
                    u32::from(is_whole_or_refused(directory.path(), &model, file, &damaged).await);
            }
        }
    }
    assert!(refused > 0);
}

#[tokio::test]
async fn damage_after_a_crash_loses_nothing_in_silence() {
    try_damage_in_each_file(true).await;
}

#[tokio::test]
async fn damage_after_a_clean_stop_loses_nothing_in_silence() {
    try_damage_in_each_file(false).await;
}

/// Where each of a journal's groups begins.
fn groups(journal: &[u8]) -> Vec<usize> {
    let next = |start: &usize| {
        let length = u32::from_be_bytes(*journal[*start..].first_chunk()?) as usize;
        Some(start + 8 + length).filter(|next| *next < journal.len())
    };
    std::iter::successors(Some(0), next).collect()
}

#[tokio::test]
async fn damage_before_a_whole_group_is_refused_and_salvage_loses_only_that_group() {
    let (directory, mut model) = stopped(true).await;
    // As after a power cut, or in format 1, nothing else says how long the journal should be.
    fs::remove_file(directory.path().join("acknowledged")).unwrap();
    let path = directory.path().join("journal-0");
    let journal = fs::read(&path).unwrap();
    let [start, end] = [10, 11].map(|group| groups(&journal)[group]);
    model.remove(&key("a").number(70));

    let mut zeroed = journal.clone();
    zeroed[start..start + 40].fill(0);
    let two_bits = |offset| flipped(&flipped(&journal, start + offset, 2), start + offset, 3);
    let flips = [0, 3, 5, 11, 60].map(two_bits);
    for damaged in flips.into_iter().chain([zeroed]) {
        fs::write(&path, &damaged).unwrap();
        let expected = Damage::Journal { file: "journal-0".into(), bytes: start..end };
        let refusal = Store::sled(directory.path(), CACHE).await.err();
        assert!(matches!(refusal, Some(StoreError::Damaged(damage)) if damage == expected));
        assert_eq!(fs::read(&path).unwrap(), damaged);

        let (damage, kept) = salvage(directory.path()).await.unwrap();
        let rows = model.len() as u64;
        let short = Damage::Miscounted { table: "Device", expected: rows + 1, found: rows };
        assert_eq!(damage[..2], [expected, short]);
        assert!(kept == model);
    }
}

#[tokio::test]
async fn one_flipped_bit_in_a_journal_is_refused_and_a_salvage_corrects_it() {
    let (directory, model) = stopped(true).await;
    let path = directory.path().join("journal-0");
    let journal = fs::read(&path).unwrap();
    let start = groups(&journal)[10];
    for (bit, byte) in
        (0..).zip([start, start + 3, start + 6, start + 11, start + 60, journal.len() - 1])
    {
        fs::write(&path, flipped(&journal, byte, bit)).unwrap();
        let expected = Damage::FlippedBit { file: "journal-0".into(), byte };
        let refusal = Store::sled(directory.path(), CACHE).await.err();
        assert!(matches!(refusal, Some(StoreError::Damaged(damage)) if damage == expected));
        assert!(salvage(directory.path()).await.unwrap() == (vec![expected], model.clone()));
    }
}

#[tokio::test]
async fn a_write_that_was_cut_short_is_no_damage_even_with_a_group_in_its_payload() {
    let (directory, model) = stopped(true).await;
    let journal = fs::read(directory.path().join("journal-0")).unwrap();
    let first = &journal[..groups(&journal)[1]];
    let hostile = [&[0, 1, 0, 0, 9, 9, 9, 9, 0, 0, 0, 1, 6, 0, 0, 255, 0][..], first].concat();
    for tail in [&first[..3], &first[..first.len() - 1], &[0; 600], &hostile] {
        let torn = [&journal[..], tail].concat();
        assert!(!is_whole_or_refused(directory.path(), &model, "journal-0", &torn).await);
    }
}

#[tokio::test]
async fn a_journal_that_lacks_an_acknowledged_commit_is_refused() {
    let (directory, model) = stopped(true).await;
    let journal = fs::read(directory.path().join("journal-0")).unwrap();
    let last = groups(&journal).pop().unwrap();
    for damaged in [&journal[..last], &flipped(&journal, last + 20, 0), &[]] {
        assert!(is_whole_or_refused(directory.path(), &model, "journal-0", damaged).await);
    }
}

/// The size of a segment of sled's log.
const SEGMENT: usize = 512 << 10;

/// The segment that sled wrote last. Each header has its position in the log, inverted, after a
/// checksum. A free segment's header is zeros.
fn last_segment(db: &[u8]) -> &[u8] {
    let position = |segment: &&[u8]| {
        let inverted = i64::from_le_bytes(segment.get(4..12)?.try_into().unwrap());
        (inverted != 0).then_some(inverted ^ i64::MAX)
    };
    db.chunks(SEGMENT).max_by_key(position).unwrap()
}

#[tokio::test]
async fn a_page_that_cannot_be_read_costs_a_salvage_only_that_page() {
    let (directory, model) = stopped(false).await;
    // Opening it again puts every page in sled's snapshot. The filler moves the log's end away.
    let store = Store::sled(directory.path(), CACHE).await.unwrap();
    store.put(key("filler"), &"x".repeat(2 << 20), None).await.unwrap();
    store.close().await;
    let read = || fs::read(directory.path().join("db")).unwrap();
    let places = |db: &[u8]| Vec::from_iter(db.windows(10).positions(|text| text == b"packet 030"));
    // sled may move the page after it has made the snapshot, and then it takes another. If the page
    // has moved to the log's last segment, which sled reads as it opens, it takes more filler too.
    let mut db = read();
    for round in 0..20 {
        let store = Store::sled(directory.path(), CACHE).await.unwrap();
        if !places(last_segment(&db)).is_empty() {
            store.put(key("filler").number(round), &"x".repeat(SEGMENT), None).await.unwrap();
        }
        store.close().await;
        let before = std::mem::replace(&mut db, read());
        if places(&before) == places(&db) && places(last_segment(&before)).is_empty() {
            break;
        }
    }
    for place in places(&db) {
        db[place] ^= 1;
    }
    let copy = copy_of(directory.path());
    fs::write(copy.path().join("db"), db).unwrap();

    let (damage, kept) = salvage(copy.path()).await.unwrap();
    assert_eq!(damage[0], Damage::Unreadable { table: "Device" });
    assert!((1..=16).contains(&(model.len() - kept.len())), "{} are left", kept.len());
    assert!(kept.iter().all(|(key, value)| model.get(key) == Some(value)));
}
