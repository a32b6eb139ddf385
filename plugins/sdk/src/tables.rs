//! Looks keys up in the operator's tables. All the calls for one request see one version of them.
//!
//! [`get`] and [`contains`] fail the call if the table is missing, so that a lost block list never
//! lets a request through. [`try_get`] leaves that choice to the plugin.
//!
//! ```
//! use scef_sdk::tables;
//!
//! #[derive(serde::Deserialize)]
//! struct Plan {
//!     bytes: u64,
//! }
//!
//! // A native test supplies its own tables.
//! tables::set("plans", r#"{"m1@acme.example": {"bytes": 5000}}"#)?;
//!
//! let plan: Option<Plan> = tables::get("plans", "m1@acme.example");
//! assert_eq!(plan.map(|plan| plan.bytes), Some(5000));
//! assert!(!tables::contains("plans", "m2@acme.example"));
//!
//! let error = tables::try_get::<u64>("prices", "gold").unwrap_err();
//! assert_eq!(error.to_string(), r#"there is no table "prices""#);
//! assert!(tables::try_get::<u64>("plans", "m1@acme.example").is_err());
//! # Ok::<(), scef_sdk::Flaw>(())
//! ```

use std::fmt;

use serde::de::DeserializeOwned;

#[cfg(not(target_family = "wasm"))]
pub use self::source::set;
use crate::Flaw;
use crate::documents::parse;

/// Why a row could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The operator has no table of this name.
    NoSuchTable(String),
    /// The row's value does not have the shape that was asked for.
    WrongShape {
        /// The table's name.
        table: String,
        /// The row's key.
        key: String,
        /// What is wrong with its value.
        flaw: Flaw,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchTable(table) => write!(f, "there is no table {table:?}"),
            Self::WrongShape { table, key, flaw } => {
                let colon = if flaw.path.is_empty() { "" } else { ": " };
                write!(f, "table {table:?}, row {key:?}: {}{colon}{}", flaw.path, flaw.message)
            }
        }
    }
}

impl std::error::Error for Error {}

/// A row's value, or `None` if the table has no such key.
///
/// # Panics
///
/// If there is no such table, or the value is not a `T`. The host counts that as the policy's fault.
pub fn get<T: DeserializeOwned + 'static>(table: &str, key: &str) -> Option<T> {
    try_get(table, key).unwrap_or_else(|error| fail(&error))
}

/// Whether the table has this key, whatever its value.
///
/// # Panics
///
/// If there is no such table. The host counts that as the policy's fault.
pub fn contains(table: &str, key: &str) -> bool {
    try_get_json(table, key).unwrap_or_else(|error| fail(&error)).is_some()
}

/// A row's value, or `None` if the table has no such key. It is parsed as settings are.
pub fn try_get<T: DeserializeOwned + 'static>(table: &str, key: &str) -> Result<Option<T>, Error> {
    let Some(json) = try_get_json(table, key)? else { return Ok(None) };
    let wrong_shape = |flaw| Error::WrongShape { table: table.into(), key: key.into(), flaw };
    parse(&json).map(Some).map_err(wrong_shape)
}

/// A row's value as JSON text, or `None` if the table has no such key.
pub fn try_get_json(table: &str, key: &str) -> Result<Option<String>, Error> {
    source::get(table, key)
}

#[expect(clippy::panic, reason = "a trap is how a plugin reports a fault")]
fn fail(error: &Error) -> ! {
    // The host cannot see a panic's message.
    crate::log::error(&error.to_string());
    panic!("{error}")
}

#[cfg(target_family = "wasm")]
mod source {
    use super::Error;
    use crate::bindings::imports::scef::policy::tables::{self, LookupError};

    pub(super) fn get(table: &str, key: &str) -> Result<Option<String>, Error> {
        tables::get(table, key).map_err(|LookupError::NoSuchTable| Error::NoSuchTable(table.into()))
    }
}

#[cfg(not(target_family = "wasm"))]
mod source {
    use std::cell::RefCell;
    use std::collections::BTreeMap;

    use serde_json::Value;

    use super::{Error, Flaw, parse};

    thread_local! {
        static TABLES: RefCell<BTreeMap<String, BTreeMap<String, Value>>> = RefCell::default();
    }

    /// Replaces a table for this thread, in a native test. `rows` is a JSON object.
    pub fn set(table: &str, rows: &str) -> Result<(), Flaw> {
        let rows = parse(rows)?;
        TABLES.with_borrow_mut(|tables| tables.insert(table.to_owned(), rows));
        Ok(())
    }

    pub(super) fn get(table: &str, key: &str) -> Result<Option<String>, Error> {
        TABLES.with_borrow(|tables| {
            let rows = tables.get(table).ok_or_else(|| Error::NoSuchTable(table.into()))?;
            Ok(rows.get(key).filter(|value| !value.is_null()).map(Value::to_string))
        })
    }
}
