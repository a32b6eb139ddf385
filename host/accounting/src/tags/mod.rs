//! Totals by payer, tag and time.
//!
//! One record has a tag's traffic on one day of UTC, by the quarter of an hour. Every time zone's
//! midnight begins such a quarter, so any zone's days and months can be summed exactly. The records
//! are written in the export's commit, and the engine's timers delete them when they are due.

mod dates;
mod reading;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use scef_core::accounting::{Payer, Record};
use scef_core::format::Format;
use scef_core::policy::Direction;
use scef_core::time::Timestamp;
use scef_store::{Commit, Key, Table};
use serde::{Deserialize, Serialize};

pub use self::dates::{Dates, InvalidDates};
pub use self::reading::{Search, TagTotal, read};

/// How many days totals are kept for. A month can still be compared with that of the year before.
pub const KEPT_FOR_DAYS: u64 = 430;

const QUARTER_MILLIS: u64 = 15 * 60 * 1000;
const QUARTERS_PER_DAY: u64 = 24 * 4;
const KEPT_FOR: Duration = Duration::from_hours(KEPT_FOR_DAYS * 24);

/// Stands for the packets that have no tag. No policy can give it.
const UNTAGGED: &str = "";

/// Delivered packets, and their payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "[u64; 4]", into = "[u64; 4]")]
pub struct Volume {
    /// The number of downlink packets.
    pub downlink_messages: u64,
    /// The downlink packets' payload, in bytes.
    pub downlink_bytes: u64,
    /// The number of uplink packets.
    pub uplink_messages: u64,
    /// The uplink packets' payload, in bytes.
    pub uplink_bytes: u64,
}

/// A volume is stored without its fields' names, since one record has up to 96.
impl From<Volume> for [u64; 4] {
    fn from(volume: Volume) -> Self {
        [
            volume.downlink_messages,
            volume.downlink_bytes,
            volume.uplink_messages,
            volume.uplink_bytes,
        ]
    }
}

impl From<[u64; 4]> for Volume {
    fn from([downlink_messages, downlink_bytes, uplink_messages, uplink_bytes]: [u64; 4]) -> Self {
        Self { downlink_messages, downlink_bytes, uplink_messages, uplink_bytes }
    }
}

impl Volume {
    fn of_packet(direction: Direction, bytes: u64) -> Self {
        match direction {
            Direction::Downlink => {
                Self { downlink_messages: 1, downlink_bytes: bytes, ..Self::default() }
            }
            Direction::Uplink => {
                Self { uplink_messages: 1, uplink_bytes: bytes, ..Self::default() }
            }
        }
    }

    fn add(&mut self, other: Self) {
        self.downlink_messages += other.downlink_messages;
        self.downlink_bytes += other.downlink_bytes;
        self.uplink_messages += other.uplink_messages;
        self.uplink_bytes += other.uplink_bytes;
    }
}

/// Volumes by the quarter of an hour, counted from the start of their day.
type Quarters = BTreeMap<u64, Volume>;

/// What is stored of one payer's tag on one day.
#[derive(Clone, Serialize, Deserialize)]
struct Day {
    payer: String,
    tag: String,
    /// Counted from the epoch.
    number: u64,
    quarters: Quarters,
}

impl Day {
    fn plus(&self, earlier: Option<Self>) -> Self {
        let Some(mut sum) = earlier else { return self.clone() };
        for (quarter, volume) in &self.quarters {
            sum.quarters.entry(*quarter).or_default().add(*volume);
        }
        sum
    }

    fn expiry(&self) -> Timestamp {
        Timestamp::from_millis((self.number + 1) * QUARTERS_PER_DAY * QUARTER_MILLIS) + KEPT_FOR
    }
}

fn key(payer: &str, tag: &str, day: u64) -> Key {
    Key::new(Table::TagTotal).text(payer).text(tag).number(day)
}

/// The quarter of an hour that `time` is in, counted from the epoch.
fn quarter_at(time: Timestamp) -> u64 {
    time.millis() / QUARTER_MILLIS
}

/// Adds the records to their tags' totals, in a store of this `format`.
///
/// In format 1 nothing is counted, since an older host may export some of the records, and would not
/// count those. A record with tags shows that the format has been raised.
pub(crate) fn add<'a>(
    commit: &mut Commit,
    format: Format,
    records: impl Iterator<Item = &'a Record>,
) {
    let mut days = BTreeMap::<(&str, &str, u64), Quarters>::new();
    for record in records.filter(|record| format >= Format::Two || !record.tags.is_empty()) {
        let Some(bytes) = record.bytes else { continue };
        let volume = Volume::of_packet(record.direction, bytes.into());
        let payer = match &record.payer {
            Payer::Partner { partner, .. } => partner.as_str(),
            Payer::Home { realm } => realm.as_str(),
        };
        let quarter = quarter_at(record.at);
        let untagged = record.tags.is_empty().then_some(UNTAGGED);
        for tag in record.tags.iter().map(String::as_str).chain(untagged) {
            let day = days.entry((payer, tag, quarter / QUARTERS_PER_DAY)).or_default();
            day.entry(quarter % QUARTERS_PER_DAY).or_default().add(volume);
        }
    }

    for ((payer, tag, number), quarters) in days {
        let day = Day { payer: payer.to_owned(), tag: tag.to_owned(), number, quarters };
        let expiry = Some(day.expiry());
        commit.update_in_format(Format::Two, key(payer, tag, number), expiry, move |stored| {
            day.plus(stored)
        });
    }
}
