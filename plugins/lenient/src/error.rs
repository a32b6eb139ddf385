//! Errors in the words of a document's author, and not those of Rust's types.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

/// What is wrong with a document, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// Where the mistake is, such as `limits[0].window`. It is empty for the whole document.
    pub path: String,
    /// What is wrong there.
    pub message: String,
}

impl Error {
    /// Puts `part`, a key or an index, in front of the path.
    pub(crate) fn within(mut self, part: &str) -> Self {
        let dot = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        self.path = format!("{}{dot}{}", excerpt(part), self.path);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.as_str() {
            "" => f.write_str(&self.message),
            path => write!(f, "{path}: {}", self.message),
        }
    }
}

impl std::error::Error for Error {}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self { path: String::new(), message: message.to_string().chars().take(500).collect() }
    }

    fn invalid_type(given: Unexpected<'_>, wanted: &dyn Expected) -> Self {
        Self::invalid_value(given, wanted)
    }

    fn invalid_value(given: Unexpected<'_>, wanted: &dyn Expected) -> Self {
        let wanted = wanted.to_string();
        let wanted = match wanted.as_str() {
            "u8" => "a whole number from 0 to 255",
            "u16" => "a whole number from 0 to 65535",
            "u32" => "a whole number from 0 to 4294967295",
            "u64" | "usize" => "a whole number, 0 or more",
            "i32" | "i64" => "a whole number",
            "f64" => "a number",
            "a boolean" => "true or false",
            "a sequence" => "a list",
            "a string" => "text in quotes",
            other => other,
        };
        Self::custom(format_args!("must be {wanted}, and not {given}"))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!("unknown key; {}", suggestion(key, known)))
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!("unknown value `{}`; {}", excerpt(word), suggestion(word, known)))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom("is required").within(key)
    }

    fn duplicate_field(key: &'static str) -> Self {
        Self::custom("is given twice").within(key)
    }
}

fn excerpt(text: &str) -> String {
    text.chars().take(80).collect()
}

/// Suggests the one of the `known` names that is nearest to `given`, or else lists them all.
pub fn suggestion(given: &str, known: &[&str]) -> String {
    let given = excerpt(given).to_lowercase();
    let similarity = |name: &str| strsim::jaro_winkler(&given, &name.to_lowercase());
    match known.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b))) {
        Some(nearest) if similarity(nearest) > 0.8 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("it can be `{}`", known.join("`, `")),
        None => "there can be none here".to_owned(),
    }
}
