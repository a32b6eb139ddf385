//! One contract, run on every back end.

mod damage;
mod embedded;
mod shared;

use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::meter::{Charge, Kind, Meter, MeteredPacket, Scope, Unit};

use super::*;

const CACHE: u64 = 1 << 20;
const NOW: Timestamp = Timestamp::from_seconds(1_800_000_000);

macro_rules! contract {
    ($($test:ident),* $(,)?) => {
        mod on_memory {
            $(#[tokio::test]
            async fn $test() {
                super::$test(crate::Store::memory()).await;
            })*
        }
        mod on_postgres {
            $(#[tokio::test]
            #[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
            async fn $test() {
                super::$test(super::shared::hosts(1).await.remove(0).0).await;
            })*
        }
        mod on_sled {
            $(#[tokio::test]
            async fn $test() {
                let directory = tempfile::tempdir().unwrap();
                let store = crate::Store::sled(directory.path(), super::CACHE).await.unwrap();
                super::$test(store).await;
            })*
        }
    };
}

contract!(
    a_stale_version_fails_the_whole_commit,
    a_deleted_record_never_gets_its_old_version_back,
    a_scan_stays_within_its_prefix_and_resumes,
    the_due_queue_follows_its_records,
    one_full_meter_fails_the_whole_commit,
    concurrent_charges_admit_exactly_the_limit,
    usage_is_swept_once_it_has_freed,
    a_snapshot_shows_one_moment_whatever_is_committed_while_it_is_read,
    a_counter_follows_only_real_changes,
    many_records_are_read_in_the_order_asked_for,
);

fn key(name: &str) -> Key {
    Key::new(Table::Device).text(name)
}

async fn put(store: &Store, key: Key, value: u32, due: Option<Timestamp>) {
    let mut commit = Commit::default();
    commit.put(key, Expect::Anything, &value, due).unwrap();
    store.commit(commit).await.unwrap();
}

async fn value(store: &Store, name: &str) -> Option<u32> {
    store.get(&key(name)).await.unwrap().map(|stored| stored.value)
}

fn charge(meter: &str, amount: u64, limit: u64) -> Charge {
    let window = Duration::from_secs(100);
    let packet = MeteredPacket {
        request: RequestId::new(1),
        partner: &"acme".parse().unwrap(),
        imsi: &"00101123".parse().unwrap(),
        device: &"m1@acme.example".parse().unwrap(),
        size: amount.try_into().unwrap(),
        at: NOW,
        paid: &[],
    };
    packet.charge(&Meter::sliding(meter, Scope::Partner, Unit::Bytes, limit, window, Kind::Quota))
}

fn charging(charges: &[Charge]) -> Commit {
    let mut commit = Commit::default();
    commit.charges = charges.to_vec();
    commit
}

async fn a_stale_version_fails_the_whole_commit(store: Store) {
    put(&store, key("a"), 1, None).await;
    let read = store.get::<u32>(&key("a")).await.unwrap();
    put(&store, key("a"), 2, None).await;

    let mut commit = Commit::default();
    commit.put(key("b"), Expect::Absent, &9, None).unwrap();
    commit.put(key("a"), Expect::as_read(read.as_ref()), &3, None).unwrap();
    assert!(matches!(store.commit(commit).await, Err(CommitError::Conflict)));
    assert_eq!((value(&store, "a").await, value(&store, "b").await), (Some(2), None));
}

async fn a_deleted_record_never_gets_its_old_version_back(store: Store) {
    put(&store, key("a"), 1, None).await;
    let first = store.get::<u32>(&key("a")).await.unwrap().unwrap().version;
    let mut commit = Commit::default();
    commit.delete(key("a"), Expect::Version(first));
    store.commit(commit).await.unwrap();
    put(&store, key("a"), 1, None).await;
    assert_ne!(store.get::<u32>(&key("a")).await.unwrap().unwrap().version, first);
}

async fn a_scan_stays_within_its_prefix_and_resumes(store: Store) {
    for (name, number) in [("ac", 9), ("acme", 256), ("acme", 1), ("acme", 2), ("acme2", 8)] {
        put(&store, key(name).number(number.into()), number, None).await;
    }
    let first = store.scan::<u32>(&key("acme"), None, 2).await.unwrap();
    let rest = store.scan::<u32>(&key("acme"), Some(&first[1].0), 2).await.unwrap();
    let values: Vec<_> = first.iter().chain(&rest).map(|(_, stored)| stored.value).collect();
    assert_eq!(values, [1, 2, 256]);
}

async fn the_due_queue_follows_its_records(store: Store) {
    let at = |seconds| NOW + Duration::from_secs(seconds);
    for (name, due) in [("a", 3), ("b", 1), ("c", 2), ("d", 4), ("b", 5)] {
        put(&store, key(name), 0, Some(at(due))).await;
    }
    put(&store, key("c"), 0, None).await;
    let mut commit = Commit::default();
    commit.delete(key("d"), Expect::Anything);
    store.commit(commit).await.unwrap();
    assert_eq!(store.due(10).await.unwrap(), [(at(3), key("a")), (at(5), key("b"))]);
}

async fn one_full_meter_fails_the_whole_commit(store: Store) {
    let (roomy, tight) = (charge("roomy", 5, 100), charge("tight", 5, 4));
    let mut commit = charging(&[roomy.clone(), tight.clone()]);
    commit.put(key("a"), Expect::Absent, &1, None).unwrap();

    let Err(CommitError::Exceeded(exceeded, _)) = store.commit(commit).await else { panic!() };
    assert_eq!(exceeded.charge, tight);
    assert_eq!(store.usage(&roomy.entry.account).await.unwrap().used(NOW), 0);
    assert_eq!(value(&store, "a").await, None);
}

async fn concurrent_charges_admit_exactly_the_limit(store: Store) {
    let mut senders = tokio::task::JoinSet::new();
    for _ in 0..64 {
        let store = store.clone();
        senders.spawn(async move { store.commit(charging(&[charge("m", 10, 200)])).await.is_ok() });
    }
    assert_eq!(senders.join_all().await.into_iter().filter(|admitted| *admitted).count(), 20);
}

async fn usage_is_swept_once_it_has_freed(store: Store) {
    store.commit(charging(&[charge("m", 10, 200)])).await.unwrap();
    assert!(store.claim_due(NOW + Duration::from_secs(99), 9).await.unwrap().is_empty());
    let (usage, version) =
        store.claim_due(NOW + Duration::from_secs(200), 9).await.unwrap().remove(0);
    store.remove(usage, version).await.unwrap();
    assert!(store.due(1).await.unwrap().is_empty());
}

async fn a_snapshot_shows_one_moment_whatever_is_committed_while_it_is_read(store: Store) {
    let write = async |numbers: Vec<u64>, value: Option<u64>| {
        let mut commit = Commit::default();
        numbers.into_iter().for_each(|it| commit.set(key("a").number(it), value.as_ref()).unwrap());
        store.commit(commit).await.unwrap();
    };
    write((0..3000).step_by(2).collect(), Some(0)).await;
    let (mut snapshot, mut seen) = (store.snapshot().await.unwrap(), Vec::new());
    for round in 1.. {
        write((0..3100).step_by(3).collect(), Some(round)).await;
        write((0..3100).step_by(5).collect(), None).await;
        let Some(page) = snapshot.page().await.unwrap() else { break };
        let ours = page.into_iter().filter(|(key, _)| key.table() == Some(Table::Device));
        seen.extend(ours.map(|(key, row)| (key, row.decode::<u64>().unwrap().value)));
    }
    assert!(seen.into_iter().eq((0..3000).step_by(2).map(|it| (key("a").number(it), 0))));
}

async fn a_counter_follows_only_real_changes(store: Store) {
    let counter = Key::count(&key(""));
    for (names, value, count) in [
        ("ab", Some(0), Some(2)),
        ("bc", Some(0), Some(3)),
        ("ad", None, Some(2)),
        ("bc", None, None),
    ] {
        let mut commit = Commit::default();
        for name in names.chars().map(String::from) {
            commit.set(key(&name), value.as_ref()).unwrap();
            commit.count(key(&name), &key(""));
        }
        store.commit(commit).await.unwrap();
        assert_eq!(store.get::<u64>(&counter).await.unwrap().map(|it| it.value), count);
    }
}

#[test]
fn a_record_from_a_newer_version_is_refused() {
    assert!(matches!(record::decode::<()>(&[FORMAT + 1, 0xc0]), Err(StoreError::NewerFormat(_))));
}

async fn many_records_are_read_in_the_order_asked_for(store: Store) {
    put(&store, key("a"), 1, None).await;
    put(&store, key("b"), 2, None).await;
    let records = store.get_many::<u32>(&["b", "absent", "a", "b"].map(key)).await.unwrap();
    let values = Vec::from_iter(records.into_iter().map(|record| Some(record?.value)));
    assert_eq!(values, [Some(2), None, Some(1), Some(2)]);
}
