//! What must hold between hosts on one PostgreSQL.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use tokio_postgres::{Client, NoTls};

use super::*;

/// A schema of its own, and the URL that leads to it.
async fn schema() -> (Client, Address) {
    let (url, name) =
        (std::env::var("SCEF_POSTGRES").unwrap(), format!("test_{:x}", rand::random::<u64>()));
    let (client, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(&format!("CREATE SCHEMA {name}; SET search_path = {name}")).await.unwrap();
    (client, Address::new(&format!("{url}?options=-csearch_path%3D{name}"), None).unwrap())
}

/// They start together, on an empty schema.
pub(super) async fn hosts(count: usize) -> Vec<(Store, ClusterContext)> {
    let (_, address) = schema().await;
    join_all((0..count).map(async |_| Store::postgres(address.clone(), 4).await.unwrap())).await
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn hosts_that_race_for_meters_and_names_admit_exactly_the_limit() {
    let hosts = hosts(4).await;
    let admitted = async |commit: &dyn Fn(usize) -> Commit| {
        let tries = hosts
            .iter()
            .cycle()
            .take(400)
            .enumerate()
            .map(|(it, (store, _))| store.commit(commit(it)));
        let outcomes = join_all(tries).await;
        assert!(
            !outcomes.iter().any(|it| matches!(it, Err(CommitError::Store(_)))),
            "{outcomes:?}"
        );
        outcomes.into_iter().flatten().count()
    };
    let both = |number: usize| {
        let mut charges = [charge("a", 1, 150), charge("b", 1, 1000)];
        charges.rotate_left(number % 2);
        charging(&charges)
    };
    assert_eq!(admitted(&both).await, 150);
    let claim = |number: usize| {
        let mut commit = Commit::default();
        commit.put(key(&(number % 25).to_string()), Expect::Absent, &(), None).unwrap();
        commit
    };
    assert_eq!(admitted(&claim).await, 25);
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn a_deadline_is_claimed_by_one_host_and_passes_to_another_if_nothing_follows() {
    let hosts = hosts(3).await;
    join_all((0..90).map(|number| put(&hosts[0].0, key("a").number(number), 0, Some(NOW)))).await;
    for (seconds, expected) in [(0, 90), (1, 0), (5, 90)] {
        let claims = join_all(
            hosts.iter().map(|(store, _)| store.claim_due(NOW + Duration::from_secs(seconds), 90)),
        );
        assert_eq!(
            claims.await.into_iter().map(|keys| keys.unwrap().len()).sum::<usize>(),
            expected
        );
    }
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn messages_of_any_length_reach_only_their_host_in_order() {
    let hosts = hosts(2).await;
    let (mut listening, long) = (hosts[0].1.channel.listen(1).await.unwrap(), vec![7; 100_000]);
    let messages = [(Some(1), long.clone()), (Some(2), vec![2]), (None, vec![3]), (None, vec![3])];
    hosts[1].1.channel.send(&messages).await.unwrap();
    for expected in [long, vec![3], vec![3]] {
        assert!(listening.next().await == Some(expected));
    }
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn tables_of_a_newer_version_are_refused_untouched() {
    let (client, address) = schema().await;
    client.batch_execute("CREATE TABLE scef_schema AS SELECT 99 AS version").await.unwrap();
    assert!(matches!(Store::postgres(address, 4).await, Err(StoreError::NewerSchema(99))));
    client.batch_execute("TABLE scef_records").await.unwrap_err();
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn a_commit_that_meets_a_deadlock_is_tried_again_and_spoils_no_connection() {
    let (rival, address) = schema().await;
    let (store, _) = Store::postgres(address, 2).await.unwrap();
    let mut commit = Commit::default();
    for name in ["a", "b"] {
        put(&store, key(name), 0, None).await;
        let stored = store.get::<u32>(&key(name)).await.unwrap();
        commit.put(key(name), Expect::as_read(stored.as_ref()), &1, None).unwrap();
    }
    let lock = async |name| {
        let query = "SELECT FROM scef_records WHERE key = $1 FOR UPDATE";
        rival.execute(query, &[&key(name).as_bytes()]).await.unwrap()
    };
    // The store is then the one to notice, and so the one to be rolled back.
    rival.batch_execute("BEGIN; SET deadlock_timeout = '1min'").await.unwrap();
    lock("b").await;
    let cross = async {
        let waiting = "SELECT FROM pg_locks WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid))";
        while rival.execute(waiting, &[]).await.unwrap() == 0 {}
        lock("a").await;
        rival.batch_execute("COMMIT").await.unwrap();
    };
    let both = async { tokio::join!(store.commit(commit), cross).0 };
    tokio::time::timeout(Duration::from_mins(1), both).await.unwrap().unwrap();
    let reads = join_all(["a", "b"].repeat(8).into_iter().map(|name| value(&store, name))).await;
    assert_eq!(reads, [Some(1); 16]);
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn updates_of_one_total_by_many_hosts_all_count() {
    let hosts = hosts(3).await;
    let total = Key::new(Table::Total).text("a");
    let adding = hosts.iter().cycle().take(300).map(|(store, _)| {
        let mut commit = Commit::default();
        commit.update(total.clone(), |sum: Option<u32>| sum.unwrap_or(0) + 1);
        store.commit(commit)
    });
    join_all(adding).await.into_iter().for_each(Result::unwrap);
    assert_eq!(hosts[0].0.get::<u32>(&total).await.unwrap().unwrap().value, 300);
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn shares_divide_records_by_the_middle_of_their_keys() {
    let (store, _) = hosts(1).await.remove(0);
    let prefix = key("a");
    let records = (0..300_u32).map(|number| {
        let key = prefix.clone().number(number.into()).number((number % 100).into());
        put(&store, key.number(number.into()), number % 100, None)
    });
    join_all(records).await;
    let mut middles = Vec::new();
    for index in 0..3 {
        let ignored_head = u8::try_from(prefix.as_bytes().len() + 8).unwrap();
        let share = Shard { index, count: 3_u8.try_into().unwrap(), ignored_head, ignored_tail: 8 };
        let found = store.scan_shard::<u32>(&prefix, share, 300).await.unwrap();
        let distinct = BTreeSet::from_iter(found.iter().map(|(_, stored)| stored.value));
        assert_eq!(found.len(), 3 * distinct.len());
        assert!(distinct.len() > 20);
        middles.extend(distinct);
    }
    middles.sort_unstable();
    assert_eq!(middles, Vec::from_iter(0..100));
}

#[tokio::test]
#[ignore = "it needs a PostgreSQL URL in SCEF_POSTGRES"]
async fn reads_that_share_a_trip_each_get_their_own_record() {
    let (store, _) = hosts(1).await.remove(0);
    join_all((0..100).map(|number| put(&store, key(&number.to_string()), number, None))).await;
    let numbers = (0..500).map(|number| number % 150);
    let reads = numbers.clone().map(async |number| value(&store, &number.to_string()).await);
    let expected: Vec<_> = numbers.map(|number| (number < 100).then_some(number)).collect();
    assert_eq!(join_all(reads).await, expected);
}
