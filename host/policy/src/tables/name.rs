//! The name of a table.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use scef_core::identity::{PolicyName, excerpt};
use serde::{Deserialize, Serialize};

/// The name of a table. It has the same form as a policy's, so it needs no escaping anywhere.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct TableName(Arc<str>);

/// Text that is not the name of a table.
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a table name (1 to 64 letters, digits, '.', '_' or '-')")]
pub struct InvalidTableName(String);

impl TableName {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for TableName {
    type Err = InvalidTableName;

    fn from_str(text: &str) -> Result<Self, InvalidTableName> {
        PolicyName::from_str(text).map_err(|_| InvalidTableName(excerpt(text)))?;
        Ok(Self(text.into()))
    }
}

impl TryFrom<String> for TableName {
    type Error = InvalidTableName;

    fn try_from(text: String) -> Result<Self, InvalidTableName> {
        text.parse()
    }
}

impl Borrow<str> for TableName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
