//! Printing JSON, tables and fields to standard output, and warnings to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use anyhow::Result;
use scef_admin::types::Warning;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Prints a line. It is no error if the reader has gone, as `head` does.
pub(super) fn print(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints indented JSON, with the members in alphabetical order.
pub(super) fn json(value: &impl Serialize) -> Result<()> {
    print(format_args!("{:#}", serde_json::to_value(value)?))
}

/// Prints the `warnings` of an admin API's answer to standard error.
pub(super) fn warnings(answer: &Value) {
    let listed = answer.get("warnings").and_then(Value::as_array).into_iter().flatten();
    for warning in listed.filter_map(|warning| Warning::deserialize(warning).ok()) {
        eprintln!("warning: {}", printable(&warning.to_string()));
    }
}

/// Replaces control characters, so that somebody else's text cannot drive the terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Writes a value on one line, in its JSON spelling. A null or an empty list is a dash.
pub(super) fn cell(value: &impl Serialize) -> String {
    json_cell(&serde_json::to_value(value).unwrap_or_default())
}

fn json_cell(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::Array(items) if items.is_empty() => "-".to_owned(),
        Value::Array(items) => items.iter().map(json_cell).collect::<Vec<_>>().join(", "),
        Value::String(text) => printable(text),
        other => printable(&other.to_string()),
    }
}

/// Makes a row of a [`table`], with a [`cell`] for each value.
macro_rules! row {
    ($($value:expr),+ $(,)?) => {
        vec![$($crate::cli::output::cell(&$value)),+]
    };
}
pub(super) use row;

/// Lays out a line for each label and its value.
pub(super) fn fields(fields: &[(&str, String)]) -> String {
    let lines = fields.iter().map(|(label, value)| format!("{label:<20}{value}"));
    lines.collect::<Vec<_>>().join("\n")
}

/// Lays out rows in aligned columns, under headings in capitals.
pub(super) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut lines = vec![headings.iter().map(|heading| heading.to_uppercase()).collect()];
    lines.extend(rows);
    align(&lines, headings.len())
}

fn align(lines: &[Vec<String>], columns: usize) -> String {
    let mut widths = vec![0; columns];
    for line in lines {
        for (width, cell) in widths.iter_mut().zip(line) {
            *width = cell.chars().count().max(*width);
        }
    }

    let pad = |line: &Vec<String>| {
        let cells = line.iter().zip(&widths).map(|(cell, width)| format!("{cell:<width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    lines.iter().map(pad).collect::<Vec<_>>().join("\n")
}
