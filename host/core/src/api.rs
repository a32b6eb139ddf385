//! The names of the T8 APIs, as records, metrics and policies spell them.

use serde::{Deserialize, Serialize};

/// A T8 API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Api {
    /// Non-IP Data Delivery.
    Nidd,
    /// Packet Flow Description management.
    Pfd,
    /// Communication Pattern parameters provisioning.
    Cp,
}

impl Api {
    /// Every API.
    pub const ALL: &[Self] = &[Self::Nidd, Self::Pfd, Self::Cp];

    /// The API's name in metrics and logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Nidd => "nidd",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
    }
}

/// The kinds of request that policies rank under overload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Procedure {
    /// A request about a NIDD configuration.
    NiddConfiguration,
    /// A request about a downlink packet.
    NiddDownlink,
    /// Any PFD management request.
    Pfd,
    /// Any CP provisioning request.
    Cp,
}

impl Procedure {
    /// Every procedure.
    pub const ALL: &[Self] = &[Self::NiddConfiguration, Self::NiddDownlink, Self::Pfd, Self::Cp];

    /// The procedure's name in metrics and logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::NiddConfiguration => "nidd-configuration",
            Self::NiddDownlink => "nidd-downlink",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
    }
}
