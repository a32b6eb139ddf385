//! One simulated subscriber, as the HSS, its serving node and the device itself know it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use scef_core::cp::CpSet;
use scef_core::id::PacketId;
use scef_core::identity::{ExternalId, Imsi, Msisdn, NodeName, UserId};
use scef_core::network::{BearerId, Subscriber, TriggerRequest};
use scef_core::nidd::pco::Offer;
use scef_core::time::{Timestamp, earliest};

use crate::rds::Rds;

/// The first EPS bearer identity that a UE can have.
pub(crate) const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));

/// Packets that a device remembers, and the bytes that they may hold besides the latest.
const REMEMBERED: usize = 64;
const REMEMBERED_BYTES: usize = 16 << 10;

#[derive(Clone, Debug)]
pub struct Device {
    pub subscriber: Subscriber,
    /// Whether the HSS has a record of it.
    pub subscribed: bool,
    /// The end of its authorization for NIDD, if there is one.
    pub authorized_until: Option<Timestamp>,
    /// The longest that the HSS grants at a time.
    pub longest_grant: Option<Duration>,
    /// The node that it is attached through.
    pub node: Option<NodeName>,
    pub power: Power,
    /// The serving node's Not Reachable for NIDD flag.
    pub owes_indication: bool,
    /// Oldest first.
    pub received: VecDeque<Bytes>,
    /// MT-Data-Requests that its serving node has had, whatever came of them.
    pub downlink_requests: u64,
    /// Whether the last of them said that nothing more was buffered.
    pub told_no_more: bool,
    /// The packet that its serving node is holding.
    pub kept: Option<(PacketId, Bytes)>,
    /// Downlinks that the radio is yet to lose.
    pub to_lose: u32,
    pub plmn_downlink_limit: Option<u32>,
    /// What the SCEF's last PCO said.
    pub offer: Offer,
    pub supports_rds: bool,
    pub rds: Option<Rds>,
    /// What it last sent, for sending again.
    pub last_uplink: Option<Bytes>,
    /// The trigger that the SMS-SC has for it, and since when.
    pub trigger: Option<(TriggerRequest, Timestamp)>,
    pub triggers: u64,
    pub groups: BTreeSet<ExternalId>,
    /// Its CP sets at the HSS, by SCEF Reference ID.
    pub patterns: BTreeMap<u32, CpSet>,
    pub room_for_patterns: usize,
    /// Its CP sets at its serving node, the first to end first.
    pub node_patterns: Vec<CpSet>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Power {
    Awake,
    /// With `hold`, the serving node keeps a packet until the SCEF's wait time is up.
    Asleep {
        until: Option<Timestamp>,
        hold: bool,
    },
    /// Out of coverage: paging fails.
    Unreachable,
}

impl Device {
    pub(crate) fn new(user: &UserId) -> Option<Self> {
        let (msisdn, external_id) = (msisdn_of(user), user.as_str().parse().ok());
        Some(Self {
            subscriber: Subscriber { imsi: imsi_of(user)?, msisdn, external_id },
            subscribed: true,
            authorized_until: None,
            longest_grant: None,
            node: None,
            power: Power::Awake,
            owes_indication: false,
            received: VecDeque::new(),
            downlink_requests: 0,
            told_no_more: false,
            kept: None,
            to_lose: 0,
            plmn_downlink_limit: None,
            offer: Offer::default(),
            supports_rds: false,
            rds: None,
            last_uplink: None,
            trigger: None,
            triggers: 0,
            groups: BTreeSet::new(),
            patterns: BTreeMap::new(),
            room_for_patterns: 128,
            node_patterns: Vec::new(),
        })
    }

    /// When a grant that the HSS gives at `now` has to end.
    pub(crate) fn grant_end(&self, now: Timestamp) -> Option<Timestamp> {
        earliest(self.authorized_until, self.longest_grant.map(|length| now + length))
    }

    pub fn power_at(&self, now: Timestamp) -> Power {
        match self.power {
            Power::Asleep { until: Some(until), .. } if until <= now => Power::Awake,
            power => power,
        }
    }

    /// Returns whether the serving node owed the SCEF an indication.
    pub(crate) fn wake(&mut self) -> bool {
        self.power = Power::Awake;
        std::mem::take(&mut self.owes_indication)
    }

    /// Returns the RDS frame that it answers with, if any.
    pub(crate) fn receive(&mut self, bytes: Bytes) -> Option<Bytes> {
        if let Some(left) = self.to_lose.checked_sub(1) {
            self.to_lose = left;
            return None;
        }
        let (data, reply) =
            self.rds.as_mut().map_or((Some(bytes.clone()), None), |rds| rds.receive(bytes));
        self.received.extend(data);
        while self.received.len() > REMEMBERED
            || self.received.iter().rev().skip(1).map(Bytes::len).sum::<usize>() > REMEMBERED_BYTES
        {
            self.received.pop_front();
        }
        reply
    }
}

/// An external identifier whose local part is a number is another name for that MSISDN.
fn msisdn_of(user: &UserId) -> Option<Msisdn> {
    user.as_str().split('@').next()?.parse().ok()
}

/// In the test country code 001, and the same on every run, so that a host's data outlives a
/// restart of the simulator. The hash is FNV-1a.
pub(crate) fn imsi_of(user: &UserId) -> Option<Imsi> {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let name = msisdn_of(user).map_or_else(|| user.to_string(), |msisdn| msisdn.to_string());
    let hash = name.bytes().fold(0xcbf2_9ce4_8422_2325, step);
    format!("001{:012}", hash % 1_000_000_000_000).parse().ok()
}
