//! What the sender of a CSV file may say about it. Over HTTP, these are parameters of its media type.

use scef_core::identity::excerpt;

use super::FileError;
use crate::client::escape;

/// The media type of CSV.
pub const CSV: &str = "text/csv";

/// How to read a CSV file. What is not given is worked out from the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CsvOptions {
    /// Whether the first line names the columns.
    pub header: Option<bool>,
    /// The name or the number of the column that has the keys.
    pub key: Option<String>,
    /// The types of columns, such as `quota:number,active:boolean`.
    pub types: Option<String>,
    /// The encoding, such as `windows-1250`.
    pub charset: Option<String>,
}

impl CsvOptions {
    /// Reads the parameters of a `Content-Type`. Their values may be quoted, or percent-encoded.
    pub fn from_media_type(media_type: &str) -> Result<Self, FileError> {
        let mut options = Self::default();
        for parameter in media_type.split(';').skip(1).filter(|text| !text.trim().is_empty()) {
            let (name, value) =
                form_urlencoded::parse(parameter.as_bytes()).next().unwrap_or_default();
            let value = value.trim().trim_matches('"').to_owned();
            match name.trim().to_ascii_lowercase().as_str() {
                "header" if value.eq_ignore_ascii_case("present") => options.header = Some(true),
                "header" if value.eq_ignore_ascii_case("absent") => options.header = Some(false),
                "key" => options.key = Some(value),
                "types" => options.types = Some(value),
                "charset" => options.charset = Some(value),
                _ => {
                    return Err(FileError::new(format!(
                        "{:?} is not header=present, header=absent, key=…, types=… or charset=…",
                        excerpt(parameter.trim())
                    )));
                }
            }
        }
        Ok(options)
    }

    /// The `Content-Type` that says all this.
    pub fn media_type(&self) -> String {
        let header = self.header.map(|is_present| if is_present { "present" } else { "absent" });
        let parameters = [
            ("header", header),
            ("key", self.key.as_deref()),
            ("types", self.types.as_deref()),
            ("charset", self.charset.as_deref()),
        ];
        let mut media_type = CSV.to_owned();
        for (name, value) in parameters {
            media_type.extend(value.map(|value| format!("; {name}={}", escape(value))));
        }
        media_type
    }
}
