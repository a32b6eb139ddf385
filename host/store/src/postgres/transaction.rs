//! A group of commits as one transaction, in two trips.
//!
//! The first locks and reads the rows that the commits depend on, in key order, so that hosts
//! queue and do not deadlock. The second writes. A row that was absent cannot be locked; it is
//! inserted, and if another host has got there first, the group starts again.
//!
//! Each transaction also gives its writer's marker row a new version. If the connection is lost
//! during `COMMIT`, the marker tells the next try whether the group was written. And since there is
//! always a write, a transaction ends only once all that was read before it is on the standby.

use std::collections::{BTreeSet, HashMap};

use bytes::Bytes;
use futures_util::future::join;
use parking_lot::Mutex;
use tokio_postgres::Statement;
use tokio_postgres::types::ToSql;

use super::failure::Failure;
use super::record;
use super::session::Session;
use crate::group::{Group, Staged};
use crate::{CommitError, Key, Row, Table, Version};

/// The tables whose rows are read for their contents. The rest are checked by version.
const READ_WHOLE: [i32; 3] = [Table::Usage as i32, Table::Count as i32, Table::Total as i32];

const LOCK: &str = "
    SELECT key, version, due, CASE WHEN get_byte(key, 0) = ANY ($2) THEN body ELSE '' END
    FROM scef_records WHERE key = ANY ($1) ORDER BY key FOR UPDATE";
pub(super) const WRITE: &str = "
    WITH deleted AS (DELETE FROM scef_records WHERE key = ANY ($1)),
    made AS (INSERT INTO scef_records SELECT * FROM unnest($2::bytea[], $3::bigint[], $4::bigint[], $5::bytea[]))
    INSERT INTO scef_records SELECT * FROM unnest($6::bytea[], $7::bigint[], $8::bigint[], $9::bytea[])
    ON CONFLICT (key) DO UPDATE SET version = excluded.version, due = excluded.due, body = excluded.body";

/// Deletes the markers between two keys that a million transactions have passed by. Their hosts
/// have stopped, or will make them again.
pub(super) const SWEEP_MARKERS: &str = "
    DELETE FROM scef_records WHERE key = ANY (ARRAY (
        SELECT key FROM scef_records
        WHERE key >= $1 AND key < $2 AND age(xmin) NOT BETWEEN -1000000 AND 1000000
        FOR UPDATE SKIP LOCKED))";

pub(super) type Outcomes = Vec<Result<(), CommitError>>;

/// The prefix of the markers' keys.
pub(super) fn markers() -> Key {
    Key::new(Table::Host).text("writer")
}

pub(super) fn new_marker() -> Key {
    markers().id(rand::random())
}

/// Chance gives a key a new version more cheaply than a counter that all hosts would share.
fn new_version() -> Version {
    Version(rand::random())
}

/// Writes its group at most once, however often it is run.
pub(super) struct Transaction<'a> {
    group: &'a Group,
    marker: &'a Key,
    /// The outcomes of each try that got as far as `COMMIT`, by the version that it gave the marker.
    tries: Mutex<Vec<(Version, Outcomes)>>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(group: &'a Group, marker: &'a Key) -> Self {
        Self { group, marker, tries: Mutex::default() }
    }

    pub(super) async fn run(&self, session: &Session) -> Result<Outcomes, Failure> {
        let lock = session.prepare_cached(LOCK).await?;
        let write = session.prepare_cached(WRITE).await?;
        let mut wanted: BTreeSet<Key> =
            self.group.commits.iter().flat_map(|commit| commit.reads()).collect();
        wanted.insert(self.marker.clone());
        let keys = Vec::from_iter(wanted.iter().map(Key::as_bytes));
        // Futures that are polled together are sent together, in this order.
        let (begun, found) =
            join(session.batch_execute("BEGIN"), session.query(&lock, &[&keys, &&READ_WHOLE[..]]))
                .await;
        let present: HashMap<Key, Row> =
            begun.and(found)?.iter().map(record).collect::<Result<_, _>>()?;

        let Staged { outcomes, mut rows } = match self.already_written(&present) {
            Some(outcomes) => Staged { outcomes, rows: HashMap::new() },
            None => self.group.stage(new_version, |key| Ok(present.get(key).cloned())),
        };
        let version = new_version();
        rows.insert(self.marker.clone(), Some(Row { version, due: None, body: Bytes::new() }));
        self.tries.lock().push((version, outcomes.clone()));

        let mut rows = Vec::from_iter(&rows);
        rows.sort_unstable_by_key(|(key, _)| *key);
        let mut changes = Changes::default();
        for (key, row) in rows {
            match (row, wanted.contains(key) && !present.contains_key(key)) {
                (None, true) => {}
                (None, false) => changes.deleted.push(key.as_bytes()),
                (Some(row), true) => changes.made.push(key, row),
                (Some(row), false) => changes.put.push(key, row),
            }
        }
        // After a failed write, COMMIT rolls back.
        let (written, committed) = join(changes.write(session, &write), session.commit()).await;
        written.and(committed)?;
        Ok(outcomes)
    }

    fn already_written(&self, present: &HashMap<Key, Row>) -> Option<Outcomes> {
        let marker = present.get(self.marker)?;
        let tries = self.tries.lock();
        let (_, outcomes) = tries.iter().find(|(version, _)| *version == marker.version)?;
        Some(outcomes.clone())
    }
}

/// The parameters of [`WRITE`].
#[derive(Default)]
pub(super) struct Changes<'a> {
    pub deleted: Vec<&'a [u8]>,
    /// Rows that must be absent.
    pub made: Columns<'a>,
    pub put: Columns<'a>,
}

impl Changes<'_> {
    pub(super) async fn write(&self, session: &Session, write: &Statement) -> Result<(), Failure> {
        let Self { deleted, made, put } = self;
        let parameters: [&(dyn ToSql + Sync); 9] = [
            deleted,
            &made.keys,
            &made.versions,
            &made.dues,
            &made.bodies,
            &put.keys,
            &put.versions,
            &put.dues,
            &put.bodies,
        ];
        session.execute(write, &parameters).await?;
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Columns<'a> {
    keys: Vec<&'a [u8]>,
    versions: Vec<i64>,
    dues: Vec<Option<i64>>,
    bodies: Vec<&'a [u8]>,
}

impl<'a> Columns<'a> {
    pub(super) fn push(&mut self, key: &'a Key, row: &'a Row) {
        self.keys.push(key.as_bytes());
        self.versions.push(row.version.0.cast_signed());
        self.dues.push(row.due.map(|due| due.millis().cast_signed()));
        self.bodies.push(&row.body);
    }
}
