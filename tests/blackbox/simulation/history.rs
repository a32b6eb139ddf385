//! What the partner, the network and the devices saw.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use scef_core::id::{PacketId, ResourceId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::Options;
use scef_core::nidd::event::Event;
use scef_core::notification::NotificationId;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;

use super::Run;
use super::operator::journal::Journal;

/// How often each kind of thing happened.
pub type Seen = BTreeMap<&'static str, u64>;

/// The answer to a downlink.
#[derive(Clone, Debug)]
pub enum Told {
    Status(PacketId, DeliveryStatus),
    Uncertain,
    Refused(Refusal),
}

/// A downlink as the partner sent it. Its bytes are all its number.
#[derive(Clone, Debug)]
pub struct Sent {
    pub number: u8,
    pub size: usize,
    pub options: Options,
    pub told: Told,
    pub asked_at: Timestamp,
    pub told_at: Timestamp,
}

/// The way that a downlink came to its serving node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    Home,
    Abroad,
    /// From an IWK-SCEF that had not recorded the device's return to its network.
    AbroadUnannounced,
}

/// A downlink that reached the device's application.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub number: u8,
    pub at: Timestamp,
    pub route: Route,
    /// For an I frame: how many RDS links the device had had by then.
    pub link: Option<u32>,
}

#[derive(Debug, Default)]
pub struct DeviceHistory {
    pub sent: Vec<Sent>,
    /// The downlinks that a serving node sent. With RDS, not all of them arrive.
    pub transmitted: Vec<u8>,
    pub arrivals: Vec<Arrival>,
    /// The uplinks that the device may count on, in the order in which it sent them.
    pub acknowledged: Vec<u8>,
    /// The uplinks in UI frames, each time that a host took one up or finished with it.
    pub heard: Vec<u8>,
    pub abroad: Abroad,
}

/// What passed through the IWK-SCEF for one device.
#[derive(Debug, Default)]
pub struct Abroad {
    /// TDRs that a visited node answered with success.
    pub downlinks: usize,
    /// ODRs that the home SCEF answered with success, by their fingerprints.
    pub uplinks: Vec<u64>,
    pub handed_back: Vec<PacketId>,
    /// The downlinks that it kept, each with the time at which the home SCEF heard so.
    pub kept: Vec<(u8, Timestamp)>,
}

#[derive(Debug, Default)]
pub struct GroupHistory {
    pub configuration: Option<ResourceId>,
    /// When the partner first asked to delete it.
    pub deleted_at: Option<Timestamp>,
    pub sent: Vec<Sent>,
}

#[derive(Debug)]
pub struct Notified {
    pub id: NotificationId,
    pub event: Event,
    pub at: Timestamp,
}

#[derive(Default)]
pub struct History {
    pub devices: Vec<DeviceHistory>,
    pub group: GroupHistory,
    pub journal: Journal,
    /// In order of arrival, with their repeats.
    pub notifications: Vec<Notified>,
    /// Those that were sent again after they had been abandoned, and so may be out of order.
    pub abandoned: Vec<NotificationId>,
    /// The partner can now read every uplink.
    pub is_server_mended: bool,
    /// The times from and until which a fault may have hidden a delivery from an SCEF.
    pub doubts: Vec<(Timestamp, Timestamp)>,
    /// What was seen to be wrong as it happened.
    pub flaws: Vec<String>,
    pub seen: Seen,
}

impl History {
    pub fn new(population: usize) -> Self {
        let devices = (0..population).map(|_| DeviceHistory::default()).collect();
        Self { devices, ..Self::default() }
    }
}

impl Run {
    /// Prints a line if `SCEF_TRACE` is set.
    pub fn trace(&self, line: fmt::Arguments<'_>) {
        if self.tracing {
            println!("{:9.3} {line}", self.clock.now().since(self.plan.start()).as_secs_f64());
        }
    }

    pub fn saw(&self, case: &'static str) {
        self.trace(format_args!("{case}"));
        *self.history.lock().seen.entry(case).or_default() += 1;
    }

    /// A fault after which an SCEF may not know whether a packet was delivered.
    pub fn doubt(&self, fault: &'static str, lasting: Duration) {
        self.saw(fault);
        let now = self.clock.now();
        self.history.lock().doubts.push((now, now + lasting));
    }

    pub fn record<T>(&self, device: usize, write: impl FnOnce(&mut DeviceHistory) -> T) -> T {
        write(&mut self.history.lock().devices[device])
    }
}
