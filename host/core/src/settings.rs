//! The `[nidd]` section of the configuration: protocol timers, and the bounds that protect the
//! host. Business rules are not here; they come from policies.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use crate::identity::{Apn, excerpt};
use crate::network::Plmn;
use crate::time::written;

/// The protocol timers and the host's limits, as procedures see them.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The APN that devices connect to. Without one, any APN is served, and none is named to the HSS.
    pub apn: Option<Apn>,
    /// How long the serving node may take over a downlink: its SCEF-Wait-Time.
    #[serde(with = "written")]
    pub wait_time: Duration,
    /// How long the answer to an uplink waits for the partner's acknowledgement.
    #[serde(with = "written")]
    pub uplink_wait: Duration,
    /// The longest that a packet is buffered, whatever a policy says.
    #[serde(with = "written")]
    pub max_buffer_time: Duration,
    /// Packets that one partner may have waiting for one device.
    pub max_buffered_packets: usize,
    /// Configurations that one partner may have for one device.
    pub max_configurations: usize,
    /// The most devices that a group's configuration may have.
    pub max_group_members: usize,
    /// The networks in which a device is not roaming, besides the one that its IMSI begins with.
    #[serde(deserialize_with = "networks")]
    pub home_networks: Vec<Plmn>,
    /// The longest that a request to the HSS, the SMS-SC or the PFDF takes. Set from their sections.
    #[serde(skip)]
    pub network_timeout: Duration,
    /// Whether the HSS is asked who a name is before CP sets are provisioned. Set from `[cp]`.
    #[serde(skip)]
    pub resolve_cp_names: bool,
    /// Resources that one partner may have in one API. Set from `[t8]`.
    #[serde(skip)]
    pub max_resources: u64,
    /// How notifications are retried. Set from the `[notifications]` section.
    #[serde(skip)]
    pub retries: Retries,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            apn: None,
            wait_time: Duration::from_secs(10),
            uplink_wait: Duration::from_secs(2),
            max_buffer_time: Duration::from_hours(30 * 24),
            max_buffered_packets: 256,
            max_configurations: 32,
            max_group_members: 10_000,
            home_networks: Vec::new(),
            network_timeout: Duration::from_secs(5),
            resolve_cp_names: false,
            max_resources: 10_000_000,
            retries: Retries::default(),
        }
    }
}

fn networks<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Plmn>, D::Error> {
    let check = |code: String| {
        if (5..=6).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(Plmn(code));
        }
        let code = excerpt(&code);
        Err(de::Error::custom(format_args!("{code:?} is not an MCC and an MNC, such as \"00101\"")))
    };
    Vec::deserialize(from)?.into_iter().map(check).collect()
}

/// How notifications are retried.
#[derive(Clone, Debug)]
pub struct Retries {
    /// The time allowed for one attempt.
    pub timeout: Duration,
    /// The limit of the back-off between attempts.
    pub longest_pause: Duration,
    /// The age at which a notification that fails again is abandoned.
    pub give_up_after: Duration,
    /// Notifications that may wait for one resource, before its new traffic is refused.
    pub max_queued: usize,
    /// How long an abandoned notification can be fetched and sent again.
    pub keep_abandoned_for: Duration,
    /// Abandoned notifications that one partner may have. Any more stay in their queues.
    pub max_abandoned: usize,
}

impl Default for Retries {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(5),
            longest_pause: Duration::from_secs(60),
            give_up_after: Duration::from_hours(24),
            max_queued: 10_000,
            keep_abandoned_for: Duration::from_hours(30 * 24),
            max_abandoned: 100_000,
        }
    }
}
