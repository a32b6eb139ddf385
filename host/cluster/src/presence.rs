//! Failure detection: which other hosts are running.
//!
//! Another host's silence is not measured in time. It is measured in this host's own heartbeats that
//! have come back through the database. So a host that has been stalled, or has lost the database,
//! does not conclude that the others have gone.

use std::collections::HashMap;

use scef_core::identity::NodeName;

use crate::HostId;

/// A host has gone once it has been silent for more than this many of our own heartbeats.
const MAX_MISSED_HEARTBEATS: u64 = 6;

#[derive(Default)]
pub(crate) struct Presence {
    /// How many of this host's own heartbeats have come back to it.
    own_heartbeats: u64,
    others: HashMap<HostId, OtherHost>,
}

struct OtherHost {
    /// The value of `own_heartbeats` when its last heartbeat arrived.
    last_heard: u64,
    /// The Diameter peers that it is connected to.
    links: Vec<NodeName>,
}

impl Presence {
    /// Counts one of this host's own heartbeats, and removes the hosts that have been silent too long.
    pub(crate) fn record_own_heartbeat(&mut self) {
        self.own_heartbeats += 1;
        let now = self.own_heartbeats;
        self.others.retain(|_, other| now - other.last_heard <= MAX_MISSED_HEARTBEATS);
    }

    pub(crate) fn record_heartbeat(&mut self, host: HostId, links: Vec<NodeName>) {
        self.others.insert(host, OtherHost { last_heard: self.own_heartbeats, links });
    }

    pub(crate) fn remove(&mut self, host: HostId) {
        self.others.remove(&host);
    }

    /// The other hosts, each with its Diameter peers.
    pub(crate) fn others(&self) -> impl Iterator<Item = (HostId, &[NodeName])> {
        self.others.iter().map(|(host, other)| (*host, other.links.as_slice()))
    }

    pub(crate) fn contains(&self, host: HostId) -> bool {
        self.others.contains_key(&host)
    }

    /// Whether this host has listened for long enough to have heard every host that is running.
    pub(crate) fn is_complete(&self) -> bool {
        self.own_heartbeats > MAX_MISSED_HEARTBEATS
    }
}
