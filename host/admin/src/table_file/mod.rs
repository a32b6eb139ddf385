//! A table's rows as a file: CSV as spreadsheets and CRMs save it, or JSON. `docs/tables.md` has the
//! rules.
//!
//! CSV is read in stages. `text` decodes the bytes and finds the separator, `records` splits the text
//! into cells, `layout` finds the header and the key's column, and `reading` makes the rows.
//! `writing` makes files that read back the same.

mod cell;
mod json;
mod layout;
mod options;
mod reading;
mod records;
#[cfg(test)]
mod tests;
mod text;
mod writing;

use scef_policy::tables::{Place, RowError};

pub use self::json::read_json;
pub use self::options::{CSV, CsvOptions};
pub use self::reading::read_csv;
pub use self::writing::Export;

/// Why a file's rows were refused. It names the line, if one is at fault.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FileError(String);

impl FileError {
    fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }

    fn at(line: u32, reason: impl Into<String>) -> Self {
        RowError { place: Place::Line(line), reason: reason.into() }.into()
    }
}

impl From<RowError> for FileError {
    fn from(error: RowError) -> Self {
        Self(error.to_string())
    }
}
