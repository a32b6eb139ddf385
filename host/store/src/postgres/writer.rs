//! A group of commits as one transaction, in two trips.
//!
//! The first locks and reads the rows that the commits depend on, in key order, so that hosts
//! queue and do not deadlock. The second writes. A row that was absent cannot be locked; it is
//! inserted, and if another host has got there first, the group starts again.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use futures_util::future::join;
use tokio::sync::{Mutex, mpsc};

use super::failure::Failure;
use super::pool::{Object, Pool};
use super::record;
use crate::group::{GROUP, Group, Job, Staged};
use crate::{CommitError, Key, Row, Table, Version};

const TRIES: usize = 32;

/// Only meters and counters are read for their contents. The rest are checked by version.
const LOCK: &str = "
    SELECT key, version, due, CASE WHEN get_byte(key, 0) = ANY ($2) THEN body ELSE '' END
    FROM scef_records WHERE key = ANY ($1) ORDER BY key FOR UPDATE";
const WRITE: &str = "
    WITH deleted AS (DELETE FROM scef_records WHERE key = ANY ($1)),
    made AS (INSERT INTO scef_records SELECT * FROM unnest($2::bytea[], $3::bigint[], $4::bigint[], $5::bytea[]))
    INSERT INTO scef_records SELECT * FROM unnest($6::bytea[], $7::bigint[], $8::bigint[], $9::bytea[])
    ON CONFLICT (key) DO UPDATE SET version = excluded.version, due = excluded.due, body = excluded.body";

pub(super) async fn run(pool: Pool, queue: Arc<Mutex<mpsc::Receiver<Job>>>) {
    let (mut jobs, mut closers) = (Vec::new(), Vec::new());
    loop {
        let group = {
            let mut queue = queue.lock().await;
            if queue.recv_many(&mut jobs, GROUP).await == 0 {
                break;
            }
            Group::gather(&mut jobs, &mut queue, &mut closers)
        };
        let mut tries = 1..TRIES;
        let written = loop {
            match pool.run(async |connection| transact(connection, &group).await).await {
                Err(failure) if failure.is_collision() && tries.next().is_some() => {}
                outcome => break outcome,
            }
        };
        group.answer(written.map_err(Into::into));
    }
    closers.into_iter().for_each(|done| done.send(()).unwrap_or(()));
}

async fn transact(
    connection: &Object,
    group: &Group,
) -> Result<Vec<Result<(), CommitError>>, Failure> {
    let (lock, write) =
        (connection.prepare_cached(LOCK).await?, connection.prepare_cached(WRITE).await?);
    let wanted: BTreeSet<Key> = group.commits.iter().flat_map(|commit| commit.reads()).collect();
    let (keys, read_whole) = (
        Vec::from_iter(wanted.iter().map(Key::as_bytes)),
        [Table::Usage, Table::Count].map(|it| it as i32),
    );
    // Futures that are polled together are sent together, in this order.
    let (begun, found) = join(
        connection.batch_execute("BEGIN"),
        connection.query(&lock, &[&keys, &&read_whole[..]]),
    )
    .await;
    // After a deadlock the connection is used again.
    if found.is_err() {
        connection.batch_execute("ROLLBACK").await?;
    }
    let present: HashMap<Key, Row> =
        begun.and(found)?.iter().map(record).collect::<Result<_, _>>()?;

    // Chance gives a key a new version more cheaply than a counter that all hosts would share.
    let Staged { outcomes, rows } =
        group.stage(|| Version(rand::random()), |key| Ok(present.get(key).cloned()));
    let mut rows = Vec::from_iter(&rows);
    rows.sort_unstable_by_key(|(key, _)| *key);
    let (mut deleted, mut made, mut put) = (Vec::new(), Columns::default(), Columns::default());
    for (key, row) in rows {
        match (row, wanted.contains(key) && !present.contains_key(key)) {
            (None, true) => {}
            (None, false) => deleted.push(key.as_bytes()),
            (Some(row), true) => made.push(key, row),
            (Some(row), false) => put.push(key, row),
        }
    }
    let parameters: [&(dyn tokio_postgres::types::ToSql + Sync); 9] = [
        &deleted,
        &made.keys,
        &made.versions,
        &made.dues,
        &made.bodies,
        &put.keys,
        &put.versions,
        &put.dues,
        &put.bodies,
    ];
    // After a failed write, COMMIT rolls back.
    let (written, committed) =
        join(connection.execute(&write, &parameters), connection.batch_execute("COMMIT")).await;
    written.and(committed)?;
    Ok(outcomes)
}

#[derive(Default)]
struct Columns<'a> {
    keys: Vec<&'a [u8]>,
    versions: Vec<i64>,
    dues: Vec<Option<i64>>,
    bodies: Vec<&'a [u8]>,
}

impl<'a> Columns<'a> {
    fn push(&mut self, key: &'a Key, row: &'a Row) {
        self.keys.push(key.as_bytes());
        self.versions.push(row.version.0.cast_signed());
        self.dues.push(row.due.map(|due| due.millis().cast_signed()));
        self.bodies.push(&row.body);
    }
}
