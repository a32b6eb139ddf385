//! What the policies declare for a packet.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::calendar::{Calendar, Period};
use crate::time::{Timestamp, format_duration};

/// Who shares a meter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Each of a partner's devices has its own usage.
    Device,
    /// All of a partner's devices share the usage.
    Partner,
    /// All the partners whose meters name this pool share the usage.
    Pool(String),
}

impl Scope {
    /// The kind of scope, without a pool's name.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Device => "device",
            Self::Partner => "partner",
            Self::Pool(_) => "pool",
        }
    }
}

/// What a meter counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// The bytes of packets' data.
    Bytes,
    /// Packets.
    Messages,
}

impl Unit {
    /// What a packet of `size` bytes counts for.
    pub fn amount(self, size: u32) -> u64 {
        match self {
            Self::Bytes => size.into(),
            Self::Messages => 1,
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bytes => "bytes",
            Self::Messages => "messages",
        })
    }
}

/// How a partner is told that a meter is full. A quota outranks a rate, since waiting a moment
/// will not help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A limit on bursts, which frees soon.
    Rate,
    /// A limit on volume.
    Quota,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rate => "rate",
            Self::Quota => "quota",
        })
    }
}

/// How long usage counts for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Span {
    /// For this long, so that the window slides.
    Window(Duration),
    /// Until the end of its period.
    Calendar(Calendar),
}

impl Span {
    /// The calendar period that `time` is in. A sliding window has none.
    pub fn period_at(&self, time: Timestamp) -> Option<Period> {
        match self {
            Self::Window(_) => None,
            Self::Calendar(calendar) => Some(calendar.period_at(time)),
        }
    }

    /// When something that begins to count at `time` stops counting.
    pub fn end_from(&self, time: Timestamp) -> Timestamp {
        match self {
            Self::Window(window) => time + *window,
            Self::Calendar(calendar) => calendar.period_at(time).end,
        }
    }
}

/// The window's length, such as `24h`, or the period's, such as `month`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Window(window) => f.write_str(&format_duration(*window)),
            Self::Calendar(calendar) => f.write_str(calendar.interval().name()),
        }
    }
}

/// A limit, as a policy declares it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meter {
    /// The policy's key for the usage.
    pub key: String,
    /// What people call the meter, in balances, alerts and top-ups.
    pub name: Option<String>,
    /// Who shares the usage.
    pub scope: Scope,
    /// What is counted.
    pub unit: Unit,
    /// The most that any window or period may hold, apart from top-ups.
    pub limit: u64,
    /// How long usage counts for.
    pub span: Span,
    /// Whether a full meter is reported as a rate or as a quota.
    pub kind: Kind,
    /// The percentages at which the partner is alerted.
    pub warn_at: Vec<u8>,
    /// Goes on the accounting record of a packet that is charged to this meter.
    pub tag: Option<String>,
    /// The next tier, which takes the packets that this one has no room for.
    pub then: Option<Box<Meter>>,
}

impl Meter {
    /// A meter over a sliding window, with no name, thresholds, tag or further tier.
    pub fn sliding(
        key: impl Into<String>,
        scope: Scope,
        unit: Unit,
        limit: u64,
        window: Duration,
        kind: Kind,
    ) -> Self {
        Self {
            key: key.into(),
            name: None,
            scope,
            unit,
            limit,
            span: Span::Window(window),
            kind,
            warn_at: Vec::new(),
            tag: None,
            then: None,
        }
    }

    /// This meter, and then each further tier.
    pub fn tiers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |meter| meter.then.as_deref())
    }
}

/// What one packet is charged to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tariff {
    /// The first tier of each limit. The packet must pass them all.
    pub limits: Vec<Meter>,
    /// For the packet's accounting record, whichever tiers it is charged to.
    pub tags: Vec<String>,
}

impl Tariff {
    /// Every tier of every limit.
    pub fn meters(&self) -> impl Iterator<Item = &Meter> {
        self.limits.iter().flat_map(Meter::tiers)
    }
}

impl From<Vec<Meter>> for Tariff {
    fn from(limits: Vec<Meter>) -> Self {
        Self { limits, tags: Vec::new() }
    }
}
