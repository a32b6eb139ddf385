//! sled's tree, overlaid in memory with the changes that so far only the journal has.
//!
//! Each write to sled copies a leaf, and most of what a packet writes (its payload, its lease, its
//! accounting record) is deleted again within a second. Changes are gathered here first, so such
//! rows never reach sled.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound;
use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};
use parking_lot::RwLock;
use sled::IVec;

use super::chunks;
use super::collector::GarbageCollector;
use super::disk::Disk;
use crate::StoreError;

/// How many of sled's rows a checkpoint changes between two looks at the disk's free space.
const ROWS_PER_SPACE_CHECK: u32 = 64;

/// The last value that the journal has for each key, with `None` for a deletion.
pub(super) type Replayed = BTreeMap<IVec, Option<IVec>>;

/// A change to one of sled's keys.
pub(super) struct Change {
    pub key: IVec,
    /// `None` deletes the key.
    pub value: Option<IVec>,
    /// Whether the key may have had a value before.
    pub existed: bool,
}

impl Change {
    pub(super) fn bytes(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, |value| value.len())
    }
}

/// A change that sled does not have yet.
struct Pending {
    value: Option<IVec>,
    /// Whether a lower layer, or sled, may have the key. If not, a deletion can simply drop this
    /// entry.
    may_exist_below: bool,
}

type Layer = BTreeMap<IVec, Pending>;
pub(super) type Range<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

pub(super) struct Tree {
    db: sled::Db,
    layers: RwLock<Layers>,
}

#[derive(Default)]
struct Layers {
    /// The changes since the last checkpoint began.
    active: Layer,
    /// The changes that a checkpoint is writing to sled.
    frozen: Arc<Layer>,
}

impl Tree {
    pub(super) fn new(db: sled::Db, replayed: Replayed) -> Self {
        let pending = |(key, value)| (key, Pending { value, may_exist_below: true });
        let active = replayed.into_iter().map(pending).collect();
        Self { db, layers: RwLock::new(Layers { active, frozen: Arc::default() }) }
    }

    pub(super) fn get(&self, key: &[u8]) -> Result<Option<IVec>, StoreError> {
        let layers = self.layers.read();
        if let Some(pending) = layers.active.get(key).or_else(|| layers.frozen.get(key)) {
            return Ok(pending.value.clone());
        }
        // sled may have to wait for the disk, which should not hold up commits.
        drop(layers);

        match self.db.get(key)? {
            // `range` holds the lock, which keeps a checkpoint from changing the chunks meanwhile.
            Some(stored) if chunks::is_chunked(&stored) => {
                let row = self.range((Bound::Included(key), Bound::Included(key)), 1)?.pop();
                Ok(row.map(|(_, value)| value))
            }
            stored => Ok(stored),
        }
    }

    pub(super) fn range(
        &self,
        range: Range<'_>,
        limit: usize,
    ) -> Result<Vec<(IVec, IVec)>, StoreError> {
        // `BTreeMap::range` panics on an inverted range.
        if let (Bound::Included(start) | Bound::Excluded(start), Bound::Excluded(end)) = range
            && start >= end
        {
            return Ok(Vec::new());
        }

        let layers = self.layers.read();
        self.db.range::<&[u8], _>(range).process_results(|stored| {
            let stored = stored.map(|(key, value)| (key, Some(value)));
            let with_frozen = overlay(&layers.frozen, range, stored);
            let with_active = overlay(&layers.active, range, with_frozen);
            let rows = with_active.filter_map(|(key, value)| Some((key, value?))).take(limit);
            let assemble = |(key, value): (IVec, IVec)| {
                chunks::assemble(&self.db, &key, value).map(|value| (key, value))
            };
            rows.map(assemble).collect()
        })?
    }

    /// Makes `changes` visible to readers, all at once.
    pub(super) fn apply(&self, changes: Vec<Change>) {
        let mut layers = self.layers.write();
        for Change { key, value, existed } in changes {
            match layers.active.entry(key) {
                Entry::Occupied(entry) if value.is_none() && !entry.get().may_exist_below => {
                    entry.remove();
                }
                Entry::Occupied(entry) => entry.into_mut().value = value,
                Entry::Vacant(_) if value.is_none() && !existed => {}
                Entry::Vacant(entry) => {
                    entry.insert(Pending { value, may_exist_below: existed });
                }
            }
        }
    }

    /// Sets the active layer aside for [`Tree::write_frozen`], which must have finished the
    /// previous one.
    pub(super) fn freeze(&self) {
        let mut layers = self.layers.write();
        layers.frozen = Arc::new(std::mem::take(&mut layers.active));
    }

    /// Writes the frozen layer to sled. It stops with [`StoreError::Full`] when there is no room,
    /// and can then be called again.
    ///
    /// It uses no sled batch, which would hold up every reader. The journal covers a crash
    /// half-way.
    pub(super) fn write_frozen(&self, disk: &Disk) -> Result<(), StoreError> {
        let frozen = self.layers.read().frozen.clone();
        let mut collector = GarbageCollector::new(&self.db, disk);
        let mut rows_since_check = ROWS_PER_SPACE_CHECK;
        for (key, Pending { value, .. }) in frozen.iter() {
            if rows_since_check >= ROWS_PER_SPACE_CHECK {
                collector.make_room()?;
                rows_since_check = 0;
            }
            rows_since_check += chunks::write(&self.db, key, value.as_ref())?;
        }

        self.db.flush()?;
        self.layers.write().frozen = Arc::default();
        Ok(())
    }

    /// See [`GarbageCollector::shrink`].
    pub(super) fn shrink(&self, disk: &Disk) -> sled::Result<()> {
        GarbageCollector::new(&self.db, disk).shrink()
    }
}

/// Merges a layer's entries in `range` with those `below` it. Where both have a key, the layer
/// wins.
fn overlay<'a>(
    layer: &'a Layer,
    range: Range<'_>,
    below: impl Iterator<Item = (IVec, Option<IVec>)> + 'a,
) -> impl Iterator<Item = (IVec, Option<IVec>)> + 'a {
    let above = layer.range::<[u8], _>(range);
    let above = above.map(|(key, pending)| (key.clone(), pending.value.clone()));
    above.merge_join_by(below, |(left, _), (right, _)| left.cmp(right)).map(EitherOrBoth::into_left)
}
