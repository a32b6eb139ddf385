//! A question and its answer as data, so that they can be logged, compared, and put again.

use std::sync::Arc;

use scef_core::cp::CpSet;
use scef_core::identity::{Imsi, UserId};
use scef_core::meter::{Exceeded, Meter};
use scef_core::pfd::Pfd;
use scef_core::policy::{
    Api, Case, Direction, Handling, Obstacle, Operation, PfdChange, PfdOperation, PfdRuling,
    Preference, Procedure, Stalled, Terms, Traffic, Verb,
};
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::text::{DurationText, UserIdText};
use crate::{Call, Chain, Document, Session};

/// One question that live traffic put to the chain.
#[derive(Clone)]
pub struct Decision {
    pub case: Case,
    pub question: Question,
    pub answer: Answer,
    pub calls: Vec<Call>,
    /// The chain that was in force, and whether its canary answered in its place.
    pub chain: Arc<Chain>,
    pub canary: bool,
    pub sla: Document,
    /// Whose meters a packet counts against, whichever name it used.
    pub subscriber: Option<Imsi>,
    /// The one of the answer's meters that refused the packet.
    pub exceeded: Option<Exceeded>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Question {
    Authorize {
        api: Api,
        action: Verb,
        device: Option<UserIdText>,
    },
    NiddDuration {
        device: UserIdText,
        requested: Option<Timestamp>,
    },
    Meters {
        device: UserIdText,
        direction: Direction,
        size: u32,
        #[serde(default)]
        exception_data: bool,
    },
    Connection {
        device: UserIdText,
    },
    Delivery {
        device: UserIdText,
        obstacle: Obstacle,
        size: u32,
        priority: Option<i64>,
        maximum_latency: Option<DurationText>,
        preference: Option<Preference>,
    },
    Pfd {
        application: String,
        operation: PfdOperation,
        #[serde(default)]
        pfds: Vec<Pfd>,
        allowed_delay: Option<DurationText>,
    },
    CpFilter {
        device: UserIdText,
        sets: Vec<CpSet>,
    },
    Priority {
        procedure: Procedure,
    },
}

impl Question {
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

    /// The chain's answer, where a denial or a fault is an answer too.
    pub fn answer(&self, session: &mut Session, case: &Case) -> Answer {
        self.ask(session, case).unwrap_or_else(Answer::refused)
    }

    /// The chain's answer, or the refusal that the partner is to be given.
    pub fn ask(&self, session: &mut Session, case: &Case) -> Result<Answer, Refusal> {
        let length = |length: &Option<DurationText>| length.as_ref().map(|it| it.0);
        match *self {
            Self::Authorize { api, action, .. } => session
                .authorize(case, Operation { api, verb: action, device: self.device() })
                .map(Answer::from),
            Self::NiddDuration { ref device, ref requested } => {
                session.nidd_duration(case, &device.0, *requested).map(Answer::from)
            }
            Self::Meters { ref device, direction, size, exception_data } => session
                .meters(case, Traffic { device: &device.0, direction, size, exception_data })
                .map(Answer::from),
            Self::Connection { ref device } => session.terms(case, &device.0).map(Answer::from),
            Self::Delivery {
                ref device,
                obstacle,
                size,
                priority,
                ref maximum_latency,
                preference,
            } => {
                let (device, maximum_latency) = (&device.0, length(maximum_latency));
                session
                    .delivery(
                        case,
                        Stalled { device, obstacle, size, priority, maximum_latency, preference },
                    )
                    .map(Answer::from)
            }
            Self::Pfd { ref application, operation, ref pfds, ref allowed_delay } => {
                let allowed_delay = length(allowed_delay);
                session
                    .pfd(
                        case,
                        PfdChange { external_id: application, operation, pfds, allowed_delay },
                    )
                    .map(Answer::from)
            }
            Self::CpFilter { ref device, ref sets } => {
                session.cp_filter(case, &device.0, sets.clone()).map(Answer::from)
            }
            Self::Priority { procedure } => session.priority(case, procedure).map(Answer::from),
        }
    }
}

/// The chain's combined answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer {
    Allow,
    /// With the reason. A refused PFD is one too.
    Deny(String),
    /// With the cause that the partner is given.
    Fault(String),
    Never,
    Until(Timestamp),
    Meters(Vec<Meter>),
    Terms(Terms),
    Refuse,
    Wait(DurationText),
    Trigger(DurationText),
    Accept(String),
    DelayTooShort(DurationText),
    Keep(Vec<CpSet>),
    Rank(u8),
}

impl Answer {
    /// A denial or a fault, as the log has it.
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

macro_rules! answers {
    ($($type:ty: $convert:expr;)*) => {$(
        impl From<$type> for Answer {
            fn from(value: $type) -> Self {
                let convert: fn($type) -> Self = $convert;
                convert(value)
            }
        }
    )*};
}

answers! {
    (): |()| Self::Allow;
    Option<Timestamp>: |end| end.map_or(Self::Never, Self::Until);
    Vec<Meter>: Self::Meters;
    Terms: Self::Terms;
    Vec<CpSet>: Self::Keep;
    u8: Self::Rank;
    Handling: |handling| match handling {
        Handling::Refuse => Self::Refuse,
        Handling::Wait(length) => Self::Wait(DurationText(length)),
        Handling::Trigger(length) => Self::Trigger(DurationText(length)),
    };
    PfdRuling: |ruling| match ruling {
        PfdRuling::Accept(id) => Self::Accept(id),
        PfdRuling::DelayTooShort { minimum } => Self::DelayTooShort(DurationText(minimum)),
        PfdRuling::Refuse { reason } => Self::Deny(reason),
    };
}
