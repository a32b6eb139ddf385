//! The operator's tables.

use std::collections::BTreeMap;
use std::fmt;

use scef_control::{HeldTable, TableOutcome};
use scef_core::identity::PolicyName;
use scef_core::time::Timestamp;
use scef_policy::tables::{Lookup, TableName};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use utoipa::{IntoParams, ToSchema};

use super::schema;

/// A table, without its rows.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Table {
    /// The table's name.
    #[schema(value_type = schema::Name)]
    pub name: TableName,
    /// Counts the table's changes, from 1.
    pub version: u64,
    /// How many rows it has.
    pub rows: usize,
    /// The size of its keys and values, with two more bytes for each row.
    pub bytes: usize,
    /// When it last changed.
    #[schema(value_type = schema::Time)]
    pub changed_at: Timestamp,
    /// Who changed it.
    #[schema(required)]
    pub author: Option<String>,
    /// Why they did.
    #[schema(required)]
    pub reason: Option<String>,
    /// The policies, in force or in a rollout, that say that they need it.
    #[schema(value_type = Vec<schema::Name>)]
    pub needed_by: Vec<PolicyName>,
    /// Whether the store has lost rows of it. Until it is replaced, policies find no such table.
    pub damaged: bool,
}

impl Table {
    pub(crate) fn new(HeldTable { head, rows }: HeldTable, needed_by: Vec<PolicyName>) -> Self {
        Self {
            name: head.name,
            version: head.version,
            rows: head.rows,
            bytes: head.bytes,
            changed_at: head.changed_at,
            author: head.note.author,
            reason: head.note.reason,
            needed_by,
            damaged: rows.is_none(),
        }
    }
}

/// Rows to put in a table.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TableContent {
    /// In a patch, `null` deletes a row.
    pub rows: GivenRows,
}

/// Rows. A key has up to 256 bytes, and a value up to 16 KiB.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(untagged)]
pub enum GivenRows {
    /// Each key with its value.
    Values(BTreeMap<String, Value>),
    /// Keys whose values are all `true`.
    Keys(Vec<String>),
}

/// A table after a change.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChangedTable {
    /// The table's name.
    #[schema(value_type = schema::Name)]
    pub name: TableName,
    /// The version that is in force.
    pub version: u64,
    /// How many rows the table has.
    pub rows: usize,
    /// How many rows a patch added, altered or deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub changed: Option<usize>,
    /// What was accepted, but is probably not what was meant.
    pub warnings: Vec<String>,
}

impl ChangedTable {
    pub(crate) fn new(outcome: TableOutcome, warnings: Vec<String>) -> Self {
        let head = outcome.table.head;
        Self {
            name: head.name,
            version: head.version,
            rows: head.rows,
            changed: outcome.changed,
            warnings,
        }
    }
}

/// One row of a table.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TableRow {
    /// The key, in the form in which it is stored.
    pub key: String,
    /// Any JSON but `null`.
    #[schema(value_type = Value)]
    pub value: Box<RawValue>,
}

/// Selects rows of a table.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct RowQuery {
    /// Only keys that begin with this.
    pub prefix: Option<String>,
    /// Only keys that come after this, as in the `Link` header of the previous page.
    pub after: Option<String>,
    /// The size of the page.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
}

/// Says how a table is to be exported.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ExportQuery {
    /// The kind of file. It is CSV by default.
    #[serde(default)]
    #[param(inline)]
    pub format: ExportFormat,
}

/// A kind of file that a table can be read from again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ExportFormat {
    /// CSV in UTF-8, with a header.
    #[default]
    Csv,
    /// The body of a PUT.
    Json,
}

/// A key that a policy looked up, and what it was told.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TableLookup {
    /// The table, as the policy named it.
    pub table: String,
    /// The key, in the form in which keys are stored.
    pub key: String,
    /// The row's value, or `null` if there was no such row.
    #[schema(value_type = Value, required)]
    pub value: Option<Box<RawValue>>,
    /// Whether there was no such table.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_such_table: bool,
}

impl fmt::Display for TableLookup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, key, value, no_such_table } = self.clone();
        Lookup { table, key, value, no_such_table }.fmt(f)
    }
}

impl From<Lookup> for TableLookup {
    fn from(Lookup { table, key, value, no_such_table }: Lookup) -> Self {
        Self { table, key, value, no_such_table }
    }
}
