//! A configuration's settings for the Reliable Data Service (RDS), and its RDS ports.

use serde::{Deserialize, Serialize};

use crate::nidd::rds::Ports;
use crate::time::Timestamp;

/// The T8 feature by which only known ports are accepted (TS 29.122 clause 5.6.4).
pub const VERIFICATION: u32 = 1 << 4;

/// The T8 feature by which ports can be reserved and released (TS 29.122 clause 5.6.4).
pub const DYNAMIC_PORTS: u32 = 1 << 5;

/// A partner's Reliable Data Service Configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RdsConfiguration {
    /// Whether downlinks are acknowledged, unless they say otherwise.
    pub reliable: Option<bool>,
    /// The ports that were given with the configuration.
    pub static_ports: Vec<Ports>,
    /// The ports that the partner or the device has reserved since.
    pub reservations: Vec<Reservation>,
    /// What the device has been asked, and has yet to answer.
    pub(crate) inquiries: Vec<Inquiry>,
}

/// A pair of ports that is reserved for an application.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reservation {
    /// The ports.
    pub ports: Ports,
    /// The application's id.
    pub application: String,
    /// Whether the device reserved them, and not the partner.
    pub by_device: bool,
    /// Whether the device is only told of the reservation, and not asked to agree.
    pub skip_inquiry: bool,
}

/// A MANAGE_PORT command that the device has yet to answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Inquiry {
    pub about: Reservation,
    /// Whether the reservation is to be released, and not made.
    pub release: bool,
    pub until: Timestamp,
}

impl RdsConfiguration {
    /// A configuration with no reservations.
    pub fn new(reliable: Option<bool>, static_ports: Vec<Ports>) -> Self {
        Self { reliable, static_ports, ..Self::default() }
    }

    pub(crate) fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    /// The static ports, and then the reserved ones.
    pub(crate) fn ports(&self) -> impl Iterator<Item = Ports> {
        self.static_ports
            .iter()
            .copied()
            .chain(self.reservations.iter().map(|reservation| reservation.ports))
    }

    /// Adds a reservation, in place of any other of the same ports.
    pub(crate) fn reserve(&mut self, reservation: Reservation) {
        self.release(reservation.ports);
        self.reservations.push(reservation);
    }

    /// Removes the reservation of `ports`, if there is one.
    pub(crate) fn release(&mut self, ports: Ports) {
        self.reservations.retain(|reservation| reservation.ports != ports);
    }

    /// When the first inquiry times out.
    pub(crate) fn due(&self) -> Option<Timestamp> {
        self.inquiries.iter().map(|inquiry| inquiry.until).min()
    }
}
