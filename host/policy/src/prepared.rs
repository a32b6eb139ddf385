//! What plugins have made of an SLA, kept with it so that it goes when the SLA does.

use std::sync::Arc;

use parking_lot::RwLock;

use crate::Digest;

/// Enough for a chain's policies, a candidate, and the revisions that a rollback leads to.
const KEPT: usize = 8;

/// All that the bytes depend on, besides the SLA.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Recipe(pub Digest);

/// Oldest first.
#[derive(Default)]
pub(crate) struct Prepared(RwLock<Vec<(Recipe, Arc<[u8]>)>>);

impl Prepared {
    pub(crate) fn get(&self, recipe: Recipe) -> Option<Arc<[u8]>> {
        self.0.read().iter().rfind(|(it, _)| *it == recipe).map(|(_, bytes)| bytes.clone())
    }

    pub(crate) fn keep(&self, recipe: Recipe, bytes: Arc<[u8]>) {
        let mut all = self.0.write();
        all.retain(|(it, _)| *it != recipe);
        if all.len() >= KEPT {
            all.remove(0);
        }
        all.push((recipe, bytes));
    }
}
