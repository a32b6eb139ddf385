//! Dividing the export among a cluster's hosts, by device.

use std::num::NonZeroU8;
use std::time::Duration;

use scef_cluster::Cluster;
use scef_core::time::Timestamp;
use scef_store::{Key, Shard};

/// A record's key has its table, time and request before the device, and a number after it.
const BEFORE_DEVICE: u8 = 1 + 8 + 16;
const AFTER_DEVICE: u8 = 8;

/// A record that stays the oldest for this long belongs to a host that is not exporting.
const NEGLECTED_AFTER: Duration = Duration::from_secs(2);

/// Which records this host is to export.
pub(super) struct Division {
    cluster: Cluster,
    /// The oldest record of all, and since when it has been.
    oldest: Option<(Key, Timestamp)>,
    /// It takes the others' shares too, until it has caught up.
    standing_in: bool,
}

impl Division {
    pub(super) fn new(cluster: Cluster) -> Self {
        Self { cluster, oldest: None, standing_in: false }
    }

    /// `None` for all of them.
    pub(super) fn share(&self) -> Option<Shard> {
        let others = self.cluster.others();
        if others.is_empty() || self.standing_in {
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
        self.standing_in = now.since(since) >= NEGLECTED_AFTER || self.standing_in && has_more;
    }
}
