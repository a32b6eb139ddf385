//! The facts that a rule may name. A fact that the host gives as an attribute needs only a row
//! here, in `docs/rules.md` and in the console's list; a test keeps the three alike.

use scef_sdk::RADIO_TYPES;

use crate::clock::{Clock, WEEKDAYS};
use crate::expression::{Type, Value};
use crate::possible::Possible;
use crate::question::Question;

/// The error for a zone that the host does not have.
pub const UNKNOWN_ZONE: &str = "is not a time zone, such as `Europe/Berlin` or `UTC`";

/// A list of rules in the settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Deny,
    Limits,
    Tags,
    Delivery,
    NiddDuration,
    CpParameters,
    Priority,
}

impl Section {
    /// The list's key.
    pub fn key(self) -> &'static str {
        match self {
            Self::Deny => "deny",
            Self::Limits => "limits",
            Self::Tags => "tags",
            Self::Delivery => "delivery",
            Self::NiddDuration => "nidd_duration",
            Self::CpParameters => "cp_parameters",
            Self::Priority => "priority",
        }
    }
}

/// Something that is known about a question.
pub struct Fact {
    /// What rules call it.
    pub name: &'static str,
    /// The type of its value.
    pub kind: Type,
    /// Where its value comes from.
    pub source: Source,
    /// The values that it can have.
    pub values: Possible,
    /// The lists whose rules may name it.
    pub sections: &'static [Section],
    /// Whether it may differ between two packets of one device.
    pub varies: bool,
}

/// Where a fact's value comes from.
pub enum Source {
    /// The host's attribute of this name. If it is absent the fact is `''`, 0 or false.
    Attribute(&'static str),
    /// The question itself.
    Question(for<'a> fn(&Question<'a>) -> Value<'a>),
    /// The name that the device is being considered under.
    Device,
    /// The SLA's `custom`.
    Custom,
    /// The time of the question, in a time zone.
    Clock(fn(Clock) -> Value<'static>),
}

use Section::{CpParameters, Delivery, Deny, Limits, NiddDuration, Priority, Tags};

const EVERYWHERE: &[Section] =
    &[Deny, Limits, Tags, Delivery, NiddDuration, CpParameters, Priority];
const DEVICES: &[Section] = &[Deny, Limits, Tags, Delivery, NiddDuration, CpParameters];
const CONNECTIONS: &[Section] = &[Deny, Limits, Tags, Delivery, NiddDuration];
const PACKETS: &[Section] = &[Deny, Limits, Tags, Delivery];

const APIS: &[&str] = &["nidd", "pfd", "cp", "monitoring", "triggering"];
const ACTIONS: &[&str] = &["create", "read", "update", "delete", "downlink", "uplink"];
const PROCEDURES: &[&str] = &["nidd-configuration", "nidd-downlink", "pfd", "cp"];

impl Fact {
    const fn new(name: &'static str, kind: Type, source: Source) -> Self {
        Self { name, kind, source, values: Possible::Any, sections: EVERYWHERE, varies: false }
    }

    const fn attribute(name: &'static str, kind: Type, attribute: &'static str) -> Self {
        Self::new(name, kind, Source::Attribute(attribute))
    }

    const fn asked(
        name: &'static str,
        kind: Type,
        read: for<'a> fn(&Question<'a>) -> Value<'a>,
    ) -> Self {
        Self::new(name, kind, Source::Question(read))
    }

    const fn clock(name: &'static str, kind: Type, read: fn(Clock) -> Value<'static>) -> Self {
        Self::new(name, kind, Source::Clock(read)).varying()
    }

    const fn being(self, values: Possible) -> Self {
        Self { values, ..self }
    }

    const fn only_in(self, sections: &'static [Section]) -> Self {
        Self { sections, ..self }
    }

    const fn varying(self) -> Self {
        Self { varies: true, ..self }
    }
}

/// Every fact. A compiled rule refers to one by its index.
pub static FACTS: &[Fact] = &[
    Fact::asked("partner", Type::Text, |question| question.partner().into()),
    Fact::asked("api", Type::Text, |question| question.api.into()).being(Possible::Words(APIS)),
    Fact::asked("action", Type::Text, |question| question.action.into())
        .being(Possible::Words(ACTIONS))
        .only_in(PACKETS),
    Fact::new("device", Type::Text, Source::Device).being(Possible::Name).only_in(DEVICES),
    Fact::asked("group", Type::Text, |question| question.group().into())
        .being(Possible::Name)
        .only_in(DEVICES)
        .varying(),
    Fact::attribute("visited_plmn", Type::Text, "visited-plmn")
        .being(Possible::Plmn)
        .only_in(CONNECTIONS)
        .varying(),
    Fact::attribute("roaming", Type::Bool, "roaming").only_in(CONNECTIONS).varying(),
    Fact::attribute("rat", Type::Text, "rat")
        .being(Possible::Words(RADIO_TYPES))
        .only_in(CONNECTIONS)
        .varying(),
    Fact::attribute("mtc_provider", Type::Text, "mtc-provider-id").only_in(DEVICES).varying(),
    Fact::asked("size", Type::Int, |question| Value::Int(question.size()))
        .only_in(PACKETS)
        .varying(),
    Fact::attribute("recheck", Type::Bool, "recheck").only_in(PACKETS).varying(),
    Fact::asked("exception_data", Type::Bool, |question| Value::Bool(question.exception_data))
        .only_in(&[Limits, Tags])
        .varying(),
    Fact::asked("obstacle", Type::Text, |question| question.obstacle.into())
        .being(Possible::Words(&["no-bearer", "asleep"]))
        .only_in(&[Delivery]),
    Fact::asked("preference", Type::Text, |question| question.preference.into())
        .being(Possible::Words(&["wait", "refuse", "trigger"]))
        .only_in(&[Delivery]),
    Fact::asked("priority", Type::Int, |question| Value::Int(question.priority))
        .only_in(&[Delivery]),
    Fact::asked("procedure", Type::Text, |question| question.procedure.into())
        .being(Possible::Words(PROCEDURES))
        .only_in(&[Priority]),
    Fact::new("custom", Type::Any, Source::Custom),
    Fact::asked("now", Type::Int, |question| Value::Int(question.seconds())).varying(),
    Fact::clock("date", Type::Text, |clock| clock.date().into()).being(Possible::Date),
    Fact::clock("time", Type::Text, |clock| clock.time().into()).being(Possible::Time),
    Fact::clock("hour", Type::Int, |clock| Value::Int(clock.hour())).being(Possible::Range(0, 23)),
    Fact::clock("weekday", Type::Text, |clock| clock.weekday().into())
        .being(Possible::Words(WEEKDAYS)),
];

/// The fact with this name, and its index.
pub fn named(name: &str) -> Option<(u8, &'static Fact)> {
    (0..=u8::MAX).zip(FACTS).find(|(_, fact)| fact.name == name)
}
