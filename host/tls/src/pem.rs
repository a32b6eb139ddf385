//! A lenient parser of PEM files (RFC 7468), which accepts what editors and copying and pasting do
//! to them.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD_NO_PAD;

const DASHES: &str = "-----";
const BEGIN: &str = "-----BEGIN ";

/// What lies between a `BEGIN` line and its `END` line.
pub(crate) struct Block {
    pub label: String,
    /// `None` if the `END` line is missing.
    body: Option<String>,
}

impl Block {
    /// Whether its label says that it is encrypted, or the header of OpenSSL's older formats does.
    pub(crate) fn is_encrypted(&self) -> bool {
        self.label.starts_with("ENCRYPTED")
            || self.body.as_ref().is_some_and(|body| body.contains("Proc-Type:"))
    }

    /// Decodes the body from base64. An error never quotes the body, which may be a private key.
    pub(crate) fn decode(&self) -> Result<Vec<u8>, String> {
        let label = &self.label;
        let body = self.body.as_ref().ok_or_else(|| {
            format!("has a {label} without its END line; copy the whole of it again")
        })?;
        let digits: String = body.split_whitespace().collect();
        BASE64_STANDARD_NO_PAD
            .decode(digits.trim_end_matches('='))
            .map_err(|_| format!("has a {label} that is not base64; copy it again"))
    }
}

/// Finds a file's blocks. It ignores the text around them, in any encoding, and blocks that are
/// commented out.
pub(crate) fn blocks(file: &[u8]) -> Vec<Block> {
    let text = scef_lenient::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file));
    // Line breaks are escaped in PEM that was taken from JSON or from an environment variable.
    let text = text.replace("\\r", "\r").replace("\\n", "\n");

    let pieces: Vec<_> = text.split(BEGIN).collect();
    let pairs = pieces.iter().zip(pieces.iter().skip(1));
    pairs
        .filter(|(before, _)| ends_at_line_start(before))
        .filter_map(|(_, rest)| parse_block(rest))
        .collect()
}

/// Whether a `BEGIN` that follows `text` counts as the start of a line. Concatenated files may have
/// an `END` line or a byte-order mark before it.
fn ends_at_line_start(text: &str) -> bool {
    let line = text.rsplit(['\n', '\r']).next().unwrap_or_default();
    let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\"'".contains(c));
    line.is_empty() || line.ends_with(DASHES)
}

/// Parses the text that follows `-----BEGIN `.
fn parse_block(text: &str) -> Option<Block> {
    let (label, rest) = text.split_once(DASHES)?;
    let is_label = label.len() <= 64
        && label.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == ' ');
    if !is_label {
        return None;
    }

    let body = rest.split_once(&format!("{DASHES}END {label}{DASHES}"));
    let body = body.map(|(body, _)| body.to_owned());
    Some(Block { label: label.to_owned(), body })
}
