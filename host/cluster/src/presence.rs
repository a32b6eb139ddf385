//! Who is there.
//!
//! Silence is counted in this host's own beats that have come back to it, and not in time. So a host
//! that has stood still, or has lost the database, does not take the others for gone.

use std::collections::HashMap;

use scef_core::identity::NodeName;

use crate::HostId;

const GONE_AFTER_BEATS: u64 = 6;

#[derive(Default)]
pub(crate) struct Presence {
    own_beats: u64,
    /// Each with `own_beats` as it was when it was last heard, and with its links.
    others: HashMap<HostId, (u64, Vec<NodeName>)>,
}

impl Presence {
    pub(crate) fn hear_own(&mut self) {
        self.own_beats += 1;
        self.others.retain(|_, (heard, _)| self.own_beats - *heard <= GONE_AFTER_BEATS);
    }

    pub(crate) fn hear(&mut self, member: HostId, links: Vec<NodeName>) {
        self.others.insert(member, (self.own_beats, links));
    }

    pub(crate) fn forget(&mut self, member: HostId) {
        self.others.remove(&member);
    }

    pub(crate) fn others(&self) -> impl ExactSizeIterator<Item = (HostId, &Vec<NodeName>)> {
        self.others.iter().map(|(member, (_, links))| (*member, links))
    }

    pub(crate) fn has(&self, member: HostId) -> bool {
        self.others.contains_key(&member)
    }

    /// Whether it has listened for long enough to have heard all who are there.
    pub(crate) fn is_complete(&self) -> bool {
        self.own_beats > GONE_AFTER_BEATS
    }
}
