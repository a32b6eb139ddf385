//! One version of one table.

use std::sync::Arc;

use super::batch::{Batch, row_bytes};

/// A table's rows. They never change, and are cheap to clone.
///
/// A patch is a layer on top of the rows that it changes, and the two versions share all that lies
/// below. A layer is merged into the next once it is half as large. So there are few layers, and a
/// table is copied only once its patches add up to half of it.
#[derive(Clone, Default)]
pub struct Rows {
    /// Oldest first.
    layers: Vec<Arc<Batch>>,
    len: usize,
    bytes: usize,
}

impl Rows {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The size of the keys and values, with two more bytes for each row.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The value, as JSON, of a key in its [normal form](super::normal_key).
    pub fn get(&self, key: &str) -> Option<&str> {
        let value = self.layers.iter().rev().find_map(|layer| layer.get(key))?;
        (!value.is_empty()).then_some(value)
    }

    /// The rows whose keys come after `key`, in order. All come after the empty key.
    pub fn after<'a>(&'a self, key: &str) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        merged(&self.layers, key).filter(|(_, value)| !value.is_empty())
    }

    /// The rows of `patch` that would change something.
    pub fn changes(&self, patch: &Batch) -> Batch {
        Batch::from_sorted(
            patch.iter().filter(|(key, value)| self.get(key).unwrap_or("") != *value),
        )
    }

    /// These rows with `patch` applied.
    pub fn patched(&self, patch: Batch) -> Self {
        let mut next = self.clone();
        for (key, value) in patch.iter() {
            if let Some(old) = self.get(key) {
                next.len -= 1;
                next.bytes -= row_bytes(key, old);
            }
            if !value.is_empty() {
                next.len += 1;
                next.bytes += row_bytes(key, value);
            }
        }
        next.add_layer(patch);
        next
    }

    fn add_layer(&mut self, layer: Batch) {
        let mut bytes = layer.as_str().len();
        let mut merging = vec![Arc::new(layer)];
        while let Some(below) = self.layers.pop_if(|below| below.as_str().len() <= 2 * bytes) {
            bytes += below.as_str().len();
            merging.insert(0, below);
        }

        if merging.len() > 1 {
            // A deletion is needed only while there is a layer under it.
            let is_bottom = self.layers.is_empty();
            let rows = merged(&merging, "").filter(|(_, value)| !(is_bottom && value.is_empty()));
            merging = vec![Arc::new(Batch::from_sorted(rows))];
        }
        self.layers.extend(merging);
    }
}

impl From<Batch> for Rows {
    fn from(batch: Batch) -> Self {
        Self::default().patched(batch)
    }
}

/// The rows of all `layers` that come after `key`, in order. A later layer's row hides an earlier's.
fn merged<'a>(
    layers: &'a [Arc<Batch>],
    key: &str,
) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
    let mut cursors: Vec<_> = layers.iter().map(|layer| layer.after(key).peekable()).collect();
    std::iter::from_fn(move || {
        let least = cursors.iter_mut().filter_map(|cursor| Some(cursor.peek()?.0)).min()?;
        let mut newest = None;
        for cursor in &mut cursors {
            newest = cursor.next_if(|(key, _)| *key == least).or(newest);
        }
        newest
    })
}
