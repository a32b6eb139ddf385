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
use crate::meter::{Charge, Exceeded, Meter};
use crate::refusal::Refusal;
use crate::time::Timestamp;

/// The operator's judgement. An `Err` is a denial, or the fault of a policy that failed.
pub trait Policy {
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

    fn meters(
        &mut self,
        context: &RequestContext,
        packet: Traffic<'_>,
    ) -> Result<Vec<Meter>, Refusal>;

    /// The charge that is known already not to fit, if any. Only a commit can say that all do.
    fn precheck_charges(&mut self, _: &[Charge]) -> Option<Exceeded> {
        None
    }

    fn terms(&mut self, context: &RequestContext, device: &UserId) -> Result<Terms, Refusal>;

    fn delivery(
        &mut self,
        context: &RequestContext,
        downlink: BlockedDownlink<'_>,
    ) -> Result<Handling, Refusal>;

    fn pfd(
        &mut self,
        context: &RequestContext,
        change: PfdChange<'_>,
    ) -> Result<PfdRuling, Refusal>;

    /// What is left of the offered sets.
    fn cp_filter(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal>;

    fn priority(&mut self, context: &RequestContext, procedure: Procedure) -> Result<u8, Refusal>;
}

/// Whose request a question is about.
#[derive(Clone, Debug)]
pub struct RequestContext {
    pub request: RequestId,
    pub now: Timestamp,
    pub partner: PartnerId,
    /// Named facts beyond each question's own fields.
    pub attributes: Vec<(Cow<'static, str>, String)>,
}

impl RequestContext {
    /// Adds an attribute, if there is a value for it.
    pub fn with(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.attributes.extend(value.map(|value| (name.into(), value.to_string())));
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verb {
    Create,
    Read,
    Update,
    Delete,
    Downlink,
    Uplink,
}

/// Something that needs the operator's leave.
#[derive(Clone, Copy, Debug)]
pub struct Operation<'a> {
    pub api: Api,
    pub verb: Verb,
    pub device: Option<&'a UserId>,
}

impl<'a> Operation<'a> {
    pub fn nidd(verb: Verb, device: &'a UserId) -> Self {
        Self { api: Api::Nidd, verb, device: Some(device) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Downlink,
    Uplink,
}

/// A packet, as far as a policy may know it.
#[derive(Clone, Copy, Debug)]
pub struct Traffic<'a> {
    pub device: &'a UserId,
    pub direction: Direction,
    pub size: u32,
    pub exception_data: bool,
}

/// The time units of APN rate control (TS 24.008 clause 10.5.6.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Period {
    Minute,
    Hour,
    Day,
    Week,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allowance {
    pub messages: u32,
    pub per: Period,
}

/// What a device is told when it connects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terms {
    pub max_packet_size: u16,
    #[serde(default, skip_serializing_if = "is_default")]
    pub uplink_rate: Option<Allowance>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub downlink_rate: Option<Allowance>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub exception_rate: Option<Allowance>,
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
    NoBearer,
    Asleep,
}

/// The partner's PDN Connection Establishment Option.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Preference {
    Wait,
    Refuse,
    Trigger,
}

/// A downlink that cannot go now.
#[derive(Clone, Copy, Debug)]
pub struct BlockedDownlink<'a> {
    pub device: &'a UserId,
    pub obstacle: Obstacle,
    pub size: u32,
    pub priority: Option<i64>,
    pub maximum_latency: Option<Duration>,
    pub preference: Option<Preference>,
}

/// What becomes of a [`BlockedDownlink`] downlink, and how long it may be buffered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    Refuse,
    Wait(Duration),
    Trigger(Duration),
}
