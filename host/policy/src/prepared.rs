//! A cache of the bytes that plugins have prepared from one SLA.
//!
//! The SLA's [`Document`](crate::Document) owns the cache, so the two are dropped together.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use crate::Digest;

/// How many entries are kept for revisions that are no longer loaded, in case of a rollback.
const SPARE: usize = 4;

/// A digest of everything that prepared bytes depend on, besides the SLA.
///
/// A loaded policy holds its key, and an entry is never evicted while its key is held, however
/// long the chain is.
pub(crate) struct PreparedKey {
    digest: Arc<Digest>,
}

impl PreparedKey {
    pub(crate) fn new(digest: Digest) -> Self {
        Self { digest: Arc::new(digest) }
    }
}

struct Entry {
    bytes: Arc<[u8]>,
    /// Alive for as long as the policy that made the entry is loaded.
    owner: Weak<Digest>,
    /// Newer entries have higher numbers.
    sequence: u64,
}

#[derive(Default)]
pub(crate) struct PreparedCache {
    entries: RwLock<HashMap<Digest, Entry>>,
}

impl PreparedCache {
    pub(crate) fn get(&self, key: &PreparedKey) -> Option<Arc<[u8]>> {
        self.entries.read().get(&*key.digest).map(|entry| entry.bytes.clone())
    }

    /// Adds an entry, and evicts all but the newest [`SPARE`] of those that no policy uses.
    pub(crate) fn insert(&self, key: &PreparedKey, bytes: Arc<[u8]>) {
        let mut entries = self.entries.write();
        let sequence = entries.values().map(|entry| entry.sequence + 1).max().unwrap_or(0);
        entries.insert(*key.digest, Entry { bytes, owner: Arc::downgrade(&key.digest), sequence });

        let mut unused: Vec<_> = entries
            .iter()
            .filter(|(_, entry)| entry.owner.strong_count() == 0)
            .map(|(digest, entry)| (entry.sequence, *digest))
            .collect();
        unused.sort_unstable();
        for (_, digest) in unused.iter().rev().skip(SPARE) {
            entries.remove(digest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keep(prepared: &PreparedCache, number: usize) -> PreparedKey {
        let key = PreparedKey::new(Digest::of(&number.to_be_bytes()));
        prepared.insert(&key, Arc::default());
        key
    }

    #[test]
    fn the_longest_chain_keeps_its_bytes_while_other_revisions_come_and_go() {
        let prepared = PreparedCache::default();
        let chain: Vec<_> = (0..256).map(|number| keep(&prepared, number)).collect();
        for number in 256..300 {
            keep(&prepared, number);
        }
        assert!(chain.iter().all(|key| prepared.get(key).is_some()));
        // The last one was still loaded when it was kept.
        assert_eq!(prepared.entries.read().len(), chain.len() + SPARE + 1);
    }
}
