//! What a simulated device, or the HSS on its behalf, can be told to do.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use scef_core::cp::messages::PatternsCancelled;
use scef_core::identity::{ExternalId, NodeName, UserId};
use scef_core::network::Failure;
use scef_core::nidd::messages::{AuthorizationUpdate, ConnectionAction, Validity};
use scef_core::nidd::rds::Ports;
use scef_core::time::{Timestamp, parse_duration};
use serde::{Deserialize, Serialize};

use crate::apis::Signal;
use crate::device::{Device, Power};
use crate::network::Network;
use crate::roaming::{Place, VISITED_PLMN};
use crate::serving_node::UplinkCause;

const MAX_GROUPS: usize = 16;

// The doc comments of `Order` and `Uplink` are the help of `scef sim`, and go into `docs/cli.md`.
#[expect(missing_docs, reason = "what has no help text has no doc comment")]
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
        /// Go to this network first, as with `roam`
        #[arg(long)]
        plmn: Option<String>,
        /// Change to this radio type first, as with `radio`
        #[arg(long)]
        rat: Option<String>,
    },
    /// Release the PDN connection
    Detach,
    /// Move to another MME or SGSN
    Move { node: NodeName },
    /// Go to another network. A device that is detached or asleep stays so, and the SCEF learns of the move when it attaches or wakes
    Roam {
        /// The network's MCC and MNC, or `home` for 00101
        #[arg(default_value = VISITED_PLMN)]
        #[serde(default = "visited_plmn")]
        plmn: String,
    },
    /// Change to another radio type. The SCEF learns of it as it does of a move
    Radio {
        /// Such as nb-iot, lte-m, eutran, utran or geran
        rat: String,
    },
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

#[expect(missing_docs, reason = "what has no help text has no doc comment")]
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
    /// Sleep until the next order to wake, with no packet held at the serving node.
    pub const SLEEP: Self = Self::Sleep { length: None, hold: false };

    /// Attach through the first node, and ask for the Reliable Data Service.
    pub const ATTACH_WITH_RDS: Self =
        Self::Attach { node: None, rds: true, plmn_rate: None, plmn: None, rat: None };

    /// Attach through `node`, or the first node, without RDS or a rate limit.
    pub const fn attach(node: Option<NodeName>) -> Self {
        Self::Attach { node, rds: false, plmn_rate: None, plmn: None, rat: None }
    }

    /// Go to the network with this code, or `home`.
    pub fn roam(plmn: &str) -> Self {
        Self::Roam { plmn: plmn.to_owned() }
    }

    /// Send `text` as an ordinary uplink.
    pub fn send(text: &str) -> Self {
        Self::Send(Uplink { data: text.to_owned(), ..Uplink::default() })
    }
}

fn visited_plmn() -> String {
    VISITED_PLMN.to_owned()
}

/// Why an order was not carried out.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum OrderError {
    /// This member of the order is wrong, for this reason.
    #[error("{0}: {1}")]
    Invalid(&'static str, String),
    /// The order needs a PDN connection.
    #[error("the device is not attached")]
    NotAttached,
    /// The device is new, and the network is at its limit.
    #[error("the simulated network has no room for another device")]
    Full,
    /// The SCEF refused the request that the order led to.
    #[error("the SCEF's answer: {0}")]
    Scef(#[from] Failure),
}

impl Network {
    /// Carries out an order, and returns once the SCEF has answered whatever the network sent it.
    pub async fn order(&self, user: &UserId, order: Order) -> Result<(), OrderError> {
        let device = self.with_user(user, |device| device.clone()).ok_or(OrderError::Full)?;
        let imsi = &device.subscriber.imsi;
        let serving_node = || device.node.clone().ok_or(OrderError::NotAttached);
        let update = |change: &dyn Fn(&mut Device)| self.with_imsi(imsi, change).unwrap_or(());

        match order {
            Order::Attach { node, rds, plmn_rate, plmn, rat } => {
                let place = Place::parse(plmn.as_deref(), rat.as_deref())?;
                let node = self.enter(imsi, node, place)?;
                update(&|device| {
                    device.supports_rds = rds;
                    device.plmn_downlink_limit = plmn_rate;
                });
                let action = ConnectionAction::Establish { apn: self.shared.apn.clone() };
                self.connect_through(imsi, node, action).await?;
            }
            Order::Move { node } => {
                serving_node()?;
                let action = ConnectionAction::Update { reachable: false };
                let node = self.enter(imsi, Some(node), Place::default())?;
                self.connect_through(imsi, node, action).await?;
            }
            Order::Roam { plmn } => self.go_to(user, Place::parse(Some(&plmn), None)?).await?,
            Order::Radio { rat } => self.go_to(user, Place::parse(None, Some(&rat))?).await?,
            Order::Detach => {
                let node = serving_node()?;
                update(&|device| device.node = None);
                self.send_connection_request(imsi, &node, ConnectionAction::Release).await?;
            }
            Order::Sleep { length, hold } => {
                let until = self.time_after(length)?;
                update(&|device| device.power = Power::Asleep { until, hold });
                self.schedule_report(imsi);
            }
            Order::Vanish => update(&|device| device.power = Power::Unreachable),
            Order::Wake => self.wake(&device).await?,
            Order::Send(uplink) => self.send(&device, uplink).await?,
            Order::Repeat => {
                let last = device.last_uplink.clone();
                let last = last.ok_or_else(|| invalid("action", "it has sent nothing"))?;
                self.uplink(imsi, &self.uplink_node(&device).await?, last, UplinkCause::Normal)
                    .await?;
            }
            Order::Lose { count } => update(&|device| device.to_lose = count),
            Order::Reserve { ports, application } => {
                let ports = parse_ports(&ports)?;
                let frame = self.with_imsi(imsi, |device| {
                    device.rds.as_mut().map(|rds| rds.reserve(ports, application))
                });
                let frame =
                    frame.flatten().ok_or_else(|| invalid("ports", "the connection has no RDS"))?;
                self.uplink(imsi, &self.uplink_node(&device).await?, frame, UplinkCause::Normal)
                    .await?;
            }
            Order::Join { group } => {
                if device.groups.len() >= MAX_GROUPS {
                    return Err(invalid(
                        "group",
                        format!("a device can be in {MAX_GROUPS} groups"),
                    ));
                }
                update(&|device| device.groups.extend([group.clone()]));
            }
            Order::LimitPatterns { most } => {
                update(&|device| device.room_for_patterns = most.into());
            }
            Order::CancelPatterns => {
                update(&|device| {
                    device.patterns.clear();
                    device.node_patterns.clear();
                });
                let cancelled =
                    PatternsCancelled { imsi: Some(imsi.clone()), names: vec![user.clone()] };
                self.shared.scef.signal(Signal::PatternsCancelled(cancelled)).await?;
            }
            // An authorization is revoked by moving its end into the past.
            Order::Revoke => {
                self.authorize_until(&device, Some(Timestamp::from_seconds(1))).await?
            }
            Order::Authorize { length } => {
                self.authorize_until(&device, self.time_after(length)?).await?;
            }
            Order::LimitGrants { length } => {
                let length = parse_duration(&length).map_err(|error| invalid("length", error))?;
                update(&|device| device.longest_grant = Some(length));
            }
            Order::Forget => update(&|device| {
                device.subscribed = false;
                device.node = None;
            }),
        }
        Ok(())
    }

    /// The end of an order's `for`, counted from now.
    fn time_after(&self, length: Option<String>) -> Result<Option<Timestamp>, OrderError> {
        let Some(length) = length else { return Ok(None) };
        let length = parse_duration(&length).map_err(|error| invalid("for", error))?;
        Ok(Some(self.shared.clock.now() + length))
    }

    /// Wakes a device, tells the SCEF if it is owed an indication, and delivers any trigger.
    async fn wake(&self, device: &Device) -> Result<(), Failure> {
        let imsi = &device.subscriber.imsi;
        if device.whereabouts.is_unreported {
            self.with_imsi(imsi, |device| device.power = Power::Awake);
            self.report_move(imsi).await?;
        }
        let owed_indication = self.with_imsi(imsi, Device::wake).unwrap_or(false);
        if owed_indication && let Some(node) = &device.node {
            let action = ConnectionAction::Update { reachable: true };
            self.send_connection_request(imsi, node, action).await?;
        }
        self.deliver_trigger(imsi).await
    }

    /// The node that takes a device's uplink. A device that has moved in its sleep registers first.
    async fn uplink_node(&self, device: &Device) -> Result<NodeName, OrderError> {
        if device.whereabouts.is_unreported && device.node.is_some() {
            self.wake(device).await?;
        }
        let node = self.with_imsi(&device.subscriber.imsi, |device| device.node.clone());
        node.flatten().ok_or(OrderError::NotAttached)
    }

    async fn send(&self, device: &Device, uplink: Uplink) -> Result<(), OrderError> {
        let imsi = &device.subscriber.imsi;
        let ports = uplink.ports.as_deref().map(parse_ports).transpose()?;
        let data = uplink.payload()?;
        let node = &self.uplink_node(device).await?;

        // An uplink itself shows that the device is reachable, so a separate indication is sent only
        // if the node has a packet to report on.
        if device.kept.is_some() {
            self.wake(device).await?;
        }
        let frames = self.with_imsi(imsi, |device| {
            device.wake();
            let frames = match &mut device.rds {
                Some(rds) if uplink.reliable => rds.send_acknowledged(data, ports),
                Some(rds) => vec![rds.send_unacknowledged(data, ports)],
                None => vec![data],
            };
            device.last_uplink = frames.last().cloned();
            frames
        });

        let cause = if uplink.exception { UplinkCause::Exception } else { UplinkCause::Normal };
        for frame in frames.unwrap_or_default() {
            self.uplink(imsi, node, frame, cause).await?;
        }
        Ok(())
    }

    /// Has the HSS set the end of a device's authorization for NIDD, and tell the SCEF.
    async fn authorize_until(
        &self,
        device: &Device,
        until: Option<Timestamp>,
    ) -> Result<(), Failure> {
        let subscriber = device.subscriber.clone();
        self.with_imsi(&subscriber.imsi, |device| {
            device.subscribed = true;
            device.authorized_until = until;
        });

        let validity =
            Validity { apn: Some(self.shared.apn.clone()), until: until.unwrap_or(Timestamp::MAX) };
        let update = AuthorizationUpdate { subscriber, validities: vec![validity] };
        match self.shared.scef.signal(Signal::Authorization(update)).await {
            // The SCEF had no grant to update.
            Err(Failure::UserUnknown) => Ok(()),
            answer => answer,
        }
    }
}

impl Uplink {
    fn payload(&self) -> Result<Bytes, OrderError> {
        let bytes = if self.base64 {
            BASE64_STANDARD.decode(&self.data).map_err(|_| invalid("data", "is not base64"))?
        } else {
            self.data.clone().into_bytes()
        };
        if bytes.len() > usize::from(u16::MAX) {
            return Err(invalid("data", "is over 65535 bytes"));
        }
        Ok(bytes.into())
    }
}

fn parse_ports(text: &str) -> Result<Ports, OrderError> {
    let ports = text
        .split_once('-')
        .and_then(|(ue, scef)| Ports::new(ue.parse().ok()?, scef.parse().ok()?));
    ports.ok_or_else(|| invalid("ports", "must be from 0-0 to 15-15"))
}

pub(crate) fn invalid(member: &'static str, reason: impl ToString) -> OrderError {
    OrderError::Invalid(member, reason.to_string())
}
