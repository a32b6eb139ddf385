//! Reading and writing subjects, which may be [stored in pieces](scef_core::pieces).
//!
//! Reading every piece at every transaction would cost as much as writing them all. So the divided
//! subjects that were used last are kept in memory, and a transaction reads only the head, whose stamp
//! says whether the copy is still good. Any host's write changes the stamp.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::try_join_all;
use lru::LruCache;
use parking_lot::Mutex;
use scef_core::format::Format;
use scef_core::pieces::{self, Place, Writes};
use scef_core::time::Timestamp;
use scef_store::{Commit, Expect, Key, Store, StoreError, Stored, Table};
use serde::Serialize;

use crate::Engine;
use crate::driver::Record;

/// Room for some hundreds of devices with full buffers, or a few partners with the most PFDs.
const CAPACITY_BYTES: usize = 64 << 20;

/// A subject is read again only after another commit to it, so this many reads mean a fault.
const MAX_READS: usize = 64;

/// Whole copies of divided subjects, by their keys.
pub(crate) struct SubjectCache {
    state: Mutex<CacheState>,
}

struct CacheState {
    /// The subjects, each with its weight in bytes.
    subjects: LruCache<Key, (Arc<dyn Any + Send + Sync>, usize)>,
    weight: usize,
}

impl Default for SubjectCache {
    fn default() -> Self {
        Self { state: Mutex::new(CacheState { subjects: LruCache::unbounded(), weight: 0 }) }
    }
}

impl SubjectCache {
    fn get<S: Record>(&self, key: &Key, stamp: u64) -> Option<S> {
        let mut state = self.state.lock();
        let (copy, _) = state.subjects.get(key)?;
        let copy = copy.clone();
        drop(state);

        let copy = copy.downcast_ref::<S>()?;
        (copy.division()?.stamp == stamp).then(|| copy.clone())
    }

    /// Records a subject as it is now stored. `before` is what that replaced.
    pub(crate) fn update<S: Record>(&self, key: &Key, before: Option<&Stored<S>>, subject: &S) {
        if subject.division().is_some() {
            self.insert(key, subject);
        } else if before.is_some_and(|before| before.value.division().is_some()) {
            let mut state = self.state.lock();
            let old = state.subjects.pop(key);
            state.weight -= old.as_ref().map_or(0, |(_, weight)| *weight);
        }
    }

    /// Caches a subject, and evicts the least recently used while the cache is too full. The newest
    /// stays whatever its weight, since it would cost most to read again.
    fn insert<S: Record>(&self, key: &Key, subject: &S) {
        let weight = size_of::<S>() + subject.weight();
        let copy: Arc<dyn Any + Send + Sync> = Arc::new(subject.clone());
        // Declared first, so that these are dropped after the lock is released.
        let mut dropped = Vec::new();
        let mut state = self.state.lock();
        state.weight += weight;
        let mut old = state.subjects.put(key.clone(), (copy, weight));
        loop {
            if let Some((copy, weight)) = old {
                state.weight -= weight;
                dropped.push(copy);
            }
            if state.weight <= CAPACITY_BYTES || state.subjects.len() <= 1 {
                break;
            }
            old = state.subjects.pop_lru().map(|(_, entry)| entry);
        }
    }
}

impl Engine {
    /// The whole subject at `key`, with its head's version.
    pub(crate) async fn fetch<S: Record>(
        &self,
        key: &Key,
    ) -> Result<Option<Stored<S>>, StoreError> {
        let record = self.store().get(key).await?;
        self.complete_if_divided(key, record).await
    }

    /// The whole subject at each key, in the keys' order.
    pub(crate) async fn fetch_many<S: Record>(
        &self,
        keys: &[Key],
    ) -> Result<Vec<Option<Stored<S>>>, StoreError> {
        let records = self.store().get_many::<S>(keys).await?;
        let mut subjects = Vec::with_capacity(keys.len());
        for (key, record) in keys.iter().zip(records) {
            subjects.push(self.complete_if_divided(key, record));
        }
        try_join_all(subjects).await
    }

    async fn complete_if_divided<S: Record>(
        &self,
        key: &Key,
        record: Option<Stored<S>>,
    ) -> Result<Option<Stored<S>>, StoreError> {
        match record {
            // Boxed, since few subjects are divided and every transaction's future would have its size.
            Some(head) if head.value.division().is_some() => {
                Box::pin(self.complete(key, head)).await
            }
            whole => Ok(whole),
        }
    }

    /// Gives a head its pieces. If the subject changes meanwhile, the result is the later one.
    async fn complete<S: Record>(
        &self,
        key: &Key,
        mut head: Stored<S>,
    ) -> Result<Option<Stored<S>>, StoreError> {
        for _ in 0..MAX_READS {
            let Some(division) = head.value.division() else { return Ok(Some(head)) };
            if let Some(value) = self.inner.large_subjects.get(key, division.stamp) {
                return Ok(Some(Stored { value, version: head.version }));
            }
            let found = self.store().all::<S::Piece>(&prefix(key)).await?;
            // Every commit of a piece writes the head too, so the same head means the same pieces.
            let Some(again) = self.store().get::<S>(key).await? else { return Ok(None) };
            if again.version == head.version {
                head.value = pieces::assemble(&head.value, found);
                self.inner.large_subjects.insert(key, &head.value);
                return Ok(Some(head));
            }
            head = again;
        }
        Err(StoreError::Io("a record kept changing while it was read".to_owned()))
    }
}

/// Adds to `commit` what turns the stored subject from `before` into `after`. It is divided only in
/// a store of a `format` that allows it.
pub(crate) fn write<S: Record>(
    commit: &mut Commit,
    key: Key,
    before: Option<&Stored<S>>,
    after: &mut S,
    format: Format,
) -> Result<(), StoreError> {
    let expect = Expect::as_read(before);
    let before = before.map(|stored| &stored.value);
    if after.is_vacant() {
        after.set_division(None);
        write_pieces(commit, &key, before.map(pieces::remove).unwrap_or_default())?;
        commit.delete(key, expect);
        return Ok(());
    }
    // Another host may know of a newer format before this one does.
    if format >= Format::Two || after.division().is_some() {
        write_pieces(commit, &key, pieces::divide(after, before, rand::random))?;
    }
    put_head(commit, key, expect, after, after.due())
}

/// Puts the subject's own record, which is all of it unless it is divided.
pub(crate) fn put_head<S: Record>(
    commit: &mut Commit,
    key: Key,
    expect: Expect,
    subject: &S,
    due: Option<Timestamp>,
) -> Result<(), StoreError> {
    match subject.division() {
        None => commit.put_in_format(subject.format(), key, expect, subject, due),
        Some(_) => commit.put_in_format(
            subject.format().max(Format::Two),
            key,
            expect,
            &subject.head(),
            due,
        ),
    }
}

fn write_pieces<P: Serialize>(
    commit: &mut Commit,
    subject: &Key,
    writes: Writes<P>,
) -> Result<(), StoreError> {
    for (place, piece) in writes {
        let key = piece_key(subject, &place);
        match piece {
            Some(piece) => {
                commit.put_in_format(Format::Two, key, Expect::Anything, &piece, None)?
            }
            None => commit.delete(key, Expect::Anything),
        }
    }
    Ok(())
}

fn prefix(subject: &Key) -> Key {
    Key::new(Table::Piece).owner(subject)
}

/// A subject's keys sort as their places do.
fn piece_key(subject: &Key, place: &Place) -> Key {
    let (Place::Numbered(list, _) | Place::Named(list, _)) = place;
    let mut key = prefix(subject).text(list.tag);
    if let Some(parent) = list.parent {
        key = key.id(parent.bits());
    }
    match place {
        Place::Numbered(_, number) => key.number(*number),
        Place::Named(_, name) => key.text(name),
    }
}

/// The whole subject whose own record, at `key`, is `head`. Nothing else may be writing to the store.
pub async fn read_offline<S: Record>(store: &Store, key: &Key, head: S) -> Result<S, StoreError> {
    if head.division().is_none() {
        return Ok(head);
    }
    Ok(pieces::assemble(&head, store.all(&prefix(key)).await?))
}
