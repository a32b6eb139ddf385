//! Making rows of a CSV file's records.

use scef_core::identity::excerpt;
use scef_policy::tables::{BatchBuilder, Checked, Place, Purpose};

use super::cell::{Kind, is_rounded, rounded};
use super::layout::{Column, Layout, is_identifier};
use super::records::{END_MARK, Record, Records};
use super::{CsvOptions, FileError, text};

/// The number of records from which the layout is worked out.
const SAMPLE_RECORDS: usize = 50;

/// Reads a CSV file. Where it could be read in two ways, that is an error or a warning.
pub fn read_csv(
    bytes: &[u8],
    options: &CsvOptions,
    purpose: Purpose,
) -> Result<Checked, FileError> {
    let mut warnings = Vec::new();
    let mut text = text::decode(bytes, options.charset.as_deref(), &mut warnings)?;
    if text.trim_start().starts_with(['{', '<']) {
        return Err(FileError::new("it is JSON or a web page, and not CSV"));
    }
    let separator = text::take_separator(&mut text);
    text.push(END_MARK);

    let mut records = Records::new(&text, separator);
    let sample: Vec<_> = records.by_ref().take(SAMPLE_RECORDS).collect::<Result<_, _>>()?;
    let layout = Layout::find(&sample, options, &mut warnings)?;

    let mut builder = BatchBuilder::new(purpose);
    let mut doubts = Doubts::new(&layout);
    for record in sample.into_iter().map(Ok).chain(records).skip(layout.skipped) {
        let record = record?;
        let (key, value) = row(&record, &layout).map_err(|why| FileError::at(record.line, why))?;
        builder.add(Place::Line(record.line), key, &value)?;
        doubts.add(&record, &layout);
    }

    let mut checked = builder.finish()?;
    warnings.extend(doubts.into_warnings(&layout));
    checked.warnings.extend(warnings);
    Ok(checked)
}

/// The record's key, and its value as JSON.
fn row<'a>(record: &'a Record, layout: &Layout) -> Result<(&'a str, String), String> {
    let key = record.cell(layout.key_column);
    key.check_as_key()?;
    if key.text.len() == 1 {
        // Where the decimal mark is a comma, a rounded number looks like two cells.
        let joined = format!("{},{}", key.text, record.cell(layout.key_column + 1).text);
        if is_rounded(&joined) {
            return Err(rounded(&joined));
        }
    }

    let columns = layout.columns.len() + 1;
    if record.width() > columns {
        return Err(format!(
            "it has {} cells, and the first line has {columns}; put a cell that holds the separator in quotes",
            record.width()
        ));
    }
    Ok((key.text, value(record, layout)?))
}

fn value(record: &Record, layout: &Layout) -> Result<String, String> {
    let json = |column: &Column| {
        let json = column.kind.unwrap_or(Kind::Text).to_json(record.cell(column.index));
        json.map_err(|reason| format!("column {:?}: {reason}", column.label()))
    };

    match layout.columns.as_slice() {
        [] => Ok("true".to_owned()),
        [only] if !layout.has_header || only.name.eq_ignore_ascii_case("value") => {
            json(only)?.ok_or_else(|| "it has no value".to_owned())
        }
        columns if !layout.has_header => {
            let item = |column| Ok(json(column)?.unwrap_or_else(|| "null".to_owned()));
            let items: Vec<_> = columns.iter().map(item).collect::<Result<_, String>>()?;
            Ok(format!("[{}]", items.join(",")))
        }
        columns => {
            let mut members = Vec::new();
            for column in columns {
                if !column.name.is_empty() {
                    let name = serde_json::Value::from(column.name.as_str());
                    members.extend(json(column)?.map(|json| format!("{name}:{json}")));
                } else if !record.cell(column.index).text.is_empty() {
                    return Err(format!("column {} has a value, and no name", column.label()));
                }
            }
            Ok(format!("{{{}}}", members.join(",")))
        }
    }
}

/// What suggests that a file was not read as its sender meant.
struct Doubts {
    /// The numbers of keys that look like devices' names or numbers, and that do not.
    identifiers: usize,
    others: usize,
    first_other: Option<(u32, String)>,
    /// For each column, the type that all its cells so far would fit. It is `None` until one is seen.
    suggested: Vec<Option<Kind>>,
}

impl Doubts {
    fn new(layout: &Layout) -> Self {
        let suggested = vec![None; layout.columns.len()];
        Self { identifiers: 0, others: 0, first_other: None, suggested }
    }

    fn add(&mut self, record: &Record, layout: &Layout) {
        let key = record.cell(layout.key_column).text;
        if is_identifier(key) {
            self.identifiers += 1;
        } else {
            self.others += 1;
            self.first_other.get_or_insert_with(|| (record.line, excerpt(key)));
        }

        for (column, suggested) in layout.columns.iter().zip(&mut self.suggested) {
            let text = record.cell(column.index).text;
            if column.kind.is_none() && *suggested != Some(Kind::Text) && !text.is_empty() {
                let kind = Kind::suggested_by(text);
                let agrees = suggested.is_none_or(|earlier| earlier == kind);
                *suggested = Some(if agrees { kind } else { Kind::Text });
            }
        }
    }

    fn into_warnings(self, layout: &Layout) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some((line, key)) = self.first_other.filter(|_| self.others <= self.identifiers) {
            warnings.push(format!(
                "line {line}: {key:?} is unlike the other keys, and was kept as one; it may be a header or a note"
            ));
        }
        if !layout.has_header && !layout.columns.is_empty() && self.identifiers + self.others == 1 {
            warnings.push("its one line is one row; in a list, each key needs a line".to_owned());
        }

        let columns = layout.columns.iter().zip(self.suggested);
        let types: Vec<_> = columns
            .filter_map(|(column, kind)| Some((column, kind.filter(|kind| *kind != Kind::Text)?)))
            .map(|(column, kind)| format!("{}:{}", column.label(), kind.name()))
            .collect();
        if !types.is_empty() {
            let types = types.join(",");
            warnings.push(format!(
                "cells are text unless their column has a type; you may want {types}"
            ));
        }
        warnings
    }
}
