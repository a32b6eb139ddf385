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
use crate::roaming::Whereabouts;

/// The first EPS bearer identity that a UE can have.
pub(crate) const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));

/// The number of downlinks that a device remembers.
const REMEMBERED: usize = 64;
/// The bytes that those downlinks may hold, not counting the latest.
const REMEMBERED_BYTES: usize = 16 << 10;

/// The state of one simulated device, in all the nodes that know of it.
#[derive(Clone, Debug)]
pub struct Device {
    /// Its IMSI and other names.
    pub subscriber: Subscriber,
    /// Whether the HSS has a record of it.
    pub subscribed: bool,
    /// The end of its authorization for NIDD, if there is one.
    pub authorized_until: Option<Timestamp>,
    /// The longest time for which the HSS grants NIDD at once.
    pub longest_grant: Option<Duration>,
    /// The node that it is attached through.
    pub node: Option<NodeName>,
    /// The network that it is in, and its radio type.
    pub whereabouts: Whereabouts,
    /// What it was last told to do. [`Device::power_at`] allows for a sleep that has ended.
    pub power: Power,
    /// The serving node's Not Reachable for NIDD flag.
    pub owes_indication: bool,
    /// Its latest downlinks, oldest first.
    pub received: VecDeque<Bytes>,
    /// The number of MT-Data-Requests that its serving node has had, whatever came of them.
    pub downlink_requests: u64,
    /// Whether the last of those requests said that nothing more was buffered.
    pub told_no_more: bool,
    /// The packet that its serving node is holding.
    pub kept: Option<(PacketId, Bytes)>,
    /// The number of downlinks that the radio is yet to lose.
    pub to_lose: u32,
    /// The limit of serving PLMN rate control, in downlinks for six minutes.
    pub plmn_downlink_limit: Option<u32>,
    /// What the SCEF's last PCO said.
    pub offer: Offer,
    /// Whether it asks for the Reliable Data Service when it connects.
    pub supports_rds: bool,
    /// Its RDS state, if its connection uses the service.
    pub rds: Option<Rds>,
    /// The last frame or packet that it sent, which it can be told to repeat.
    pub last_uplink: Option<Bytes>,
    /// The trigger that the SMS-SC has for it, and since when.
    pub trigger: Option<(TriggerRequest, Timestamp)>,
    /// The number of triggers that the SMS-SC has taken for it.
    pub triggers: u64,
    /// The groups that the HSS has it in.
    pub groups: BTreeSet<ExternalId>,
    /// Its CP sets at the HSS, by SCEF Reference ID.
    pub patterns: BTreeMap<u32, CpSet>,
    /// The number of CP sets beyond which the HSS refuses more.
    pub room_for_patterns: usize,
    /// Its CP sets at its serving node, in the order in which they end.
    pub node_patterns: Vec<CpSet>,
}

/// Whether the network can reach a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Power {
    /// It answers paging.
    Awake,
    /// It is saving power.
    Asleep {
        /// When it wakes by itself, if it does.
        until: Option<Timestamp>,
        /// Whether the serving node keeps a packet until the SCEF's wait time is up.
        hold: bool,
    },
    /// It is out of coverage, so paging fails.
    Unreachable,
}

impl Device {
    pub(crate) fn new(user: &UserId) -> Option<Self> {
        let subscriber = Subscriber {
            imsi: imsi_of(user)?,
            msisdn: msisdn_of(user),
            external_id: user.as_str().parse().ok(),
        };
        Some(Self {
            subscriber,
            subscribed: true,
            authorized_until: None,
            longest_grant: None,
            node: None,
            whereabouts: Whereabouts::default(),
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

    /// Its state at `now`, by when a timed sleep may have ended.
    pub fn power_at(&self, now: Timestamp) -> Power {
        match self.power {
            Power::Asleep { until: Some(until), .. } if until <= now => Power::Awake,
            power => power,
        }
    }

    /// Wakes the device. Returns whether the serving node owed the SCEF an indication.
    pub(crate) fn wake(&mut self) -> bool {
        self.power = Power::Awake;
        std::mem::take(&mut self.owes_indication)
    }

    /// Takes a downlink. Returns the RDS frame that the device answers with, if any.
    pub(crate) fn receive(&mut self, bytes: Bytes) -> Option<Bytes> {
        if let Some(left) = self.to_lose.checked_sub(1) {
            self.to_lose = left;
            return None;
        }

        let (data, reply) = match &mut self.rds {
            Some(rds) => rds.receive(bytes),
            None => (Some(bytes), None),
        };
        self.received.extend(data);
        while self.remembers_too_much() {
            self.received.pop_front();
        }
        reply
    }

    fn remembers_too_much(&self) -> bool {
        let older_bytes: usize = self.received.iter().rev().skip(1).map(Bytes::len).sum();
        self.received.len() > REMEMBERED || older_bytes > REMEMBERED_BYTES
    }
}

/// An external identifier whose local part is a number is another name for that MSISDN.
fn msisdn_of(user: &UserId) -> Option<Msisdn> {
    user.as_str().split('@').next()?.parse().ok()
}

/// Makes up a device's IMSI, in the test country code 001, from the FNV-1a hash of its name.
///
/// It is the same on every run, so that a host's data outlives a restart of the simulator.
pub(crate) fn imsi_of(user: &UserId) -> Option<Imsi> {
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let name = msisdn_of(user).map_or_else(|| user.to_string(), |msisdn| msisdn.to_string());
    let hash = name.bytes().fold(0xcbf2_9ce4_8422_2325, mix);
    format!("001{:012}", hash % 1_000_000_000_000).parse().ok()
}
