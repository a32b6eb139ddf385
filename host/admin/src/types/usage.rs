//! Totals of delivered traffic.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// Asks for a page of totals.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct UsageQuery {
    /// The last name on the previous page, as in that page's `Link` header.
    pub after: Option<String>,
    /// The size of the page.
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    pub limit: Option<usize>,
}

/// The totals of all of a partner's devices.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Total {
    /// The partner. At an IWK-SCEF it is a home realm.
    pub partner: String,
    /// What has been delivered.
    #[serde(flatten)]
    pub traffic: Traffic,
}

/// The totals of one device.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DeviceTotal {
    /// The partner that pays for the device. At an IWK-SCEF it is a home realm.
    pub partner: String,
    /// The device's name. At an IWK-SCEF it is an IMSI.
    pub device: String,
    /// What has been delivered.
    #[serde(flatten)]
    pub traffic: Traffic,
}

/// What has been delivered since the first start.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Traffic {
    /// The number of downlink packets.
    pub downlink_messages: u64,
    /// Their size in all.
    pub downlink_bytes: u64,
    /// The number of uplink packets.
    pub uplink_messages: u64,
    /// Their size in all.
    pub uplink_bytes: u64,
    /// The sum of the MO Exception Data Counters.
    pub exception_count: u64,
}

impl From<scef_accounting::Total> for Total {
    fn from(total: scef_accounting::Total) -> Self {
        Self { traffic: Traffic::from(&total), partner: total.partner }
    }
}

impl From<scef_accounting::Total> for DeviceTotal {
    fn from(total: scef_accounting::Total) -> Self {
        let traffic = Traffic::from(&total);
        Self { partner: total.partner, device: total.device.unwrap_or_default(), traffic }
    }
}

impl From<&scef_accounting::Total> for Traffic {
    fn from(total: &scef_accounting::Total) -> Self {
        Self {
            downlink_messages: total.downlink_messages,
            downlink_bytes: total.downlink_bytes,
            uplink_messages: total.uplink_messages,
            uplink_bytes: total.uplink_bytes,
            exception_count: total.exception_count,
        }
    }
}
