//! Reading every row of a store that may be damaged, and comparing the result with its summary.

use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;
use sled::{Db, IVec};

use super::chunks;
use super::damage::Damage;
use super::layout::{self, DUE_TAG, SUMMARY_KEY};
use super::summary::Summary;
use super::tree::Replayed;
use crate::{Table, Version};

/// sled searches for ever for a page that it has lost. It is taken to be doing so after this long
/// without a row.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

/// What a store was found to hold.
#[derive(Clone, Default)]
pub(super) struct Inventory {
    /// The summary of the rows that could be read.
    pub found: Summary,
    /// The summary that the store had recorded. A new store has none, and neither has one of format
    /// 1.
    pub stored: Option<Summary>,
    /// The tags of the tables that could not be read in full.
    unreadable: Vec<u8>,
}

/// Reads rows on a thread of its own, since sled may panic or never return.
struct Reader<F> {
    db: Db,
    replayed: Arc<Replayed>,
    inventory: Mutex<Inventory>,
    /// Counts the rows read, so that the waiting thread can tell a stall from slow progress.
    progress: AtomicU64,
    visit: F,
}

/// How the reading of one table ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TableRead {
    Complete,
    /// Some rows could not be read, or sled panicked.
    Partial,
    /// sled stopped making progress.
    Stalled,
}

impl Inventory {
    /// Reads every row that can be read, with the journal's changes applied, and gives each to
    /// `visit`.
    pub(super) fn take(
        db: &Db,
        replayed: &Arc<Replayed>,
        visit: impl Fn(&[u8], &IVec) + Send + Sync + 'static,
    ) -> std::io::Result<Self> {
        let reader = Arc::new(Reader {
            db: db.clone(),
            replayed: replayed.clone(),
            inventory: Mutex::default(),
            progress: AtomicU64::new(0),
            visit,
        });
        for (key, value) in replayed.iter() {
            if let Some(value) = value {
                reader.count(key, value);
            }
        }

        // Each stalled thread keeps a processor busy, so the remaining tables are skipped after two.
        let mut stalls_left = 2;
        for tag in tags() {
            let outcome = if stalls_left > 0 {
                reader.read_table_on_thread(tag)?
            } else {
                TableRead::Stalled
            };
            if outcome == TableRead::Stalled {
                stalls_left -= 1;
            }
            if outcome != TableRead::Complete {
                reader.inventory.lock().unreadable.push(tag);
            }
        }
        Ok(reader.inventory.lock().clone())
    }

    /// Lists the damage to a store that must have every commit up to `acknowledged`.
    pub(super) fn damage(&self, acknowledged: Version) -> Vec<Damage> {
        let mut damage = Vec::new();
        if self.found.version.0 < acknowledged.0 {
            let found = self.found.version.0;
            damage.push(Damage::Shortened { acknowledged: acknowledged.0, found });
        }

        for tag in tags() {
            let table = table_name(tag);
            if self.unreadable.contains(&tag) {
                damage.push(Damage::Unreadable { table });
            }
            let found = self.found.table(tag);
            let expected = self.stored.as_ref().map_or(found, |stored| stored.table(tag));
            if expected.rows != found.rows {
                damage.push(Damage::Miscounted {
                    table,
                    expected: expected.rows,
                    found: found.rows,
                });
            } else if expected != found {
                damage.push(Damage::Changed { table });
            }
        }
        damage
    }
}

fn tags() -> impl Iterator<Item = u8> {
    [SUMMARY_KEY].into_iter().chain(Table::ALL.iter().map(|table| *table as u8)).chain([DUE_TAG])
}

fn table_name(tag: u8) -> &'static str {
    match Table::from_tag(tag) {
        Some(table) => table.name(),
        None if tag == DUE_TAG => "Deadline",
        None => "Summary",
    }
}

impl<F: Fn(&[u8], &IVec) + Send + Sync + 'static> Reader<F> {
    /// Reads a table on a new thread, and waits for as long as that makes progress.
    fn read_table_on_thread(self: &Arc<Self>, tag: u8) -> std::io::Result<TableRead> {
        let (done, outcome) = mpsc::sync_channel(1);
        let reader = self.clone();
        std::thread::Builder::new().name("store-check".into()).spawn(move || {
            let is_complete = reader.read_table(tag);
            // The caller may want sled closed as soon as it has the outcome.
            drop(reader);
            done.send(is_complete)
        })?;

        loop {
            let before = self.progress.load(Ordering::Relaxed);
            match outcome.recv_timeout(STALL_TIMEOUT) {
                Ok(true) => return Ok(TableRead::Complete),
                Ok(false) | Err(RecvTimeoutError::Disconnected) => return Ok(TableRead::Partial),
                Err(_) if self.progress.load(Ordering::Relaxed) == before => {
                    return Ok(TableRead::Stalled);
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    /// Reads a table, and returns whether all of it could be read.
    ///
    /// After a page that cannot be read, it tries keys further and further on until one can be. It
    /// then reads backwards from there, so that only the bad page is lost.
    fn read_table(&self, tag: u8) -> bool {
        let end = tag.checked_add(1).map_or(Bound::Unbounded, |next| Bound::Excluded(vec![next]));
        let mut start = Bound::Included(vec![tag]);
        let mut last = vec![tag];
        let mut is_complete = true;
        while !self.read_rows(self.db.range((start, end.clone())), &mut last, &mut is_complete) {
            is_complete = false;
            let mut further = std::iter::successors(next_prefix(&last), |key| next_prefix(key));
            let resume = further.find(|key| key.first() != Some(&tag) || self.db.get(key).is_ok());
            let Some(resume) = resume else { break };

            let gap = self.db.range((Bound::Excluded(last), Bound::Excluded(resume.clone())));
            self.read_rows(gap.rev(), &mut Vec::new(), &mut is_complete);
            if resume.first() != Some(&tag) {
                break;
            }
            start = Bound::Included(resume.clone());
            last = resume;
        }
        is_complete
    }

    /// Counts rows until the iterator fails, and returns whether it reached its end. `last` is set
    /// to the last key that was read. `is_complete` is cleared if a value lacks a chunk.
    fn read_rows(
        &self,
        rows: impl Iterator<Item = sled::Result<(IVec, IVec)>>,
        last: &mut Vec<u8>,
        is_complete: &mut bool,
    ) -> bool {
        for row in rows {
            self.progress.fetch_add(1, Ordering::Relaxed);
            let Ok((key, stored)) = row else { return false };
            last.clear();
            last.extend_from_slice(&key);
            if !self.replayed.contains_key(&key) {
                match chunks::assemble(&self.db, &key, stored) {
                    Ok(value) => self.count(&key, &value),
                    Err(_) => *is_complete = false,
                }
            }
        }
        true
    }

    fn count(&self, key: &[u8], value: &IVec) {
        let mut inventory = self.inventory.lock();
        if key == [SUMMARY_KEY] {
            let version = layout::split_number(value).map_or(0, |(version, _)| version);
            inventory.found.version = Version(version);
            inventory.stored = Summary::decode(value);
        } else {
            inventory.found.add(key, value);
            (self.visit)(key, value);
        }
    }
}

/// The first byte string that sorts after all those that begin with `key`.
fn next_prefix(key: &[u8]) -> Option<Vec<u8>> {
    let mut next = key.to_vec();
    while next.pop_if(|last| *last == 0xff).is_some() {}
    *next.last_mut()? += 1;
    Some(next)
}
