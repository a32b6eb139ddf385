//! The questions that procedures put to the operator's policies. `wit/` is their public form.

pub(crate) mod cp;
pub(crate) mod pfd;

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::cp::CpSet;
pub use self::pfd::{PfdChange, PfdOperation, PfdRuling};
use crate::api::{Api, Procedure};
use crate::id::RequestId;
use crate::identity::{PartnerId, UserId};
use crate::is_default;
use crate::meter::{Account, Exceeded, Tariff, Usage};
use crate::refusal::Refusal;
use crate::time::Timestamp;

/// A subscriber may have several external identifiers (TS 23.682 clause 4.6.2), but seldom many.
pub(crate) const MAX_NAMES: usize = 16;

/// The operator's policies. An `Err` is a denial, or the fault of a policy that failed.
pub trait Policy {
    /// Decides whether the partner may perform an operation.
    fn authorize(
        &mut self,
        context: &RequestContext,
        operation: Operation<'_>,
    ) -> Result<(), Refusal>;

    /// The granted end of a NIDD configuration, where `None` is never.
    fn nidd_duration(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        requested: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal>;

    /// The quotas and rates that a packet counts against.
    fn meters(&mut self, context: &RequestContext, packet: Traffic<'_>) -> Result<Tariff, Refusal>;

    /// An account's usage, if that is known without waiting.
    ///
    /// This lets a packet that is over a full meter be refused without a commit. It promises
    /// nothing, since only a commit can tell that all the charges fit.
    fn peek_usage(&mut self, _: &Account) -> Option<Usage> {
        None
    }

    /// Is told that the tariff which it has just given has no room for the packet.
    fn note_exceeded(&mut self, _: &Exceeded) {}

    /// The packet size, rate control and services that a device's connection gets.
    fn terms(&mut self, context: &RequestContext, device: &UserId) -> Result<Terms, Refusal>;

    /// Decides what becomes of a downlink that cannot be sent now.
    fn delivery(
        &mut self,
        context: &RequestContext,
        downlink: BlockedDownlink<'_>,
    ) -> Result<Handling, Refusal>;

    /// Decides on a change to one application's PFDs.
    fn pfd(
        &mut self,
        context: &RequestContext,
        change: PfdChange<'_>,
    ) -> Result<PfdRuling, Refusal>;

    /// Filters and changes the offered CP sets, and returns those that may be provisioned.
    fn cp_filter(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal>;

    /// The rank of a request under overload. A higher rank is served first.
    fn priority(&mut self, context: &RequestContext, procedure: Procedure) -> Result<u8, Refusal>;
}

/// Whose request a question is about.
#[derive(Clone, Debug)]
pub struct RequestContext {
    /// The request's id.
    pub request: RequestId,
    /// The time of the transaction.
    pub now: Timestamp,
    /// The partner that the request is from or for.
    pub partner: PartnerId,
    /// Named facts beyond each question's own fields.
    pub attributes: Vec<(Cow<'static, str>, String)>,
}

impl RequestContext {
    /// A context with no attributes.
    pub fn new(request: RequestId, now: Timestamp, partner: PartnerId) -> Self {
        Self { request, now, partner, attributes: Vec::new() }
    }

    /// Adds an attribute, if there is a value for it.
    pub fn with(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.attributes.extend(value.map(|value| (name.into(), value.to_string())));
        self
    }

    /// Adds those of a device's `names` that are not its `own`, if there are any.
    pub fn with_other_names<'a>(
        self,
        own: &UserId,
        names: impl IntoIterator<Item = &'a UserId>,
    ) -> Self {
        let mut others = Vec::new();
        for name in names.into_iter().map(UserId::as_str) {
            if name != own.as_str() && !others.contains(&name) && others.len() < MAX_NAMES {
                others.push(name);
            }
        }
        self.with(attribute::OTHER_NAMES, (!others.is_empty()).then(|| others.join(" ")))
    }

    /// The value of an attribute, if the context has it.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// Whether the question is about a packet that was accepted earlier, and is about to leave.
    pub fn is_recheck(&self) -> bool {
        self.attribute(attribute::RECHECK).is_some()
    }
}

/// The names of the attributes that the host reads itself. `docs/wit.md` lists them all.
pub mod attribute {
    /// A member's own name, when the question's device is its group.
    pub const MEMBER: &str = "member";
    /// The device's further names, separated by spaces.
    pub const OTHER_NAMES: &str = "other-names";
    /// See [`RequestContext::is_recheck`](super::RequestContext::is_recheck).
    pub const RECHECK: &str = "recheck";
}

/// What an [`Operation`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verb {
    /// Creates a resource.
    Create,
    /// Reads or lists resources.
    Read,
    /// Changes a resource.
    Update,
    /// Deletes a resource.
    Delete,
    /// Sends a packet to a device.
    Downlink,
    /// Receives a packet from a device.
    Uplink,
}

/// Something that the policies must authorize.
#[derive(Clone, Copy, Debug)]
pub struct Operation<'a> {
    /// The API that the operation belongs to.
    pub api: Api,
    /// What is done.
    pub verb: Verb,
    /// The device or group, if the operation is about one.
    pub device: Option<&'a UserId>,
}

impl<'a> Operation<'a> {
    /// A NIDD operation on a device or group.
    pub fn nidd(verb: Verb, device: &'a UserId) -> Self {
        Self { api: Api::Nidd, verb, device: Some(device) }
    }
}

/// Which way a packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// From the partner to the device: mobile terminated.
    Downlink,
    /// From the device to the partner: mobile originated.
    Uplink,
}

/// A packet, as far as a policy may know it.
#[derive(Clone, Copy, Debug)]
pub struct Traffic<'a> {
    /// The partner's name for the device.
    pub device: &'a UserId,
    /// Which way the packet goes.
    pub direction: Direction,
    /// The size of its data, in bytes.
    pub size: u32,
    /// Whether the device sent it as an exception report.
    pub exception_data: bool,
}

/// The time units of APN rate control (TS 24.008 clause 10.5.6.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Period {
    /// One minute.
    Minute,
    /// One hour.
    Hour,
    /// One day.
    Day,
    /// One week.
    Week,
}

/// A limit of APN rate control.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allowance {
    /// The packets that are allowed in each period.
    pub messages: u32,
    /// The period.
    pub per: Period,
}

/// What a device is told when it connects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terms {
    /// The largest packet, in bytes.
    pub max_packet_size: u16,
    /// The limit on uplinks, if any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub uplink_rate: Option<Allowance>,
    /// The limit on downlinks, if any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub downlink_rate: Option<Allowance>,
    /// The exception reports that are allowed beyond the limit on uplinks.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exception_rate: Option<Allowance>,
    /// Whether the connection may use the Reliable Data Service.
    pub reliable_data_service: bool,
}

impl Default for Terms {
    fn default() -> Self {
        // The largest link MTU that TS 23.060 annex C expects to pass unfragmented.
        Self {
            max_packet_size: 1358,
            uplink_rate: None,
            downlink_rate: None,
            exception_rate: None,
            reliable_data_service: true,
        }
    }
}

/// Why a downlink cannot go now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Obstacle {
    /// The device has no PDN connection.
    NoBearer,
    /// The device has a connection, but cannot be reached for now.
    Asleep,
}

/// The partner's PDN Connection Establishment Option.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Preference {
    /// Buffer the packet until the device connects.
    Wait,
    /// Answer with an error.
    Refuse,
    /// Trigger the device, so that it connects.
    Trigger,
}

/// A downlink that cannot go now.
#[derive(Clone, Copy, Debug)]
pub struct BlockedDownlink<'a> {
    /// The partner's name for the device.
    pub device: &'a UserId,
    /// Why the packet cannot be sent.
    pub obstacle: Obstacle,
    /// The size of its data, in bytes.
    pub size: u32,
    /// The priority that the partner gave it.
    pub priority: Option<i64>,
    /// The longest that the partner wants it buffered.
    pub maximum_latency: Option<Duration>,
    /// What the partner wants done if the device has no connection.
    pub preference: Option<Preference>,
}

/// What becomes of a [`BlockedDownlink`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    /// The packet is refused.
    Refuse,
    /// The packet is buffered for at most this long.
    Wait(Duration),
    /// The device is triggered, and the packet is buffered for at most this long.
    Trigger(Duration),
}
