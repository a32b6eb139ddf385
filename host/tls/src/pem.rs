//! Finding the blocks of a PEM file (RFC 7468), whatever an editor or a copy and paste did to it.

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
    /// By its label, or by the header that OpenSSL's older formats have.
    pub(crate) fn is_encrypted(&self) -> bool {
        self.label.starts_with("ENCRYPTED")
            || self.body.as_ref().is_some_and(|body| body.contains("Proc-Type:"))
    }

    /// An error never quotes the body, which may be a key.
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

/// Text around the blocks is ignored, in any encoding, and so is a block that is commented out.
pub(crate) fn blocks(file: &[u8]) -> Vec<Block> {
    let text = scef_lenient::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file));
    // As it is in JSON, and in variables of the environment.
    let text = text.replace("\\r", "\r").replace("\\n", "\n");
    let pieces: Vec<_> = text.split(BEGIN).collect();
    let pairs = pieces.iter().zip(pieces.iter().skip(1));
    pairs.filter(|(before, _)| ends_at_margin(before)).filter_map(|(_, rest)| block(rest)).collect()
}

/// Files that were joined leave an `END` line or a byte-order mark before the next `BEGIN`.
fn ends_at_margin(text: &str) -> bool {
    let line = text.rsplit(['\n', '\r']).next().unwrap_or_default();
    let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\"'".contains(c));
    line.is_empty() || line.ends_with(DASHES)
}

fn block(text: &str) -> Option<Block> {
    let (label, rest) = text.split_once(DASHES)?;
    let is_label = label.len() <= 64
        && label.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == ' ');
    let body = rest.split_once(&format!("{DASHES}END {label}{DASHES}"));
    is_label.then(|| Block { label: label.to_owned(), body: body.map(|(body, _)| body.to_owned()) })
}
