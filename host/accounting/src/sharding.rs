//! Dividing the export among a cluster's hosts, by device.

use std::num::NonZeroU8;
use std::time::Duration;

use scef_cluster::Cluster;
use scef_core::time::Timestamp;
use scef_store::{Key, Shard};

/// The bytes of a record's key that precede the device: the table, the time and the request id.
const BEFORE_DEVICE: u8 = 1 + 8 + 16;
/// The bytes of a record's key that follow the device: a number.
const AFTER_DEVICE: u8 = 8;

/// A record that stays the oldest for this long belongs to a host that is not exporting.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(2);

/// Decides which records this host exports.
pub(super) struct Sharding {
    cluster: Cluster,
    /// The oldest record in the store, and when it was first seen to be the oldest.
    oldest: Option<(Key, Timestamp)>,
    /// Whether this host exports the other hosts' shards too, which it does until it has caught up.
    taking_over: bool,
}

impl Sharding {
    pub(super) fn new(cluster: Cluster) -> Self {
        Self { cluster, oldest: None, taking_over: false }
    }

    /// This host's shard of the records, or `None` if it is to export them all.
    pub(super) fn shard(&self) -> Option<Shard> {
        let others = self.cluster.others();
        if others.is_empty() || self.taking_over {
            return None;
        }
        let before_me = others.iter().filter(|(member, _)| *member < self.cluster.me()).count();
        Some(Shard {
            index: u8::try_from(before_me).ok()?,
            count: NonZeroU8::new(u8::try_from(others.len() + 1).ok()?)?,
            ignored_head: BEFORE_DEVICE,
            ignored_tail: AFTER_DEVICE,
        })
    }

    /// Takes note of the oldest record of all, and of whether the last read left more to export.
    pub(super) fn observe(&mut self, oldest: Option<&Key>, has_more: bool, now: Timestamp) {
        let since = match &self.oldest {
            Some((key, since)) if Some(key) == oldest => *since,
            _ => now,
        };
        self.oldest = oldest.map(|key| (key.clone(), since));
        let is_neglected = now.since(since) >= TAKE_OVER_AFTER;
        self.taking_over = is_neglected || (self.taking_over && has_more);
    }
}
