//! Where a CSV file's rows begin, which column has the keys, and what the other columns mean.

use scef_core::identity::excerpt;
use scef_policy::tables::trim;

use super::cell::{Kind, is_rounded};
use super::records::Record;
use super::{CsvOptions, FileError};

/// Headings of a column of devices, in lower case and without spaces or punctuation.
const DEVICE_HEADINGS: [&str; 8] = [
    "msisdn",
    "device",
    "deviceid",
    "externalid",
    "externalidentifier",
    "phone",
    "phonenumber",
    "mobile",
];

/// Other words that head a column, and that nobody would use as a key.
const OTHER_HEADINGS: [&str; 12] = [
    "key", "id", "name", "number", "partner", "customer", "account", "plmn", "network", "imsi",
    "iccid", "imei",
];

/// One of the columns that make up a row's value.
pub(super) struct Column {
    pub index: usize,
    /// It is empty if the column has no heading.
    pub name: String,
    /// The type that the heading or the sender has given it.
    pub kind: Option<Kind>,
}

pub(super) struct Layout {
    /// The number of records before the first row: any titles, and any header.
    pub skipped: usize,
    pub has_header: bool,
    pub key_column: usize,
    pub columns: Vec<Column>,
}

impl Layout {
    /// Works the layout out from the file's first records.
    pub(super) fn find(
        sample: &[Record],
        options: &CsvOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Self, FileError> {
        let titles = if options.header == Some(false) { 0 } else { count_titles(sample) };
        let Some((first, rest)) = sample.get(titles..).and_then(<[_]>::split_first) else {
            return Err(FileError::new("it is empty; to empty a table, send a header and no rows"));
        };
        if titles > 0 {
            warnings.push(format!("what is above line {} was taken for a title", first.line));
        }

        let names_a_column = options.key.iter().any(|key| key.parse::<usize>().is_err());
        let has_header = match options.header {
            Some(has_header) => has_header,
            None if names_a_column => true,
            None => is_header(first, rest).ok_or_else(|| {
                let remedy = "say whether the header is present or absent";
                FileError::at(first.line, format!("it could be a header or a row; {remedy}"))
            })?,
        };

        let width = if has_header { first.width() } else { usual_width(first, rest) };
        let mut columns: Vec<_> = (0..width)
            .map(|index| Column::new(index, if has_header { first.cell(index).text } else { "" }))
            .collect();
        check_names(&columns).map_err(|reason| FileError::at(first.line, reason))?;
        set_types(&mut columns, options.types.as_deref().unwrap_or_default())?;

        let key_column = match &options.key {
            Some(wanted) => find_column(&mut columns, wanted)?.index,
            None => {
                warnings.extend(doubt_first_column(&columns));
                0
            }
        };
        columns.retain(|column| column.index != key_column);
        Ok(Self { skipped: titles + usize::from(has_header), has_header, key_column, columns })
    }
}

impl Column {
    fn new(index: usize, heading: &str) -> Self {
        match Kind::split(heading) {
            Some((name, kind)) => Self { index, name: name.to_owned(), kind: Some(kind) },
            None => Self { index, name: heading.to_owned(), kind: None },
        }
    }

    /// The column's name or, if it has none, its number.
    pub(super) fn label(&self) -> String {
        if self.name.is_empty() { (self.index + 1).to_string() } else { excerpt(&self.name) }
    }
}

/// Whether `text` is written like a device's name or a number, and so is no heading.
pub(super) fn is_identifier(text: &str) -> bool {
    let is_number =
        text.contains(|c: char| c.is_ascii_digit()) && !text.contains(char::is_alphabetic);
    is_number || text.contains('@') || is_rounded(text)
}

fn is_among(headings: &[&str], text: &str) -> bool {
    let word: String = text.chars().filter(|c| c.is_alphanumeric()).collect();
    let word = word.to_lowercase();
    headings.contains(&word.strip_suffix('s').unwrap_or(&word))
}

fn is_known_heading(text: &str) -> bool {
    is_among(&DEVICE_HEADINGS, text) || is_among(&OTHER_HEADINGS, text)
}

/// Whether `first` names the columns, or `None` if it cannot be told.
fn is_header(first: &Record, rest: &[Record]) -> Option<bool> {
    let key = first.cell(0).text;
    if is_identifier(key) {
        return Some(false);
    }
    if is_known_heading(key) || first.cells().any(|cell| Kind::split(cell.text).is_some()) {
        return Some(true);
    }
    // In a list, a heading that is taken for a key does no harm, and a key that is lost does.
    if first.width() == 1 || first.cells().any(|cell| is_identifier(cell.text)) {
        return Some(false);
    }

    let heads_identifiers =
        |column| !rest.is_empty() && rest.iter().all(|row| is_identifier(row.cell(column).text));
    (0..first.width()).any(heads_identifiers).then_some(true)
}

/// The number of lines of one cell that stand above a header of several.
fn count_titles(sample: &[Record]) -> usize {
    let is_title = |record: &&Record| record.width() == 1 && !is_identifier(record.cell(0).text);
    let titles = sample.iter().take_while(is_title).count();
    match sample.get(titles..).and_then(<[_]>::split_first) {
        Some((next, rest)) if next.width() > 1 && is_header(next, rest) == Some(true) => titles,
        _ => 0,
    }
}

/// The number of columns of a file without a header. The first row's last cells may be empty, but
/// one long line among short ones is a mistake.
fn usual_width(first: &Record, rest: &[Record]) -> usize {
    let widest = rest.iter().map(Record::width).max().unwrap_or(0);
    first.width().max(widest.min(first.cells().count()))
}

fn check_names(columns: &[Column]) -> Result<(), String> {
    let named = || columns.iter().filter(|column| !column.name.is_empty());
    for column in named() {
        if named().any(|other| other.index < column.index && other.name == column.name) {
            return Err(format!("two columns are called {:?}", column.label()));
        }
    }
    match columns.first() {
        Some(first) if first.name.is_empty() && named().next().is_some() => {
            Err("the first column has no name; name it, or remove it".to_owned())
        }
        _ => Ok(()),
    }
}

fn set_types(columns: &mut [Column], types: &str) -> Result<(), FileError> {
    for given in types.split(',').filter(|given| !trim(given).is_empty()) {
        let (name, kind) = Kind::split(given).ok_or_else(|| {
            let form = "a column, a colon, and text, number, boolean or json";
            FileError::new(format!("types: {:?} is not {form}", excerpt(given)))
        })?;
        find_column(columns, name)?.kind = Some(kind);
    }
    Ok(())
}

/// Finds a column by its name, in any letter case, or by its number.
fn find_column<'a>(columns: &'a mut [Column], wanted: &str) -> Result<&'a mut Column, FileError> {
    let labels: Vec<_> = columns.iter().take(20).map(Column::label).collect();
    let is_wanted = |column: &&mut Column| {
        column.name.to_lowercase() == trim(wanted).to_lowercase()
            || wanted.parse() == Ok(column.index + 1)
    };
    columns.iter_mut().find(is_wanted).ok_or_else(|| {
        FileError::new(format!(
            "it has no column {:?}, only {}",
            excerpt(wanted),
            labels.join(", ")
        ))
    })
}

/// Warns if the keys come from the first column, while another has the devices.
fn doubt_first_column(columns: &[Column]) -> Option<String> {
    let first = columns.first().filter(|first| first.name != "key")?;
    let devices = columns.iter().find(|column| is_among(&DEVICE_HEADINGS, &column.name))?;
    (devices.index > 0).then(|| {
        format!(
            "the keys are from column {:?}; to look devices up, name {:?} as the key",
            first.label(),
            devices.label()
        )
    })
}
