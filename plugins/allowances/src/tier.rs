//! One tier of a limit, as a prepared SLA has it.
//!
//! Each fresh instance reads these, so what few limits have is boxed, and costs the others a byte.

use scef_sdk::tariffs::{self, Direction, Interval, Meter};
use scef_sdk::{Context, Policy};
use serde::{Deserialize, Serialize};

/// The amount of a tier that refuses nothing.
pub const UNLIMITED: u64 = u64::MAX;

/// A meter, and the packets that it is for.
#[derive(Serialize, Deserialize)]
pub struct Tier {
    pub filter: Filter,
    pub kind: Kind,
    pub scope: Scope,
    pub unit: Unit,
    pub amount: u64,
    pub span: Span,
    pub extras: Option<Box<Extras>>,
}

/// What a plain limit does without.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Extras {
    /// The meter's key, unless that is the name of its direction.
    pub key: Option<String>,
    pub name: Option<String>,
    pub warn_at: Vec<u8>,
    pub tag: Option<String>,
}

impl Tier {
    /// The tier as the host is told of it.
    pub fn meter(&self) -> Meter {
        let unit = match self.unit {
            Unit::Bytes => tariffs::Unit::Bytes,
            Unit::Messages => tariffs::Unit::Messages,
        };
        let mut meter = Meter::quota(self.key(), self.amount, unit, self.span.to_wit());
        meter.kind = match self.kind {
            Kind::Quota => tariffs::Kind::Quota,
            Kind::Rate => tariffs::Kind::Rate,
        };
        meter.scope = match &self.scope {
            Scope::Device => tariffs::Scope::Device,
            Scope::Partner => tariffs::Scope::Partner,
            Scope::Pool(pool) => tariffs::Scope::Pool(pool.clone()),
        };
        if let Some(extras) = &self.extras {
            meter.name.clone_from(&extras.name);
            meter.warn_at.clone_from(&extras.warn_at);
            meter.tag.clone_from(&extras.tag);
        }
        meter
    }

    pub fn key(&self) -> &str {
        let derived = self.extras.as_ref().and_then(|extras| extras.key.as_deref());
        derived.unwrap_or(self.filter.directions.name())
    }

    pub fn set_key(&mut self, key: String) {
        if key != self.key() {
            self.extras.get_or_insert_default().key = Some(key);
        }
    }

    /// Whether the host would keep one usage for both.
    pub fn shares_account_with(&self, other: &Self) -> bool {
        let has_same_term = match (&self.span, &other.span) {
            (Span::Window(own), Span::Window(other)) => own == other,
            (Span::Calendar(own), Span::Calendar(other)) => own.period == other.period,
            _ => false,
        };
        has_same_term
            && self.scope == other.scope
            && self.unit == other.unit
            && self.key() == other.key()
    }
}

/// Which packets something applies to.
#[derive(Serialize, Deserialize)]
pub struct Filter {
    pub directions: Directions,
    pub conditions: Option<Box<Conditions>>,
}

/// Where the device has to be.
#[derive(Serialize, Deserialize)]
pub struct Conditions {
    pub roaming: Option<bool>,
    /// In alphabetical order. If there is none, any radio type will do.
    pub radios: Vec<String>,
}

impl Filter {
    pub fn applies<P: Policy>(&self, context: &Context<P>, direction: Direction) -> bool {
        self.directions.has(direction)
            && self.conditions.as_ref().is_none_or(|conditions| conditions.hold(context))
    }
}

impl Conditions {
    fn hold<P: Policy>(&self, context: &Context<P>) -> bool {
        let is_roaming = context.roaming().unwrap_or(false);
        let is_listed = |rat: &str| self.radios.iter().any(|radio| radio == rat);
        self.roaming.is_none_or(|wanted| wanted == is_roaming)
            && (self.radios.is_empty() || context.rat().is_some_and(is_listed))
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Directions {
    Downlink,
    Uplink,
    Both,
}

impl Directions {
    pub fn has(self, direction: Direction) -> bool {
        match self {
            Self::Downlink => direction == Direction::Downlink,
            Self::Uplink => direction == Direction::Uplink,
            Self::Both => true,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Downlink => "downlink",
            Self::Uplink => "uplink",
            Self::Both => "both",
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Quota,
    Rate,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Scope {
    Device,
    Partner,
    Pool(String),
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Unit {
    Bytes,
    Messages,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Span {
    /// In milliseconds.
    Window(u64),
    Calendar(Box<Calendar>),
}

impl Span {
    fn to_wit(&self) -> tariffs::Span {
        match self {
            Self::Window(millis) => tariffs::Span::Window(*millis),
            Self::Calendar(calendar) => {
                let every = match calendar.period {
                    Period::Day => Interval::Day,
                    Period::Week => Interval::Week,
                    Period::Month => Interval::Month,
                };
                tariffs::Span::calendar(every, &calendar.time_zone, calendar.billing_day)
            }
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Calendar {
    pub period: Period,
    pub time_zone: String,
    pub billing_day: u8,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Period {
    Day,
    Week,
    Month,
}
