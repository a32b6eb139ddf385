//! The questions that procedures put to the operator's policies. `wit/` is their public form.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::cp::CpSet;
use crate::id::RequestId;
use crate::identity::{PartnerId, UserId};
use crate::is_default;
use crate::meter::{Charge, Exceeded, Meter};
use crate::pfd::Pfd;
use crate::refusal::Refusal;
use crate::time::Timestamp;

/// The operator's judgement. An `Err` is a denial, or the fault of a policy that failed.
pub trait Policy {
    fn authorize(&mut self, case: &Case, operation: Operation<'_>) -> Result<(), Refusal>;

    /// The granted end of a NIDD configuration, where `None` is never.
    fn nidd_duration(
        &mut self,
        case: &Case,
        device: &UserId,
        requested: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal>;

    fn meters(&mut self, case: &Case, packet: Traffic<'_>) -> Result<Vec<Meter>, Refusal>;

    /// The charge that is known already not to fit, if any. Only a commit can say that all do.
    fn foresee(&mut self, _: &[Charge]) -> Option<Exceeded> {
        None
    }

    fn terms(&mut self, case: &Case, device: &UserId) -> Result<Terms, Refusal>;

    fn delivery(&mut self, case: &Case, downlink: Stalled<'_>) -> Result<Handling, Refusal>;

    fn pfd(&mut self, case: &Case, change: PfdChange<'_>) -> Result<PfdRuling, Refusal>;

    /// What is left of the offered sets.
    fn cp_filter(
        &mut self,
        case: &Case,
        device: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal>;

    fn priority(&mut self, case: &Case, procedure: Procedure) -> Result<u8, Refusal>;
}

/// Whose request a question is about.
#[derive(Clone, Debug)]
pub struct Case {
    pub request: RequestId,
    pub now: Timestamp,
    pub partner: PartnerId,
    /// Named facts beyond each question's own fields.
    pub attributes: Vec<(Cow<'static, str>, String)>,
}

impl Case {
    /// Adds an attribute, if there is a value for it.
    pub fn with(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.attributes.extend(value.map(|value| (name.into(), value.to_string())));
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Api {
    Nidd,
    Pfd,
    Cp,
}

impl Api {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nidd => "nidd",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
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
pub struct Stalled<'a> {
    pub device: &'a UserId,
    pub obstacle: Obstacle,
    pub size: u32,
    pub priority: Option<i64>,
    pub maximum_latency: Option<Duration>,
    pub preference: Option<Preference>,
}

/// What becomes of a [`Stalled`] downlink, and how long it may be buffered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    Refuse,
    Wait(Duration),
    Trigger(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PfdOperation {
    Create,
    Update,
    PartialUpdate,
    Remove,
}

#[derive(Clone, Copy, Debug)]
pub struct PfdChange<'a> {
    pub external_id: &'a str,
    pub operation: PfdOperation,
    /// The application's PFDs as they would stand afterwards.
    pub pfds: &'a [Pfd],
    pub allowed_delay: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PfdRuling {
    /// The application's identifier at the PFDF.
    Accept(String),
    DelayTooShort {
        minimum: Duration,
    },
    Refuse {
        reason: String,
    },
}

/// What a request asks for, as far as its rank under overload goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Procedure {
    NiddConfiguration,
    NiddDownlink,
    Pfd,
    Cp,
}

impl Procedure {
    pub fn name(self) -> &'static str {
        match self {
            Self::NiddConfiguration => "nidd-configuration",
            Self::NiddDownlink => "nidd-downlink",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
    }
}
