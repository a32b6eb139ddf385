//! Reading everything in a store that may be damaged, and comparing it with its summary.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;
use sled::{Db, IVec};

use super::chunks;
use super::damage::Damage;
use super::layout::{self, DUE, SUMMARY};
use super::summary::Summary;
use crate::{Table, Version};

/// sled looks for a page that it has lost for ever. This long without a row is taken for that.
const PATIENCE: Duration = Duration::from_secs(10);

/// The last value that the journal has for each key; `None` for a deletion.
pub(super) type Replayed = BTreeMap<IVec, Option<IVec>>;

/// What a store was found to hold.
#[derive(Clone, Default)]
pub(super) struct Inventory {
    pub found: Summary,
    /// Absent in a store that is new, or of format 1.
    pub stated: Option<Summary>,
    unreadable: Vec<u8>,
}

/// Reads rows on a thread of its own, since sled may panic or never return.
struct Reader<F> {
    db: Db,
    replayed: Arc<Replayed>,
    inventory: Mutex<Inventory>,
    progress: AtomicU64,
    visit: F,
}

impl Inventory {
    /// Gives `visit` each row that can be read, as the journal leaves it.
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
            value.iter().for_each(|value| reader.count(key, value));
        }
        // Each thread that is stuck keeps a processor busy, so few are risked.
        let mut threads_to_spare = 2;
        for tag in tags() {
            let outcome = if threads_to_spare > 0 { reader.read_with_patience(tag)? } else { None };
            threads_to_spare -= i32::from(outcome.is_none());
            if outcome != Some(true) {
                reader.inventory.lock().unreadable.push(tag);
            }
        }
        Ok(reader.inventory.lock().clone())
    }

    /// All that is wrong with a store whose commits up to `acknowledged` must be there.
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
            let expected = self.stated.as_ref().map_or(found, |stated| stated.table(tag));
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
    [SUMMARY].into_iter().chain(Table::ALL.iter().map(|table| *table as u8)).chain([DUE])
}

fn table_name(tag: u8) -> &'static str {
    let table = Table::ALL.iter().find(|table| **table as u8 == tag);
    table.map_or(if tag == DUE { "Deadline" } else { "Summary" }, |table| table.name())
}

impl<F: Fn(&[u8], &IVec) + Send + Sync + 'static> Reader<F> {
    /// Whether all of a table could be read; `None` if sled got stuck.
    fn read_with_patience(self: &Arc<Self>, tag: u8) -> std::io::Result<Option<bool>> {
        let (done, outcome) = mpsc::sync_channel(1);
        let reader = self.clone();
        std::thread::Builder::new().name("store-check".into()).spawn(move || {
            let is_whole = reader.read_table(tag);
            // The caller may want sled closed as soon as it has the outcome.
            drop(reader);
            done.send(is_whole)
        })?;
        loop {
            let before = self.progress.load(Ordering::Relaxed);
            match outcome.recv_timeout(PATIENCE) {
                Ok(is_whole) => return Ok(Some(is_whole)),
                Err(RecvTimeoutError::Disconnected) => return Ok(Some(false)),
                Err(_) if self.progress.load(Ordering::Relaxed) == before => return Ok(None),
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    /// Past a page that cannot be read, it tries keys further and further on until one can be. Then
    /// it reads back from there, so that only the bad page is lost.
    fn read_table(&self, tag: u8) -> bool {
        let end = tag.checked_add(1).map_or(Bound::Unbounded, |next| Bound::Excluded(vec![next]));
        let mut start = Bound::Included(vec![tag]);
        let mut last = vec![tag];
        let mut is_whole = true;
        while !self.read(self.db.range((start, end.clone())), &mut last, &mut is_whole) {
            is_whole = false;
            let mut further = std::iter::successors(next_prefix(&last), |key| next_prefix(key));
            let resume = further.find(|key| key.first() != Some(&tag) || self.db.get(key).is_ok());
            let Some(resume) = resume else { break };
            let gap = self.db.range((Bound::Excluded(last), Bound::Excluded(resume.clone())));
            self.read(gap.rev(), &mut Vec::new(), &mut is_whole);
            if resume.first() != Some(&tag) {
                break;
            }
            start = Bound::Included(resume.clone());
            last = resume;
        }
        is_whole
    }

    /// Counts rows until one fails, and returns whether none did. `last` follows their keys.
    fn read(
        &self,
        rows: impl Iterator<Item = sled::Result<(IVec, IVec)>>,
        last: &mut Vec<u8>,
        is_whole: &mut bool,
    ) -> bool {
        for row in rows {
            self.progress.fetch_add(1, Ordering::Relaxed);
            let Ok((key, stored)) = row else { return false };
            last.clear();
            last.extend_from_slice(&key);
            if !self.replayed.contains_key(&key) {
                match chunks::assemble(&self.db, &key, stored) {
                    Ok(value) => self.count(&key, &value),
                    Err(_) => *is_whole = false,
                }
            }
        }
        true
    }

    fn count(&self, key: &[u8], value: &IVec) {
        let mut inventory = self.inventory.lock();
        if key == [SUMMARY] {
            let version = layout::split_number(value).map_or(0, |(version, _)| version);
            inventory.found.version = Version(version);
            inventory.stated = Summary::decode(value);
        } else {
            inventory.found.add(key, value);
            (self.visit)(key, value);
        }
    }
}

/// The least bytes that are greater than all that begin with `key`.
fn next_prefix(key: &[u8]) -> Option<Vec<u8>> {
    let mut next = key.to_vec();
    while next.pop_if(|last| *last == 0xff).is_some() {}
    *next.last_mut()? += 1;
    Some(next)
}
