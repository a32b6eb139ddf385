//! What a simulated device, or the HSS on its behalf, can be told to do.

use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use scef_core::identity::{ExternalId, NodeName, UserId};
use scef_core::network::{
    AuthorizationUpdate, ConnectionAction, Failure, PatternsCancelled, Validity,
};
use scef_core::nidd::rds::Ports;
use scef_core::time::{Timestamp, parse_duration};
use serde::{Deserialize, Serialize};

use crate::{Device, Network, Power, Signal};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, clap::Subcommand)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Order {
    /// Establish a PDN connection
    Attach {
        /// The MME or SGSN to use, if not the first
        #[arg(long)]
        node: Option<NodeName>,
        /// Ask for the Reliable Data Service
        #[arg(long)]
        #[serde(default)]
        rds: bool,
        /// The serving network's limit, in downlinks for six minutes
        #[arg(long, value_name = "COUNT")]
        plmn_rate: Option<u32>,
    },
    /// Release the PDN connection
    Detach,
    /// Move to another MME or SGSN
    Move { node: NodeName },
    /// Save power
    Sleep {
        /// Wake by itself after this long, such as 10m
        #[arg(long = "for", value_name = "DURATION")]
        #[serde(rename = "for")]
        length: Option<String>,
        /// Have the serving node hold a packet for as long as the SCEF will wait
        #[arg(long)]
        #[serde(default)]
        hold: bool,
    },
    /// Wake, and have the serving node tell the SCEF if it has asked
    Wake,
    /// Leave coverage, so that paging fails
    Vanish,
    /// Send an uplink, waking if need be
    Send(Uplink),
    /// Send the last uplink again, as if its acknowledgement had been lost
    Repeat,
    /// Lose the next downlinks on the radio, after the serving node has sent them
    Lose { count: u32 },
    /// Reserve a pair of RDS ports, such as 1-2 for the device's 1 and the SCEF's 2
    Reserve { ports: String, application: String },
    /// Have the HSS add it to a group
    Join { group: ExternalId },
    /// Have the HSS refuse CP sets beyond this many
    LimitPatterns { most: u8 },
    /// Have the HSS drop its CP sets, and tell the SCEF
    CancelPatterns,
    /// Have the HSS revoke its authorization for NIDD
    Revoke,
    /// Have the HSS authorize it for NIDD
    Authorize {
        /// For this long, and not for ever
        #[arg(long = "for", value_name = "DURATION")]
        #[serde(rename = "for")]
        length: Option<String>,
    },
    /// Have the HSS grant NIDD for only so long at a time
    LimitGrants {
        /// Such as 1h
        #[arg(value_name = "DURATION")]
        length: String,
    },
    /// Have the network forget it, without a word to the SCEF
    Forget,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct Uplink {
    pub data: String,
    /// The data is base64, and not text
    #[arg(long)]
    #[serde(default)]
    pub base64: bool,
    /// Send it as MO exception data
    #[arg(long)]
    #[serde(default)]
    pub exception: bool,
    /// Ask for an RDS acknowledgement
    #[arg(long)]
    #[serde(default)]
    pub reliable: bool,
    /// RDS ports, such as 1-2
    #[arg(long)]
    pub ports: Option<String>,
}

impl Order {
    pub const SLEEP: Self = Self::Sleep { length: None, hold: false };

    pub const fn attach(node: Option<NodeName>) -> Self {
        Self::Attach { node, rds: false, plmn_rate: None }
    }

    pub fn send(text: &str) -> Self {
        Self::Send(Uplink { data: text.to_owned(), ..Uplink::default() })
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum OrderError {
    #[error("{0}: {1}")]
    Invalid(&'static str, String),
    #[error("the device is not attached")]
    NotAttached,
    #[error("the simulated network has no room for another device")]
    Full,
    #[error("the SCEF's answer: {0}")]
    Scef(#[from] Failure),
}

impl Network {
    /// Returns once the SCEF has answered whatever the order made the network send.
    pub async fn order(&self, user: &UserId, order: Order) -> Result<(), OrderError> {
        let device = self.with_user(user, |device| device.clone()).ok_or(OrderError::Full)?;
        let imsi = &device.subscriber.imsi;
        let attached = || device.node.clone().ok_or(OrderError::NotAttached);
        let set = |change: &dyn Fn(&mut Device)| self.with_imsi(imsi, change).unwrap_or(());
        match order {
            Order::Attach { node, rds, plmn_rate } => {
                set(&|device| (device.supports_rds, device.plmn_downlink_limit) = (rds, plmn_rate));
                let apn = self.0.apn.clone();
                self.settle_at(imsi, self.node(node)?, ConnectionAction::Establish { apn }).await?;
            }
            Order::Move { node } => {
                attached()?;
                let action = ConnectionAction::Update { reachable: false };
                self.settle_at(imsi, self.node(Some(node))?, action).await?;
            }
            Order::Detach => {
                let node = attached()?;
                set(&|device| device.node = None);
                self.tell(imsi, &node, ConnectionAction::Release).await?;
            }
            Order::Sleep { length, hold } => {
                let until = self.after(length)?;
                set(&|device| device.power = Power::Asleep { until, hold });
            }
            Order::Vanish => set(&|device| device.power = Power::Unreachable),
            Order::Wake => self.rouse(&device).await?,
            Order::Send(uplink) => self.send(&device, &attached()?, uplink).await?,
            Order::Repeat => {
                let last = device
                    .last_uplink
                    .clone()
                    .ok_or_else(|| OrderError::Invalid("action", "it has sent nothing".into()))?;
                self.uplink(imsi, &attached()?, last, false).await?;
            }
            Order::Lose { count } => set(&|device| device.to_lose = count),
            Order::Reserve { ports, application } => {
                let ports = parse_ports(&ports)?;
                let frame = self.with_imsi(imsi, |device| {
                    device.rds.as_mut().map(|rds| rds.reserve(ports, application))
                });
                let frame = frame.flatten().ok_or_else(|| {
                    OrderError::Invalid("ports", "the connection has no RDS".into())
                })?;
                self.uplink(imsi, &attached()?, frame, false).await?;
            }
            Order::Join { group } if device.groups.len() < 16 => {
                set(&|device| device.groups.extend([group.clone()]))
            }
            Order::Join { .. } => {
                return Err(OrderError::Invalid("group", "a device can be in 16 groups".into()));
            }
            Order::LimitPatterns { most } => set(&|device| device.room_for_patterns = most.into()),
            Order::CancelPatterns => {
                set(&|device| (device.patterns, device.node_patterns) = Default::default());
                let news =
                    PatternsCancelled { imsi: Some(imsi.clone()), names: vec![user.clone()] };
                self.0.scef.signal(Signal::PatternsCancelled(news)).await?;
            }
            Order::Revoke => self.grant(&device, Some(Timestamp::from_seconds(1))).await?,
            Order::Authorize { length } => self.grant(&device, self.after(length)?).await?,
            Order::LimitGrants { length } => {
                let length = parse_duration(&length)
                    .map_err(|error| OrderError::Invalid("length", error.to_string()))?;
                set(&|device| device.longest_grant = Some(length));
            }
            Order::Forget => set(&|device| (device.subscribed, device.node) = (false, None)),
        }
        Ok(())
    }

    fn node(&self, named: Option<NodeName>) -> Result<NodeName, OrderError> {
        let node = self
            .0
            .nodes
            .iter()
            .map(|node| &node.name)
            .find(|node| named.as_ref().is_none_or(|named| named == *node));
        node.cloned()
            .ok_or_else(|| OrderError::Invalid("node", "there is no such MME or SGSN".into()))
    }

    fn after(&self, length: Option<String>) -> Result<Option<Timestamp>, OrderError> {
        let length: Option<Duration> = (length.as_deref().map(parse_duration).transpose())
            .map_err(|error| OrderError::Invalid("for", error.to_string()))?;
        Ok(length.map(|length| self.0.clock.now() + length))
    }

    async fn rouse(&self, device: &Device) -> Result<(), Failure> {
        let imsi = &device.subscriber.imsi;
        if let (Some(true), Some(node)) = (self.with_imsi(imsi, Device::wake), &device.node) {
            self.tell(imsi, node, ConnectionAction::Update { reachable: true }).await?;
        }
        self.deliver_trigger(imsi).await
    }

    /// The uplink stands for the indication, unless the node has a packet to report on.
    async fn send(
        &self,
        device: &Device,
        node: &NodeName,
        uplink: Uplink,
    ) -> Result<(), OrderError> {
        let (imsi, ports) =
            (&device.subscriber.imsi, uplink.ports.as_deref().map(parse_ports).transpose()?);
        let data = payload(uplink.data, uplink.base64)?;
        if device.kept.is_some() {
            self.rouse(device).await?;
        }
        let frames = self.with_imsi(imsi, |device| {
            device.wake();
            let frames = device.rds.as_mut().map_or_else(
                || vec![data.clone()],
                |rds| rds.send(data.clone(), uplink.reliable, ports),
            );
            device.last_uplink = frames.last().cloned();
            frames
        });
        for frame in frames.unwrap_or_default() {
            self.uplink(imsi, node, frame, uplink.exception).await?;
        }
        Ok(())
    }

    async fn grant(&self, device: &Device, until: Option<Timestamp>) -> Result<(), Failure> {
        let subscriber = device.subscriber.clone();
        self.with_imsi(&subscriber.imsi, |device| {
            (device.subscribed, device.authorized_until) = (true, until)
        });
        let validity =
            Validity { apn: Some(self.0.apn.clone()), until: until.unwrap_or(Timestamp::MAX) };
        match self
            .0
            .scef
            .signal(Signal::Authorization(AuthorizationUpdate {
                subscriber,
                validities: vec![validity],
            }))
            .await
        {
            // The SCEF had no grant to update.
            Err(Failure::UserUnknown) => Ok(()),
            answer => answer,
        }
    }
}

fn parse_ports(text: &str) -> Result<Ports, OrderError> {
    let ports = text
        .split_once('-')
        .and_then(|(ue, scef)| Ports::new(ue.parse().ok()?, scef.parse().ok()?));
    ports.ok_or_else(|| OrderError::Invalid("ports", "must be from 0-0 to 15-15".into()))
}

fn payload(data: String, base64: bool) -> Result<Bytes, OrderError> {
    let bytes = if base64 { BASE64_STANDARD.decode(data) } else { Ok(data.into_bytes()) };
    match bytes {
        Ok(bytes) if bytes.len() <= usize::from(u16::MAX) => Ok(bytes.into()),
        Ok(_) => Err(OrderError::Invalid("data", "is over 65535 bytes".into())),
        Err(_) => Err(OrderError::Invalid("data", "is not base64".into())),
    }
}
