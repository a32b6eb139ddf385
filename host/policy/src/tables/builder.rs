//! Checking rows that come from outside, and sorting them into a [`Batch`].

use std::collections::BTreeMap;
use std::fmt;

use scef_core::identity::excerpt;

use super::batch::{Batch, row_bytes};
use super::json::compact;
use super::key::{normal_key, telephone_digits};
use super::{MAX_KEY_BYTES, MAX_PATCH_BYTES, MAX_ROWS, MAX_TABLE_BYTES, MAX_VALUE_BYTES};

/// What rows are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// They are a whole table.
    Table,
    /// They change a table, and `null` deletes a row.
    Patch,
}

/// Where a row is in its source. Both kinds count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// A line of a file.
    Line(u32),
    /// A member of an object, or an item of a list.
    Row(u32),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Row(number) => write!(f, "row {number}"),
        }
    }
}

/// Why rows were refused.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {reason}")]
pub struct RowError {
    /// The first row that is wrong.
    pub place: Place,
    /// What is wrong with it.
    pub reason: String,
}

/// Rows that have been accepted.
pub struct Checked {
    /// The rows, in order of key.
    pub batch: Batch,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<String>,
}

/// Gathers rows in any order.
pub struct BatchBuilder {
    purpose: Purpose,
    unsorted: Batch,
    places: Vec<Place>,
    /// The first row that raised each doubt, and how many more did.
    doubts: BTreeMap<Doubt, (String, usize)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    LocalNumber,
    Capitals,
    Repeated,
}

impl Doubt {
    /// Finds why a key would never match the device that it seems to name.
    fn about(given: &str, key: &str) -> Option<Self> {
        if let Some((local, domain)) = given.split_once('@') {
            let has_capitals = |text: &str| text.bytes().any(|byte| byte.is_ascii_uppercase());
            return (has_capitals(domain) && has_capitals(local)).then_some(Self::Capitals);
        }

        // Shorter numbers are networks and dates, and longer ones are SIM cards.
        let digits = telephone_digits(key).filter(|digits| (9..=17).contains(&digits.len()))?;
        (digits != key || key.starts_with('0')).then_some(Self::LocalNumber)
    }

    fn advice(self) -> &'static str {
        match self {
            Self::LocalNumber => {
                "matches no MSISDN; write a number with its country code, as 447700900123 or +44 7700 900123"
            }
            Self::Capitals => "matches only a device whose name has the same capitals before the @",
            Self::Repeated => "has the same value both times, and is kept once",
        }
    }
}

impl BatchBuilder {
    /// Starts with no rows.
    pub fn new(purpose: Purpose) -> Self {
        Self { purpose, unsorted: Batch::default(), places: Vec::new(), doubts: BTreeMap::new() }
    }

    /// Adds a row. `json` must be valid JSON.
    pub fn add(&mut self, place: Place, given_key: &str, json: &str) -> Result<(), RowError> {
        let key = normal_key(given_key);
        let about_key = |reason: &str| RowError {
            place,
            reason: format!("the key {:?} {reason}", excerpt(given_key)),
        };
        check_key(&key).map_err(|reason| about_key(&reason))?;
        let value = self.check_value(json).map_err(|reason| about_key(&reason))?;
        self.check_room(row_bytes(&key, &value)).map_err(|reason| RowError { place, reason })?;

        if let Some(doubt) = Doubt::about(given_key, &key) {
            note(&mut self.doubts, doubt, || format!("{place}: the key {given_key:?}"));
        }
        self.unsorted.push(&key, &value);
        self.places.push(place);
        Ok(())
    }

    /// Returns the value as it is stored, which is empty for a deletion.
    fn check_value(&self, json: &str) -> Result<String, String> {
        let value = compact(json)?;
        match self.purpose {
            _ if value.len() > MAX_VALUE_BYTES => {
                Err(format!("has a value of over {MAX_VALUE_BYTES} bytes"))
            }
            _ if value != "null" => Ok(value),
            Purpose::Patch => Ok(String::new()),
            Purpose::Table => Err("has the value null, which only a patch may give".to_owned()),
        }
    }

    fn check_room(&self, bytes: usize) -> Result<(), String> {
        let (what, max_bytes) = match self.purpose {
            Purpose::Table => ("table", MAX_TABLE_BYTES),
            Purpose::Patch => ("patch", MAX_PATCH_BYTES),
        };
        if self.unsorted.len() >= MAX_ROWS {
            return Err(format!("a {what} may have at most {MAX_ROWS} rows"));
        }
        if self.unsorted.as_str().len() + bytes > max_bytes {
            return Err(format!("a {what} may have at most {max_bytes} bytes of keys and values"));
        }
        Ok(())
    }

    /// Sorts the rows. A key that is given two different values is refused.
    pub fn finish(self) -> Result<Checked, RowError> {
        let Self { unsorted, places, mut doubts, .. } = self;
        let mut order: Vec<_> = (0..unsorted.len()).map(|at| (unsorted.row(at).0, at)).collect();
        order.sort_unstable();

        let place = |index: usize| places.get(index).copied().unwrap_or(Place::Row(0));
        for &[(key, first), (next_key, second)] in order.array_windows() {
            if key != next_key {
                continue;
            }
            let repeat = || format!("the key {:?} is also at {}", excerpt(key), place(first));
            if unsorted.row(first) != unsorted.row(second) {
                let reason = format!("{}, with another value", repeat());
                return Err(RowError { place: place(second), reason });
            }
            note(&mut doubts, Doubt::Repeated, || format!("{}: {}; it", place(second), repeat()));
        }

        order.dedup_by_key(|(key, _)| *key);
        let batch = Batch::from_sorted(order.into_iter().map(|(_, index)| unsorted.row(index)));
        let warnings = doubts.into_iter().map(|(doubt, (first, more))| match more {
            0 => format!("{first} {}", doubt.advice()),
            _ => format!("{first} {} (and {more} more like it)", doubt.advice()),
        });
        Ok(Checked { batch, warnings: warnings.collect() })
    }
}

fn check_key(key: &str) -> Result<(), String> {
    if key.is_empty() {
        return Err("is empty".to_owned());
    }
    if key.len() > MAX_KEY_BYTES {
        return Err(format!("is over {MAX_KEY_BYTES} bytes"));
    }
    if key.contains(char::is_control) {
        return Err("has a line break, a tab or another control character".to_owned());
    }
    Ok(())
}

fn note(doubts: &mut BTreeMap<Doubt, (String, usize)>, doubt: Doubt, row: impl Fn() -> String) {
    doubts.entry(doubt).and_modify(|(_, more)| *more += 1).or_insert_with(|| (row(), 0));
}
