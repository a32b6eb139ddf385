//! The lines of a CSV file that are not blank, split into cells.

use csv::{ReaderBuilder, StringRecord, StringRecordsIntoIter};

use super::FileError;
use super::cell::Cell;

/// Follows the file's text as a line of its own. The parser lets a quote run to the end without
/// complaint, and this line then turns up inside a cell. No decoded file holds this character.
pub(super) const END_MARK: char = '\0';

/// The most cells that a line may have.
const MAX_COLUMNS: usize = 1024;

/// One row of the sheet.
pub(super) struct Record {
    /// The line on which it begins.
    pub line: u32,
    fields: StringRecord,
}

impl Record {
    /// The cell in `column`, which is empty if the line ends before it.
    pub(super) fn cell(&self, column: usize) -> Cell<'_> {
        Cell::new(self.fields.get(column).unwrap_or_default())
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        self.fields.iter().map(Cell::new)
    }

    /// The number of cells, up to the last that is not empty.
    pub(super) fn width(&self) -> usize {
        let last = (0..self.fields.len()).rfind(|column| !self.cell(*column).text.is_empty());
        last.map_or(0, |column| column + 1)
    }
}

pub(super) struct Records<'a> {
    text: &'a str,
    parsed: StringRecordsIntoIter<&'a [u8]>,
}

impl<'a> Records<'a> {
    /// `text` must end with a line feed and [`END_MARK`].
    pub(super) fn new(text: &'a str, separator: u8) -> Self {
        let mut parser = ReaderBuilder::new();
        parser.delimiter(separator).has_headers(false).flexible(true);
        Self { text, parsed: parser.from_reader(text.as_bytes()).into_records() }
    }

    /// The parser's position is that of any empty lines before the record.
    fn line_of(&self, fields: &StringRecord) -> u32 {
        let Some(position) = fields.position() else { return 0 };
        let start = usize::try_from(position.byte()).unwrap_or(usize::MAX);
        let rest = self.text.as_bytes().get(start..).unwrap_or_default();
        let empty_lines = rest.iter().take_while(|byte| **byte == b'\n').count();
        u32::try_from(position.line() + empty_lines as u64).unwrap_or(u32::MAX)
    }

    fn next_record(&mut self) -> Result<Option<Record>, FileError> {
        while let Some(fields) = self.parsed.next() {
            let fields = fields.map_err(|error| FileError::new(error.to_string()))?;
            let record = Record { line: self.line_of(&fields), fields };
            match record.fields.as_slice().strip_suffix(END_MARK) {
                Some("") => break,
                Some(_) => return Err(FileError::at(record.line, "a quote is never closed")),
                None if record.fields.len() > MAX_COLUMNS => {
                    let reason = format!("it has over {MAX_COLUMNS} cells");
                    return Err(FileError::at(record.line, reason));
                }
                None if record.width() > 0 => return Ok(Some(record)),
                None => {}
            }
        }
        Ok(None)
    }
}

impl Iterator for Records<'_> {
    type Item = Result<Record, FileError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_record().transpose()
    }
}
