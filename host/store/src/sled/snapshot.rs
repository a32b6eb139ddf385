//! Reading one moment's rows while commits go on, which sled cannot do by itself.
//!
//! The reader goes through the keys in order. Before the writer changes a row that the reader has
//! yet to reach, it puts the old one aside.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use async_trait::async_trait;

use super::{Shared, layout};
use crate::{Key, Row, Snapshot, StoreError, Table};

const PAGE: usize = 256;
/// Of rows that have been put aside. Past it the snapshot fails, and the host goes on.
const MAX_BYTES: usize = 256 << 20;

#[derive(Default)]
pub(super) struct Undo {
    /// The last key that has been read.
    reached: Option<Key>,
    rows: BTreeMap<Key, Option<Row>>,
    bytes: usize,
}

fn size(key: &Key, row: &Option<Row>) -> usize {
    128 + key.as_bytes().len() + row.as_ref().map_or(0, |row| row.body.len())
}

impl Undo {
    /// Rows may change unseen from now on.
    pub(super) fn spoil(&mut self) {
        self.bytes = usize::MAX;
    }

    pub(super) fn keep(&mut self, key: &Key, old: &Option<Row>) {
        let ahead = self.reached.as_ref().is_none_or(|reached| key > reached);
        if ahead
            && key.table().is_some_and(Table::is_portable)
            && self.bytes <= MAX_BYTES
            && !self.rows.contains_key(key)
        {
            self.bytes += size(key, old);
            self.rows.insert(key.clone(), old.clone());
        }
    }
}

pub(super) struct Moment {
    shared: Arc<Shared>,
    ended: bool,
}

impl Moment {
    pub(super) fn begin(shared: Arc<Shared>) -> Result<Self, StoreError> {
        match &mut *shared.undo.lock() {
            Some(_) => return Err(StoreError::Busy),
            vacant => *vacant = Some(Undo::default()),
        }
        Ok(Self { shared, ended: false })
    }

    fn step(&mut self) -> Result<Vec<(Key, Row)>, StoreError> {
        let mut undo = self.shared.undo.lock();
        let undo = undo.as_mut().filter(|undo| undo.bytes <= MAX_BYTES).ok_or_else(|| {
            StoreError::Io("the store was opened again, or records change faster than this backup is being read".to_owned())
        })?;
        let start =
            undo.reached.as_ref().map_or(Bound::Unbounded, |it| Bound::Excluded(it.as_bytes()));
        let range = (start, Bound::Excluded(&[crate::key::LOCAL][..]));
        let present = self.shared.read(|db| layout::range(db, range, PAGE))?;
        undo.reached = present.get(PAGE - 1).map(|(key, _)| key.clone());
        self.ended = undo.reached.is_none();

        let mut rows = BTreeMap::from_iter(present);
        while let Some(entry) = undo.rows.first_entry()
            && undo.reached.as_ref().is_none_or(|reached| entry.key() <= reached)
        {
            let (key, old) = entry.remove_entry();
            undo.bytes -= size(&key, &old);
            match old {
                Some(old) => rows.insert(key, old),
                None => rows.remove(&key),
            };
        }
        Ok(rows.into_iter().collect())
    }
}

#[async_trait]
impl Snapshot for Moment {
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError> {
        tokio::task::yield_now().await;
        (!self.ended).then(|| self.step()).transpose()
    }
}

impl Drop for Moment {
    fn drop(&mut self) {
        self.shared.undo.lock().take();
    }
}
