//! sled's tree, under the changes that only the journal has yet.
//!
//! Each write to sled copies a leaf, and most of what a packet writes (its payload, its lease, its
//! accounting record) is deleted again within a second. Gathered here first, that never reaches sled.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound;
use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};
use parking_lot::RwLock;
use sled::IVec;

use super::chunks;
use super::collector::Collector;
use super::disk::Disk;
use super::inventory::Replayed;
use crate::StoreError;

/// How many of sled's rows a checkpoint changes between two looks at the disk's free space.
const SLICE: u32 = 64;

pub(super) struct Change {
    pub key: IVec,
    /// `None` deletes.
    pub value: Option<IVec>,
    /// Whether the key may have had a value before.
    pub existed: bool,
}

impl Change {
    pub(super) fn bytes(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, |value| value.len())
    }
}

struct Pending {
    value: Option<IVec>,
    /// Whether a lower layer may have the key.
    covers: bool,
}

type Layer = BTreeMap<IVec, Pending>;
pub(super) type Range<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

pub(super) struct Tree {
    db: sled::Db,
    layers: RwLock<Layers>,
}

#[derive(Default)]
struct Layers {
    latest: Layer,
    /// What a checkpoint is writing to sled.
    frozen: Arc<Layer>,
}

impl Tree {
    pub(super) fn new(db: sled::Db, replayed: Replayed) -> Self {
        let pending = |(key, value)| (key, Pending { value, covers: true });
        let latest = replayed.into_iter().map(pending).collect();
        Self { db, layers: RwLock::new(Layers { latest, frozen: Arc::default() }) }
    }

    pub(super) fn get(&self, key: &[u8]) -> Result<Option<IVec>, StoreError> {
        let layers = self.layers.read();
        if let Some(pending) = layers.latest.get(key).or_else(|| layers.frozen.get(key)) {
            return Ok(pending.value.clone());
        }
        // sled may have to wait for the disk, which should not hold up commits.
        drop(layers);
        match self.db.get(key)? {
            // Only the lock keeps a checkpoint from changing the chunks while they are read.
            Some(stored) if chunks::is_in_chunks(&stored) => {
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
        // BTreeMap would panic.
        if let (Bound::Included(start) | Bound::Excluded(start), Bound::Excluded(end)) = range
            && start >= end
        {
            return Ok(Vec::new());
        }
        let layers = self.layers.read();
        self.db.range::<&[u8], _>(range).process_results(|stored| {
            let stored = stored.map(|(key, value)| (key, Some(value)));
            let all = over(&layers.latest, range, over(&layers.frozen, range, stored));
            let rows = all.filter_map(|(key, value)| Some((key, value?))).take(limit);
            let whole = |(key, value): (IVec, IVec)| {
                chunks::assemble(&self.db, &key, value).map(|value| (key, value))
            };
            rows.map(whole).collect()
        })?
    }

    /// Readers see all of them at once.
    pub(super) fn apply(&self, changes: Vec<Change>) {
        let latest = &mut self.layers.write().latest;
        for Change { key, value, existed } in changes {
            match latest.entry(key) {
                Entry::Occupied(entry) if value.is_none() && !entry.get().covers => {
                    drop(entry.remove())
                }
                Entry::Occupied(entry) => entry.into_mut().value = value,
                Entry::Vacant(_) if value.is_none() && !existed => {}
                Entry::Vacant(entry) => drop(entry.insert(Pending { value, covers: existed })),
            }
        }
    }

    /// Sets the changes so far aside for [`Tree::write_frozen`], which must have done the last lot.
    pub(super) fn freeze(&self) {
        let mut layers = self.layers.write();
        layers.frozen = Arc::new(std::mem::take(&mut layers.latest));
    }

    /// Not in a batch, which would hold up every reader: the journal makes up for a crash half-way.
    /// It stops with [`StoreError::Full`] when there is no room, and can be called again.
    pub(super) fn write_frozen(&self, disk: &Disk) -> Result<(), StoreError> {
        let frozen = self.layers.read().frozen.clone();
        let mut collector = Collector::new(&self.db, disk);
        let mut unchecked = SLICE;
        for (key, Pending { value, .. }) in frozen.iter() {
            if unchecked >= SLICE {
                collector.make_room()?;
                unchecked = 0;
            }
            unchecked += chunks::write(&self.db, key, value.as_ref())?;
        }
        self.db.flush()?;
        self.layers.write().frozen = Arc::default();
        Ok(())
    }

    /// See [`Collector::shrink`].
    pub(super) fn shrink(&self, disk: &Disk) -> sled::Result<()> {
        Collector::new(&self.db, disk).shrink()
    }
}

fn over<'a>(
    layer: &'a Layer,
    range: Range<'_>,
    below: impl Iterator<Item = (IVec, Option<IVec>)> + 'a,
) -> impl Iterator<Item = (IVec, Option<IVec>)> + 'a {
    let own = layer.range::<[u8], _>(range).map(|(key, it)| (key.clone(), it.value.clone()));
    own.merge_join_by(below, |a, b| a.0.cmp(&b.0)).map(EitherOrBoth::into_left)
}
