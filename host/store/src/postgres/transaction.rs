//! Writing a group of commits as one SQL transaction, in two round trips.
//!
//! The first locks and reads the rows that the commits depend on. It does so in key order, so that
//! hosts queue and do not deadlock. The second writes. A row that was absent cannot be locked, so
//! it is written with a plain INSERT. If another host has inserted it first, that fails, and the
//! group starts again.
//!
//! Each transaction also gives its writer's marker row a new version. If the connection is lost
//! during `COMMIT`, the marker tells the next attempt whether the group was written. It also means
//! that every transaction writes, and so ends only once all that was read before it is on the
//! standby.

use std::collections::{BTreeSet, HashMap};

use bytes::Bytes;
use futures_util::future::join;
use parking_lot::Mutex;
use tokio_postgres::Statement;
use tokio_postgres::types::ToSql;

use super::columns;
use super::failure::Failure;
use super::session::Session;
use crate::group::{Group, Outcomes, StagedGroup};
use crate::{Commit, Key, Row, Table, Version};

/// The tables whose rows a commit reads for their contents. Of any other row it needs only the
/// version.
const TABLES_READ_IN_FULL: [i32; 4] =
    [Table::Usage as i32, Table::Count as i32, Table::Total as i32, Table::TagTotal as i32];

const LOCK: &str = "
    SELECT key, version, due, CASE WHEN get_byte(key, 0) = ANY ($2) THEN body ELSE '' END
    FROM scef_records WHERE key = ANY ($1) ORDER BY key FOR UPDATE";
pub(super) const WRITE: &str = "
    WITH deleted AS (DELETE FROM scef_records WHERE key = ANY ($1)),
    made AS (INSERT INTO scef_records SELECT * FROM unnest($2::bytea[], $3::bigint[], $4::bigint[], $5::bytea[]))
    INSERT INTO scef_records SELECT * FROM unnest($6::bytea[], $7::bigint[], $8::bigint[], $9::bytea[])
    ON CONFLICT (key) DO UPDATE SET version = excluded.version, due = excluded.due, body = excluded.body";

/// Deletes the markers between two keys that have not been written for a million transactions.
/// Their hosts have stopped, or will create them again.
pub(super) const SWEEP_MARKERS: &str = "
    DELETE FROM scef_records WHERE key = ANY (ARRAY (
        SELECT key FROM scef_records
        WHERE key >= $1 AND key < $2 AND age(xmin) NOT BETWEEN -1000000 AND 1000000
        FOR UPDATE SKIP LOCKED))";

/// The prefix of the markers' keys.
pub(super) fn marker_prefix() -> Key {
    Key::new(Table::Host).text("writer")
}

pub(super) fn new_marker() -> Key {
    marker_prefix().id(rand::random())
}

/// Versions are random, which is cheaper than a counter that all hosts would share.
fn new_version() -> Version {
    Version(rand::random())
}

/// Writes its group at most once, however often it is run.
pub(super) struct Transaction<'a> {
    group: &'a Group,
    marker: &'a Key,
    /// The outcomes of each attempt that got as far as `COMMIT`, with the version that it gave the
    /// marker.
    attempts: Mutex<Vec<(Version, Outcomes)>>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(group: &'a Group, marker: &'a Key) -> Self {
        Self { group, marker, attempts: Mutex::default() }
    }

    pub(super) async fn run(&self, session: &Session) -> Result<Outcomes, Failure> {
        let lock = session.prepare_cached(LOCK).await?;
        let write = session.prepare_cached(WRITE).await?;

        let mut read_keys: BTreeSet<Key> =
            self.group.commits.iter().flat_map(Commit::keys_read).collect();
        read_keys.insert(self.marker.clone());
        let existing = begin_and_lock(session, &lock, &read_keys).await?;

        let StagedGroup { outcomes, mut rows } = match self.already_written(&existing) {
            Some(outcomes) => StagedGroup { outcomes, rows: HashMap::new() },
            None => self.group.stage(new_version, |key| Ok(existing.get(key).cloned())),
        };
        let version = new_version();
        rows.insert(self.marker.clone(), Some(Row { version, due: None, body: Bytes::new() }));
        self.attempts.lock().push((version, outcomes.clone()));

        let mut rows = Vec::from_iter(&rows);
        rows.sort_unstable_by_key(|(key, _)| *key);
        let mut changes = Changes::default();
        for (key, row) in rows {
            let was_read_as_absent = read_keys.contains(key) && !existing.contains_key(key);
            match row {
                None if was_read_as_absent => {}
                None => changes.deleted.push(key.as_bytes()),
                Some(row) if was_read_as_absent => changes.inserted.push(key, row),
                Some(row) => changes.upserted.push(key, row),
            }
        }

        // After a failed write, COMMIT rolls back.
        let (written, committed) = join(changes.write(session, &write), session.commit()).await;
        written.and(committed)?;
        Ok(outcomes)
    }

    /// Returns the outcomes of an earlier attempt, if the marker shows that it was committed.
    fn already_written(&self, existing: &HashMap<Key, Row>) -> Option<Outcomes> {
        let marker = existing.get(self.marker)?;
        let attempts = self.attempts.lock();
        let (_, outcomes) = attempts.iter().find(|(version, _)| *version == marker.version)?;
        Some(outcomes.clone())
    }
}

/// Begins a transaction, and locks and reads those of `keys` that exist, in one round trip.
async fn begin_and_lock(
    session: &Session,
    lock: &Statement,
    keys: &BTreeSet<Key>,
) -> Result<HashMap<Key, Row>, Failure> {
    let keys = Vec::from_iter(keys.iter().map(Key::as_bytes));
    let tables = &TABLES_READ_IN_FULL[..];
    // Futures that are polled together are pipelined, in this order.
    let (begun, found) =
        join(session.batch_execute("BEGIN"), session.query(lock, &[&keys, &tables])).await;
    begun?;
    found?.iter().map(columns::key_and_row).collect()
}

/// The parameters of [`WRITE`].
#[derive(Default)]
pub(super) struct Changes<'a> {
    pub deleted: Vec<&'a [u8]>,
    /// Rows that must not exist yet.
    pub inserted: RowArrays<'a>,
    /// Rows that replace whatever is there.
    pub upserted: RowArrays<'a>,
}

impl Changes<'_> {
    pub(super) async fn write(&self, session: &Session, write: &Statement) -> Result<(), Failure> {
        let Self { deleted, inserted, upserted } = self;
        let parameters: [&(dyn ToSql + Sync); 9] = [
            deleted,
            &inserted.keys,
            &inserted.versions,
            &inserted.dues,
            &inserted.bodies,
            &upserted.keys,
            &upserted.versions,
            &upserted.dues,
            &upserted.bodies,
        ];
        session.execute(write, &parameters).await?;
        Ok(())
    }
}

/// Rows as one array for each column, which is how `unnest` takes them.
#[derive(Default)]
pub(super) struct RowArrays<'a> {
    keys: Vec<&'a [u8]>,
    versions: Vec<i64>,
    dues: Vec<Option<i64>>,
    bodies: Vec<&'a [u8]>,
}

impl<'a> RowArrays<'a> {
    pub(super) fn push(&mut self, key: &'a Key, row: &'a Row) {
        self.keys.push(key.as_bytes());
        self.versions.push(row.version.0.cast_signed());
        self.dues.push(row.due.map(|due| due.millis().cast_signed()));
        self.bodies.push(&row.body);
    }
}
