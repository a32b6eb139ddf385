//! Questions and answers as data, so that they can be logged, compared and asked again.

use scef_core::api::{Api, Procedure};
use scef_core::cp::CpSet;
use scef_core::identity::UserId;
use scef_core::meter::Tariff;
use scef_core::pfd::Pfd;
use scef_core::policy::{
    Direction, Handling, Obstacle, PfdOperation, PfdRuling, Preference, Terms, Verb,
};
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::text::{DurationText, UserIdText};

/// Something that the host asks the policies. Each variant is one function of `wit/`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Question {
    /// May the partner do this?
    Authorize {
        /// The API that is being used.
        api: Api,
        /// What the partner wants to do.
        action: Verb,
        /// The device or group that the operation is about, if it is about one.
        device: Option<UserIdText>,
    },
    /// Until when may a NIDD configuration last?
    NiddDuration {
        /// The configuration's device or group.
        device: UserIdText,
        /// The end that the partner asked for. `None` asks for no end.
        requested: Option<Timestamp>,
    },
    /// Which meters does this packet count against?
    Meters {
        /// The device or group that the packet is to or from.
        device: UserIdText,
        /// Whether the packet is an uplink or a downlink.
        direction: Direction,
        /// The payload's length in bytes.
        size: u32,
        /// Whether the device sent it as exception data.
        #[serde(default)]
        exception_data: bool,
    },
    /// On what terms may this device connect?
    Connection {
        /// The device.
        device: UserIdText,
    },
    /// What happens to a downlink that cannot be sent yet?
    Delivery {
        /// The device that the packet is for.
        device: UserIdText,
        /// Why the packet cannot be sent.
        obstacle: Obstacle,
        /// The payload's length in bytes.
        size: u32,
        /// The priority that the partner gave the packet.
        priority: Option<i64>,
        /// How long the partner is willing to wait.
        maximum_latency: Option<DurationText>,
        /// What the partner would like to happen.
        preference: Option<Preference>,
    },
    /// May the partner make this change to an application's PFDs?
    Pfd {
        /// The partner's identifier for the application.
        application: String,
        /// The kind of change.
        operation: PfdOperation,
        /// The PFDs in the request.
        #[serde(default)]
        pfds: Vec<Pfd>,
        /// The Allowed Delay: how soon the change must take effect.
        allowed_delay: Option<DurationText>,
    },
    /// Which of these communication patterns go to the HSS?
    CpFilter {
        /// The device or group that the patterns describe.
        device: UserIdText,
        /// The sets that the partner offers.
        sets: Vec<CpSet>,
    },
    /// How does this request rank for admission under load?
    Priority {
        /// The procedure that the request starts.
        procedure: Procedure,
    },
}

impl Question {
    /// The variant's name, as the decision log and test cases spell it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Authorize { .. } => "authorize",
            Self::NiddDuration { .. } => "nidd-duration",
            Self::Meters { .. } => "meters",
            Self::Connection { .. } => "connection",
            Self::Delivery { .. } => "delivery",
            Self::Pfd { .. } => "pfd",
            Self::CpFilter { .. } => "cp-filter",
            Self::Priority { .. } => "priority",
        }
    }

    /// The device or group that the question is about, if any.
    pub fn device(&self) -> Option<&UserId> {
        match self {
            Self::Authorize { device, .. } => device.as_ref().map(|name| &name.0),
            Self::NiddDuration { device, .. }
            | Self::Meters { device, .. }
            | Self::Connection { device }
            | Self::Delivery { device, .. }
            | Self::CpFilter { device, .. } => Some(&device.0),
            Self::Pfd { .. } | Self::Priority { .. } => None,
        }
    }
}

/// The chain's combined answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer {
    /// The operation is authorized.
    Allow,
    /// The operation or the PFD change is refused, for this reason.
    Deny(String),
    /// A policy failed. This is the cause that the partner is given.
    Fault(String),
    /// The NIDD configuration does not expire.
    Never,
    /// The NIDD configuration expires at this time.
    Until(Timestamp),
    /// The packet counts against these meters.
    Meters(Tariff),
    /// The connection has these terms.
    Terms(Terms),
    /// The downlink may not be buffered.
    Refuse,
    /// The downlink may be buffered for this long.
    Wait(DurationText),
    /// The device is to be triggered, and the downlink may be buffered for this long.
    Trigger(DurationText),
    /// The PFD change is accepted. This is the operator's identifier for the application.
    Accept(String),
    /// The Allowed Delay must be at least this long.
    DelayTooShort(DurationText),
    /// These communication patterns go to the HSS.
    Keep(Vec<CpSet>),
    /// The request has this priority. Higher ranks are admitted first.
    Rank(u8),
}

impl Answer {
    /// Converts a denial or a fault to the form in which it is logged.
    pub fn refused(refusal: Refusal) -> Self {
        match refusal {
            Refusal::PolicyFault(fault) => Self::Fault(fault.cause().to_owned()),
            denial => Self::Deny(denial.to_string()),
        }
    }

    /// Why the partner does not get what it asked for, if it does not.
    pub fn refusal(&self) -> Option<&str> {
        match self {
            Self::Deny(reason) | Self::Fault(reason) => Some(reason),
            Self::Refuse => Some("the packet may not be buffered"),
            Self::DelayTooShort(_) => Some("the Allowed Delay is too short"),
            _ => None,
        }
    }
}

macro_rules! answer_from {
    ($($type:ty: $convert:expr;)*) => {$(
        impl From<$type> for Answer {
            fn from(value: $type) -> Self {
                let convert: fn($type) -> Self = $convert;
                convert(value)
            }
        }
    )*};
}

answer_from! {
    (): |()| Self::Allow;
    Option<Timestamp>: |end| end.map_or(Self::Never, Self::Until);
    Tariff: Self::Meters;
    Terms: Self::Terms;
    Vec<CpSet>: Self::Keep;
    u8: Self::Rank;
    Handling: |handling| match handling {
        Handling::Refuse => Self::Refuse,
        Handling::Wait(hold) => Self::Wait(DurationText(hold)),
        Handling::Trigger(hold) => Self::Trigger(DurationText(hold)),
    };
    PfdRuling: |ruling| match ruling {
        PfdRuling::Accept(id) => Self::Accept(id),
        PfdRuling::DelayTooShort { minimum } => Self::DelayTooShort(DurationText(minimum)),
        PfdRuling::Refuse { reason } => Self::Deny(reason),
    };
}
