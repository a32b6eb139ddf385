//! What only the sled back end has: files, a journal and checkpoints.

use std::collections::BTreeMap;
use std::fs;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

#[tokio::test]
async fn reads_agree_with_a_map_through_checkpoints_and_restarts() {
    let (directory, mut random) = (tempfile::tempdir().unwrap(), StdRng::seed_from_u64(7));
    // A checkpoint comes every few commits.
    let open = async || Store::sled(directory.path(), 16 << 10).await.unwrap();
    let (mut store, mut model) = (open().await, BTreeMap::new());
    for round in 0..300_u64 {
        let mut commit = Commit::default();
        for _ in 0..4 {
            let key = key("a").number(random.random_range(0..24));
            if random.random() {
                let due = random
                    .random::<bool>()
                    .then(|| NOW + Duration::from_secs(random.random_range(0..3)));
                commit.put(key.clone(), Expect::Anything, &round, due).unwrap();
                model.insert(key, (round, due));
            } else {
                model.remove(&key);
                commit.delete(key, Expect::Anything);
            }
        }
        store.commit(commit).await.unwrap();
        if round % 100 == 99 {
            store.close().await;
            store = open().await;
        }
        let rows = store.scan::<u64>(&key("a"), None, 99).await.unwrap();
        assert!(
            rows.iter()
                .map(|(key, it)| (key, it.value))
                .eq(model.iter().map(|(key, it)| (key, it.0)))
        );
        let mut due =
            Vec::from_iter(model.iter().filter_map(|(key, it)| Some((it.1?, key.clone()))));
        due.sort();
        assert_eq!(store.due(99).await.unwrap(), due, "in round {round}");
    }
    assert!(store.scan::<u64>(&key("a"), Some(&key("b")), 1).await.unwrap().is_empty());
}

#[tokio::test]
async fn sled_keeps_small_and_huge_records_across_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::sled(directory.path(), CACHE).await.unwrap();
    let huge = "x".repeat(1 << 20);
    let mut commit = Commit::default();
    commit.put(key("huge"), Expect::Absent, &huge, Some(NOW)).unwrap();
    store.commit(commit).await.unwrap();
    put(&store, key("a"), 1, None).await;
    store.close().await;

    let store = Store::sled(directory.path(), CACHE).await.unwrap();
    assert_eq!(store.get::<String>(&key("huge")).await.unwrap().unwrap().value, huge);
    assert_eq!(value(&store, "a").await, Some(1));
    assert_eq!(store.due(9).await.unwrap(), [(NOW, key("huge"))]);
    let blobs = fs::read_dir(directory.path().join("blobs")).unwrap().count();
    assert_eq!(blobs, 0, "sled neither syncs nor reliably deletes those files");
}

#[tokio::test]
async fn a_large_record_that_shrinks_or_goes_leaves_no_chunks_behind() {
    let directory = tempfile::tempdir().unwrap();
    for sizes in [[40_000, 9_000], [5_000, 30_000], [10, 0]] {
        let store = Store::sled(directory.path(), CACHE).await.unwrap();
        let values = sizes.map(|size| (size > 0).then(|| "x".repeat(size)));
        let mut commit = Commit::default();
        commit.set(key("a"), values[0].as_ref()).unwrap();
        commit.set(key("b"), values[1].as_ref()).unwrap();
        store.commit(commit).await.unwrap();
        store.close().await;

        let store = Store::sled(directory.path(), CACHE).await.unwrap();
        let stored = store.all::<String>(&Key::new(Table::Device)).await.unwrap();
        assert!(stored.iter().eq(values.iter().flatten()));
        store.close().await;
    }
    let copy = damage::copy_of(directory.path());
    assert_eq!(::sled::open(copy.path()).unwrap().scan_prefix([0xfc]).count(), 0);
}

/// Sixteen records of 500 kB, laid out as in format 1.
fn store_with_blobs(directory: &Path) -> String {
    let text = "x".repeat(500_000);
    let db = ::sled::open(directory).unwrap();
    for number in 0..16_u64 {
        let body = [&[1][..], &rmp_serde::to_vec(&text).unwrap()].concat();
        let row = [&(number + 1).to_be_bytes()[..], &NOW.millis().to_be_bytes(), &body].concat();
        db.insert(key("a").number(number).as_bytes(), row).unwrap();
    }
    db.flush().unwrap();
    text
}

#[tokio::test]
async fn the_blobs_of_format_1_go_when_it_is_first_opened() {
    let parent = tempfile::tempdir().unwrap();
    let directory = parent.path().join("store");
    let original = tempfile::tempdir().unwrap();
    let text = store_with_blobs(original.path());
    // sled keeps its lock for a moment after it is dropped.
    let copied =
        std::process::Command::new("cp").arg("-r").args([original.path(), &directory]).status();
    assert!(copied.unwrap().success());
    let blobs = || fs::read_dir(directory.join("blobs")).unwrap().count();
    assert!(blobs() > 0);

    let store = Store::sled(&directory, CACHE).await.unwrap();
    assert!(store.all::<String>(&key("a")).await.unwrap() == vec![text; 16]);
    assert_eq!(store.due(99).await.unwrap().len(), 16);
    assert_eq!(blobs(), 0);
    assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 1);
    assert!(matches!(Store::sled(&directory, CACHE).await, Err(StoreError::Locked(_))));
}

#[test]
fn a_store_with_no_records_is_not_called_whole() {
    let work = tempfile::tempdir().unwrap();
    let [store, copy, new] = ["store", "copy", "new"].map(|name| work.path().join(name));
    fs::create_dir(&store).unwrap();
    let rebuilt = rebuild(&store, &copy, &new).unwrap();
    assert_eq!(rebuilt.damage, [Damage::Empty]);
    assert!(!rebuilt.has_checksums);
}

#[tokio::test]
async fn a_directory_in_use_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let _first = Store::sled(directory.path(), CACHE).await.unwrap();
    assert!(matches!(Store::sled(directory.path(), CACHE).await, Err(StoreError::Locked(_))));
}

/// `tests/storage` shows what a power cut does without it.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn sleds_files_are_written_through_where_the_file_system_can() {
    use rustix::fs::{IFlags, ioctl_getflags, statfs};

    let directory = tempfile::tempdir().unwrap();
    let store = Store::sled(directory.path(), CACHE).await.unwrap();
    store.close().await;

    let (ext4, xfs) = (0xef53, 0x5846_5342);
    if ![ext4, xfs].contains(&statfs(directory.path()).unwrap().f_type) {
        return eprintln!("not checked: the temporary folder is on neither ext4 nor XFS");
    }
    for path in ["db", "blobs"].map(|name| directory.path().join(name)) {
        let flags = ioctl_getflags(fs::File::open(&path).unwrap()).unwrap();
        assert!(flags.contains(IFlags::SYNC), "{}", path.display());
    }
}
