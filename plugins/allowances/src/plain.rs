//! Plain limits, packed so that a decision reads them in place.
//!
//! Most SLAs have no other kind, and should not pay fuel for what they do not use.

use scef_sdk::Block;
use scef_sdk::tariffs::{self, Direction, Listing, Meter, Tariff};
use serde::{Deserialize, Serialize};

use super::Limit;
use super::tier::{Directions, Kind, Scope, Span, Unit};

/// A limit's flags, its amount and its window.
type Record = [[u8; 8]; 3];

const DOWNLINK: u64 = 1;
const UPLINK: u64 = 2;
const RATE: u64 = 4;
const PER_PARTNER: u64 = 8;
const MESSAGES: u64 = 16;

/// Limits that are each a bare amount in a sliding window, for a device or a partner.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PlainLimits(Block);

impl PlainLimits {
    /// Returns `None` unless all the limits are plain.
    pub(super) fn pack(limits: &[Limit]) -> Option<Self> {
        let records: Vec<Record> = limits.iter().map(record).collect::<Option<_>>()?;
        Some(Self(Block(records.into_flattened().into_flattened())))
    }

    pub fn tariff(&self, direction: Direction) -> Tariff {
        let wanted = if direction == Direction::Downlink { DOWNLINK } else { UPLINK };
        let applies = |[flags, ..]: &&Record| u64::from_le_bytes(*flags) & wanted != 0;
        // A list with room to spare would be copied on its way to the host.
        let mut limits = Vec::with_capacity(self.records().iter().filter(applies).count());
        for record in self.records().iter().filter(applies) {
            limits.push(unpack(record));
        }
        Tariff { limits, tags: Vec::new() }
    }

    pub fn listings(&self) -> Vec<Listing> {
        let listing = |record: &Record| {
            let [flags, ..] = record.map(u64::from_le_bytes);
            let direction = match directions(flags) {
                Directions::Downlink => Some(Direction::Downlink),
                Directions::Uplink => Some(Direction::Uplink),
                Directions::Both => None,
            };
            Listing { limit: unpack(record), direction }
        };
        self.records().iter().map(listing).collect()
    }

    fn records(&self) -> &[Record] {
        let (numbers, _) = self.0.0.as_chunks();
        let (records, _) = numbers.as_chunks();
        records
    }
}

fn record(limit: &Limit) -> Option<Record> {
    let Limit::Metered { first, later } = limit else { return None };
    let Span::Window(window) = first.span else { return None };
    if !later.is_empty() || first.extras.is_some() || first.filter.conditions.is_some() {
        return None;
    }

    let directions = match first.filter.directions {
        Directions::Downlink => DOWNLINK,
        Directions::Uplink => UPLINK,
        Directions::Both => DOWNLINK | UPLINK,
    };
    let scope = match first.scope {
        Scope::Device => 0,
        Scope::Partner => PER_PARTNER,
        Scope::Pool(_) => return None,
    };
    let kind = if matches!(first.kind, Kind::Rate) { RATE } else { 0 };
    let unit = if first.unit == Unit::Messages { MESSAGES } else { 0 };
    Some([directions | scope | kind | unit, first.amount, window].map(u64::to_le_bytes))
}

#[inline(always)]
fn unpack([flags, amount, window]: &Record) -> tariffs::Limit {
    let flags = u64::from_le_bytes(*flags);
    let has = |flag| flags & flag != 0;
    tariffs::Limit::from(Meter {
        key: directions(flags).name().to_owned(),
        name: None,
        scope: if has(PER_PARTNER) { tariffs::Scope::Partner } else { tariffs::Scope::Device },
        unit: if has(MESSAGES) { tariffs::Unit::Messages } else { tariffs::Unit::Bytes },
        limit: u64::from_le_bytes(*amount),
        span: tariffs::Span::Window(u64::from_le_bytes(*window)),
        kind: if has(RATE) { tariffs::Kind::Rate } else { tariffs::Kind::Quota },
        warn_at: Vec::new(),
        tag: None,
    })
}

fn directions(flags: u64) -> Directions {
    match flags & (DOWNLINK | UPLINK) {
        DOWNLINK => Directions::Downlink,
        UPLINK => Directions::Uplink,
        _ => Directions::Both,
    }
}
