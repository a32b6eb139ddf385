//! One cell of a CSV file: what spreadsheets do to it, and the JSON that it stands for.

use std::borrow::Cow;

use scef_core::identity::excerpt;
use scef_policy::tables::trim;
use serde::de::IgnoredAny;

/// What a spreadsheet shows in place of a value that it could not work out, or had no room for.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "####"];

/// A cell without its padding.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    /// Whether it was marked as text, and so is known not to be a mangled number.
    is_marked: bool,
}

impl<'a> Cell<'a> {
    /// Reads a field. `'0123` and `="0123"` are the two ways in which a spreadsheet is told that
    /// something is text.
    pub(super) fn new(field: &'a str) -> Self {
        let mut text = trim(field);
        // The parser takes quotes that follow a space for part of the field.
        if field.starts_with(char::is_whitespace) {
            text = between(text, "\"", "\"").map_or(text, trim);
        }
        let after_apostrophe = text.strip_prefix('\'');
        let marked = after_apostrophe
            .filter(|rest| !rest.is_empty() && !rest.starts_with(char::is_alphabetic))
            .or_else(|| between(text, "=\"", "\""));
        Self { text: marked.unwrap_or(text), is_marked: marked.is_some() }
    }

    /// Refuses a key that a spreadsheet has spoilt.
    pub(super) fn check_as_key(self) -> Result<(), String> {
        self.check_not_rounded()?;
        if !self.is_marked && is_spoilt_key(self.text) {
            return Err(format!(
                "{:?} was a key before a spreadsheet spoilt it; {REMEDY}",
                excerpt(self.text)
            ));
        }
        Ok(())
    }

    fn check_not_rounded(self) -> Result<(), String> {
        if !self.is_marked && is_rounded(self.text) {
            return Err(rounded(self.text));
        }
        Ok(())
    }
}

const REMEDY: &str = "format the column as text, and export it again";

/// Says that `text` has lost digits.
pub(super) fn rounded(text: &str) -> String {
    format!("{:?} is a long number that a spreadsheet has rounded; {REMEDY}", excerpt(text))
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    text.strip_prefix(start)?.strip_suffix(end)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `text` is written like `4.477E+11`.
pub(super) fn is_rounded(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once(['E', 'e']) else { return false };
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    // Without a point or a plus, it could be hexadecimal.
    let exponent = exponent.strip_prefix('+').or(is_digits(fraction).then_some(exponent));
    whole.len() == 1
        && is_digits(whole)
        && fraction.bytes().all(|byte| byte.is_ascii_digit())
        && exponent.is_some_and(is_digits)
}

/// Whether `text` is an error of a spreadsheet's, or a long number that has been given decimals.
fn is_spoilt_key(text: &str) -> bool {
    let has_decimals = text.split_once(['.', ',']).is_some_and(|(whole, fraction)| {
        whole.len() >= 9 && is_digits(whole) && fraction.bytes().all(|byte| byte == b'0')
    });
    has_decimals || SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error))
}

/// Marks `text` where a spreadsheet would run it as a formula, or [`Cell::new`] would misread it.
pub(super) fn protect(text: &str) -> Cow<'_, str> {
    const FORMULA: [char; 9] = ['=', '+', '-', '@', '＝', '＋', '－', '＠', '\''];
    if text.starts_with(FORMULA) || is_rounded(text) || is_spoilt_key(text) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// The type of a column's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    Number,
    Boolean,
    Json,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Number => "number",
            Self::Boolean => "boolean",
            Self::Json => "json",
        }
    }

    /// Splits a heading such as `quota:number`.
    pub(super) fn split(heading: &str) -> Option<(&str, Self)> {
        let (name, word) = heading.rsplit_once(':')?;
        let mut kinds = [Self::Text, Self::Number, Self::Boolean, Self::Json].into_iter();
        Some((trim(name), kinds.find(|kind| kind.name().eq_ignore_ascii_case(trim(word)))?))
    }

    /// The kind that holds this JSON most plainly.
    pub(super) fn of(json: &str) -> Self {
        match json {
            "true" | "false" => Self::Boolean,
            _ if json.starts_with('"') => Self::Text,
            _ if is_number(json) => Self::Number,
            _ => Self::Json,
        }
    }

    /// The kind that a cell of text may have been meant to have. Longer numbers are identifiers.
    pub(super) fn suggested_by(text: &str) -> Self {
        if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
            Self::Boolean
        } else if text.len() < 10 && is_number(text) {
            Self::Number
        } else {
            Self::Text
        }
    }

    /// The cell as JSON. An empty cell has no value, unless it is text.
    pub(super) fn to_json(self, cell: Cell<'_>) -> Result<Option<String>, String> {
        let text = cell.text;
        let is_one_of = |words: [&str; 3]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        let not = |what: &str| Err(format!("{:?} is not {what}", excerpt(text)));
        let json = match self {
            Self::Text => {
                cell.check_not_rounded()?;
                serde_json::Value::from(text).to_string()
            }
            _ if text.is_empty() => return Ok(None),
            Self::Number if is_number(text) => text.to_owned(),
            Self::Number => return not("a number such as 1200 or 0.5"),
            Self::Boolean if is_one_of(["true", "yes", "1"]) => "true".to_owned(),
            Self::Boolean if is_one_of(["false", "no", "0"]) => "false".to_owned(),
            Self::Boolean => return not("true or false"),
            Self::Json if serde_json::from_str::<IgnoredAny>(text).is_ok() => text.to_owned(),
            Self::Json => return not("JSON"),
        };
        Ok(Some(json))
    }
}

fn is_number(text: &str) -> bool {
    text.starts_with(|c: char| c == '-' || c.is_ascii_digit())
        && serde_json::from_str::<IgnoredAny>(text).is_ok()
}
