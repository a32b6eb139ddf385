//! What plugins have made of an SLA, kept with it so that it goes when the SLA does.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use crate::Digest;

/// Entries that are kept for revisions that are no longer loaded, since a rollback may lead to them.
const SPARE: usize = 4;

/// All that the bytes depend on, besides the SLA. A loaded revision holds its recipe, and its
/// entries are kept for at least as long, however long the chain is.
pub(crate) struct Recipe(pub Arc<Digest>);

struct Entry {
    bytes: Arc<[u8]>,
    maker: Weak<Digest>,
    /// Higher is newer.
    number: u64,
}

#[derive(Default)]
pub(crate) struct Prepared(RwLock<HashMap<Digest, Entry>>);

impl Prepared {
    pub(crate) fn get(&self, recipe: &Recipe) -> Option<Arc<[u8]>> {
        self.0.read().get(&*recipe.0).map(|entry| entry.bytes.clone())
    }

    pub(crate) fn keep(&self, recipe: &Recipe, bytes: Arc<[u8]>) {
        let mut all = self.0.write();
        let number = all.values().map(|entry| entry.number + 1).max().unwrap_or(0);
        all.insert(*recipe.0, Entry { bytes, maker: Arc::downgrade(&recipe.0), number });
        let unused = all.iter().filter(|(_, entry)| entry.maker.strong_count() == 0);
        let mut unused: Vec<_> = unused.map(|(digest, entry)| (entry.number, *digest)).collect();
        unused.sort_unstable();
        for (_, digest) in unused.iter().rev().skip(SPARE) {
            all.remove(digest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keep(prepared: &Prepared, number: usize) -> Recipe {
        let recipe = Recipe(Digest::of(&number.to_be_bytes()).into());
        prepared.keep(&recipe, Arc::default());
        recipe
    }

    #[test]
    fn the_longest_chain_keeps_its_bytes_while_other_revisions_come_and_go() {
        let prepared = Prepared::default();
        let chain: Vec<_> = (0..256).map(|number| keep(&prepared, number)).collect();
        for number in 256..300 {
            keep(&prepared, number);
        }
        assert!(chain.iter().all(|recipe| prepared.get(recipe).is_some()));
        // The last one was still loaded when it was kept.
        assert_eq!(prepared.0.read().len(), chain.len() + SPARE + 1);
    }
}
