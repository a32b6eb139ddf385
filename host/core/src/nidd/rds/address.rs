//! The two ends of an RDS link.

use serde::{Deserialize, Serialize};

/// One end of a PDN connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The device.
    Ue,
    /// The SCEF.
    Network,
}

/// The ports of a pair of applications, each from 0 to 15.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ports {
    /// The device's port.
    pub ue: u8,
    /// The SCEF's port.
    pub scef: u8,
}

impl Ports {
    /// A pair of ports, or `None` if either is out of range.
    pub fn new(ue: u16, scef: u16) -> Option<Self> {
        let port = |number: u16| u8::try_from(number).ok().filter(|port| *port < 16);
        Some(Self { ue: port(ue)?, scef: port(scef)? })
    }
}
