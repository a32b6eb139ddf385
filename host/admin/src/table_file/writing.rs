//! Writing a table as a file that reads back the same, and that a spreadsheet can open safely.

use std::collections::BTreeMap;

use scef_policy::tables::{Rows, trim};
use serde_json::Value;
use serde_json::value::RawValue;

use super::cell::{Kind, protect};

/// A chunk ends with the first row that takes it to this size.
const CHUNK_BYTES: usize = 64 << 10;

/// A value with more members than this stays JSON, in one column.
const MAX_COLUMNS: usize = 256;

/// How the rows are written.
#[derive(PartialEq)]
enum Shape {
    /// Not as CSV, but as the body of a PUT.
    Json,
    /// Only the keys, since every value is `true`.
    List,
    /// A column for the whole value.
    Value(Kind),
    /// A column for each member, since all values have the same ones.
    Members(Vec<(String, Kind)>),
}

/// The text of a file, a chunk at a time.
pub struct Export {
    rows: Rows,
    shape: Shape,
    /// The last key that has been written. It is empty at first, and `None` after the last chunk.
    after: Option<String>,
}

impl Export {
    /// The rows as JSON.
    pub fn json(rows: Rows) -> Self {
        Self { rows, shape: Shape::Json, after: Some(String::new()) }
    }

    /// The rows as CSV. This reads them all to choose the columns, so keep it off a serving thread.
    pub fn csv(rows: Rows) -> Self {
        let shape = if rows.after("").all(|(_, json)| json == "true") {
            Shape::List
        } else {
            let mut shapes = rows.after("").map(|(_, json)| Shape::of(json));
            let first = shapes.next().filter(|first| shapes.all(|shape| shape == *first));
            first.unwrap_or(Shape::Value(Kind::Json))
        };
        Self { rows, shape, after: Some(String::new()) }
    }
}

impl Iterator for Export {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        let after = self.after.take()?;
        let mut is_first = after.is_empty();
        let mut chunk = if is_first { self.shape.opening() } else { String::new() };
        for (key, json) in self.rows.after(&after) {
            chunk += &self.shape.row(key, json, is_first);
            is_first = false;
            if chunk.len() >= CHUNK_BYTES {
                self.after = Some(key.to_owned());
                return Some(chunk);
            }
        }

        if self.shape == Shape::Json {
            chunk += "\n}}\n";
        }
        Some(chunk)
    }
}

impl Shape {
    /// The plainest shape for one value.
    fn of(json: &str) -> Self {
        let members = members(json);
        let is_plain = |name: &String| {
            name.starts_with(char::is_alphabetic)
                && !name.contains(char::is_control)
                && trim(name) == name
                && name != "key"
                && !name.eq_ignore_ascii_case("value")
        };
        if !(1..=MAX_COLUMNS).contains(&members.len()) || !members.keys().all(is_plain) {
            return Self::Value(kind_of(json));
        }
        Self::Members(members.into_iter().map(|(name, json)| (name, kind_of(json.get()))).collect())
    }

    fn opening(&self) -> String {
        let heading = |name: &str, kind: &Kind| format!("{name}:{}", kind.name());
        let headings = match self {
            Self::Json => return "{\"rows\": {".to_owned(),
            Self::List => Vec::new(),
            Self::Value(kind) => vec![heading("value", kind)],
            Self::Members(columns) => {
                columns.iter().map(|(name, kind)| heading(name, kind)).collect()
            }
        };
        // Without the byte-order mark, Excel takes the file for Windows-1252.
        format!("\u{feff}{}", line("key", &headings))
    }

    fn row(&self, key: &str, json: &str, is_first: bool) -> String {
        match self {
            Self::Json => {
                format!("{}\n  {}: {json}", if is_first { "" } else { "," }, Value::from(key))
            }
            Self::List => line(key, &[]),
            Self::Value(kind) => line(key, &[cell(*kind, json)]),
            Self::Members(columns) => {
                let values = members(json).into_values();
                let cells =
                    columns.iter().zip(values).map(|((_, kind), json)| cell(*kind, json.get()));
                line(key, &cells.collect::<Vec<_>>())
            }
        }
    }
}

/// The members of an object, and none of any other value.
fn members(json: &str) -> BTreeMap<String, &RawValue> {
    if json.starts_with('{') {
        serde_json::from_str(json).unwrap_or_default()
    } else {
        BTreeMap::new()
    }
}

/// Text that reading would alter, by its padding or its control characters, stays JSON.
fn kind_of(json: &str) -> Kind {
    let kind = Kind::of(json);
    let text = cell(kind, json);
    if trim(&text) == text && !text.contains(char::is_control) { kind } else { Kind::Json }
}

fn cell(kind: Kind, json: &str) -> String {
    if kind == Kind::Text {
        serde_json::from_str(json).unwrap_or_default()
    } else {
        json.to_owned()
    }
}

/// Every cell is quoted, so that no other separator in it can be taken for the file's.
fn line(key: &str, cells: &[String]) -> String {
    let quote = |text: &str| format!("\"{}\"", protect(text).replace('"', "\"\""));
    let mut line = quote(key);
    for cell in cells {
        line.extend([",", &quote(cell)]);
    }
    line + "\r\n"
}
