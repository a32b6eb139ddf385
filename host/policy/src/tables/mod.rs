//! The operator's tables: named sets of rows, each a key and a JSON value, that policies look up.
//!
//! [`Tables`] is one version of them all, and rides in the [`Chain`](crate::Chain). Each table is a
//! [`Rows`], which is made of sorted [`Batch`]es. Rows that come from outside go through a
//! [`BatchBuilder`], which checks them. Whatever a policy reads is recorded as a [`Lookup`].

mod batch;
mod builder;
pub(crate) mod import;
mod json;
mod key;
mod name;
mod rows;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::RawValue;

pub use self::batch::Batch;
pub use self::builder::{BatchBuilder, Checked, Place, Purpose, RowError};
pub use self::json::JsonRows;
pub use self::key::{normal_key, trim};
pub use self::name::{InvalidTableName, TableName};
pub use self::rows::Rows;

/// The most tables that there may be.
pub const MAX_TABLES: usize = 256;
/// The most rows that a table may have.
pub const MAX_ROWS: usize = 5_000_000;
/// The largest [size](Rows::bytes) of a table.
pub const MAX_TABLE_BYTES: usize = 256 << 20;
/// The largest size of a patch. It is stored in one commit.
pub const MAX_PATCH_BYTES: usize = 16 << 20;
/// The longest key. It has room for any external identifier.
pub const MAX_KEY_BYTES: usize = 256;
/// The longest value, as compact JSON.
pub const MAX_VALUE_BYTES: usize = 16 << 10;

/// One version of all the tables. It never changes, and is cheap to clone.
#[derive(Clone, Default)]
pub struct Tables {
    /// Absent while there is no table, so that a clone then costs nothing.
    by_name: Option<Arc<BTreeMap<TableName, Rows>>>,
    /// In a replay, what was read at the time. It counts before the rows.
    recalled: Option<Arc<[Lookup]>>,
}

/// One key that a policy looked up, and what it was told.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lookup {
    /// The table, as the policy named it.
    pub table: String,
    /// The key, in its [normal form](normal_key).
    pub key: String,
    /// The row's value, if there was such a row.
    pub value: Option<Box<RawValue>>,
    /// Whether there was no such table.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_such_table: bool,
}

impl Lookup {
    /// Whether this tells what looking up `key` in `table` would have given at the same moment.
    pub fn answers(&self, table: &str, key: &str) -> bool {
        self.table == table && (self.no_such_table || self.key == key)
    }
}

impl fmt::Display for Lookup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let found = match &self.value {
            Some(json) => json.get(),
            None if self.no_such_table => "no such table",
            None => "no such row",
        };
        write!(f, "looked up {:?} in {}: {found}", self.key, self.table)
    }
}

impl Tables {
    /// The table called `name`.
    pub fn get(&self, name: &str) -> Option<&Rows> {
        self.by_name.as_ref()?.get(name)
    }

    /// The tables, in order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&TableName, &Rows)> {
        self.by_name.iter().flat_map(|tables| tables.iter())
    }

    /// Whether there is no table.
    pub fn is_empty(&self) -> bool {
        self.by_name.is_none()
    }

    /// These tables and `others`, which take the place of any with the same names.
    pub fn overlaid(&self, others: &Self) -> Self {
        let all = self.iter().chain(others.iter());
        all.map(|(name, rows)| (name.clone(), rows.clone())).collect()
    }

    /// Tables with the same names, and no rows.
    pub fn emptied(&self) -> Self {
        self.iter().map(|(name, _)| (name.clone(), Rows::default())).collect()
    }

    /// These tables, except that each of `lookups` gets the answer that it got before.
    pub fn recalling(&self, lookups: &[Lookup]) -> Self {
        Self { by_name: self.by_name.clone(), recalled: Some(lookups.into()) }
    }

    /// Looks up a key that is in its normal form.
    fn look_up(&self, table: &str, key: &str) -> Lookup {
        let mut recalled = self.recalled.iter().flat_map(|lookups| lookups.iter());
        if let Some(earlier) = recalled.find(|earlier| earlier.answers(table, key)) {
            return Lookup { key: key.to_owned(), ..earlier.clone() };
        }

        let rows = self.get(table);
        let value = rows.and_then(|rows| rows.get(key));
        Lookup {
            table: table.to_owned(),
            key: key.to_owned(),
            value: value.and_then(|json| RawValue::from_string(json.to_owned()).ok()),
            no_such_table: rows.is_none(),
        }
    }
}

impl FromIterator<(TableName, Rows)> for Tables {
    fn from_iter<I: IntoIterator<Item = (TableName, Rows)>>(tables: I) -> Self {
        let tables = BTreeMap::from_iter(tables);
        Self { by_name: (!tables.is_empty()).then(|| Arc::new(tables)), recalled: None }
    }
}

impl fmt::Debug for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter().map(|(name, rows)| (name, rows.len()))).finish()
    }
}

impl Serialize for Tables {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

/// Reads the tables that a test case, a scenario or a request supplies: [`Rows`] by name.
impl<'de> Deserialize<'de> for Tables {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let tables = BTreeMap::<TableName, Rows>::deserialize(deserializer)?;
        if tables.len() > MAX_TABLES {
            return Err(de::Error::custom(format_args!("there may be at most {MAX_TABLES}")));
        }
        Ok(tables.into_iter().collect())
    }
}
