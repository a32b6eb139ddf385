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

pub(super) struct Change {
    pub key: IVec,
    /// `None` deletes.
    pub value: Option<IVec>,
    /// Whether the key may have had a value before.
    pub existed: bool,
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
    pub(super) fn new(db: sled::Db) -> Self {
        Self { db, layers: RwLock::default() }
    }

    pub(super) fn get(&self, key: &[u8]) -> sled::Result<Option<IVec>> {
        let layers = self.layers.read();
        if let Some(pending) = layers.latest.get(key).or_else(|| layers.frozen.get(key)) {
            return Ok(pending.value.clone());
        }
        drop(layers);
        self.db.get(key)
    }

    pub(super) fn range(&self, range: Range<'_>, limit: usize) -> sled::Result<Vec<(IVec, IVec)>> {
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
            all.filter_map(|(key, value)| Some((key, value?))).take(limit).collect()
        })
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
    pub(super) fn write_frozen(&self) -> sled::Result<()> {
        let frozen = self.layers.read().frozen.clone();
        for (key, Pending { value, .. }) in frozen.iter() {
            match value {
                Some(value) => self.db.insert(key, value.clone())?,
                None => self.db.remove(key)?,
            };
        }
        self.db.flush()?;
        self.layers.write().frozen = Arc::default();
        Ok(())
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
