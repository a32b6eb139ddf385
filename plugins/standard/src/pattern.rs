//! The entries of an SLA's `devices`.

use scef_sdk::Device;
use serde::{Deserialize, Deserializer, Serialize};

use crate::index::{Index, hash};

/// An identifier in which `*` stands for any run of characters.
#[derive(Deserialize)]
#[serde(try_from = "String")]
enum Pattern {
    Everything,
    /// A pattern with an `@`. It covers groups as well as devices.
    ExternalId(String),
    /// A pattern of digits. It never covers an external identifier that happens to start with
    /// digits.
    Msisdn(String),
}

impl TryFrom<String> for Pattern {
    type Error = String;

    /// This works on bytes and in place, because the fuel that it uses limits how long a list can
    /// be.
    fn try_from(mut text: String) -> Result<Self, String> {
        let bytes = text.as_bytes();
        let number = bytes.strip_prefix(b"+").unwrap_or(bytes);
        if bytes == b"*" {
            return Ok(Self::Everything);
        }
        if !number.is_empty() && number.iter().all(|byte| byte.is_ascii_digit() || *byte == b'*') {
            if number.len() < bytes.len() {
                text.remove(0);
            }
            return Ok(Self::Msisdn(text));
        }
        match bytes.iter().position(|byte| *byte == b'@') {
            Some(at) if at > 0 && at + 1 < bytes.len() && !bytes.contains(&b' ') => {
                text.get_mut(at..).into_iter().for_each(str::make_ascii_lowercase);
                Ok(Self::ExternalId(text))
            }
            _ => Err(format!(
                "{text:?} could match no device; write it like \"*@acme.example\" or \"4477009000*\""
            )),
        }
    }
}

/// All of an SLA's patterns. A kind that has none is left out, and takes no fuel to read.
#[derive(Serialize)]
pub struct Devices {
    everything: bool,
    external_ids: Option<Patterns>,
    msisdns: Option<Patterns>,
}

/// Reads the list of patterns that the operator writes, or the indexed form in a prepared SLA.
impl<'de> Deserialize<'de> for Devices {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            let (everything, external_ids, msisdns) = Deserialize::deserialize(deserializer)?;
            return Ok(Self { everything, external_ids, msisdns });
        }

        let mut everything = false;
        let mut external_ids = Vec::new();
        let mut msisdns = Vec::new();
        for pattern in Vec::deserialize(deserializer)? {
            match pattern {
                Pattern::Everything => everything = true,
                Pattern::ExternalId(text) => external_ids.push(text),
                Pattern::Msisdn(text) => msisdns.push(text),
            }
        }
        let index = |patterns: &[String]| (!patterns.is_empty()).then(|| Patterns::new(patterns));
        Ok(Self { everything, external_ids: index(&external_ids), msisdns: index(&msisdns) })
    }
}

impl Devices {
    /// Whether any pattern covers `device`.
    pub fn covers(&self, device: &Device) -> bool {
        let patterns = match device {
            Device::ExternalId(_) | Device::Group(_) => &self.external_ids,
            Device::Msisdn(_) => &self.msisdns,
        };
        self.everything || patterns.as_ref().is_some_and(|patterns| patterns.cover(device.name()))
    }
}

/// Patterns of one kind, indexed by the text at their two ends, so that a name is compared with
/// only a few of them.
#[derive(Serialize, Deserialize)]
struct Patterns {
    /// The distinct shapes of the patterns. Even a long list has few.
    shapes: Vec<Shape>,
    index: Index,
}

/// The lengths of a pattern's text before its first `*` and after its last. A name that the
/// pattern covers has the same text at those ends.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Shape {
    start: usize,
    end: usize,
}

impl Shape {
    fn of(pattern: &[u8]) -> Self {
        // `contains` goes a word at a time, and most entries of a long list are whole names.
        if !pattern.contains(&b'*') {
            return Self { start: pattern.len(), end: 0 };
        }
        let is_star = |byte: &u8| *byte == b'*';
        let start = pattern.iter().position(is_star).unwrap_or(0);
        Self { start, end: pattern.iter().rev().position(is_star).unwrap_or(0) }
    }

    /// Hashes the two ends of `name` that this shape selects. Returns `None` if the name is too
    /// short.
    fn hash_ends(self, name: &[u8]) -> Option<u32> {
        let (start, rest) = name.split_at_checked(self.start)?;
        let end = rest.get(rest.len().checked_sub(self.end)?..)?;
        Some(hash(start.iter().chain(end)))
    }
}

impl Patterns {
    fn new(patterns: &[String]) -> Self {
        let mut shapes = Vec::new();
        let index = Index::new(patterns.iter().map(String::as_bytes).filter_map(|pattern| {
            let shape = Shape::of(pattern);
            if !shapes.contains(&shape) {
                shapes.push(shape);
            }
            Some((shape.hash_ends(pattern)?, pattern))
        }));
        Self { shapes, index }
    }

    fn cover(&self, name: &str) -> bool {
        let name = name.as_bytes();
        let hashes = self.shapes.iter().filter_map(|shape| shape.hash_ends(name));
        hashes.flat_map(|hash| self.index.candidates(hash)).any(|pattern| matches(pattern, name))
    }
}

/// Whether `pattern` covers `name`. This works on bytes, because `str`'s searchers take more fuel
/// to set up than the whole match does.
fn matches(pattern: &[u8], name: &[u8]) -> bool {
    let mut parts = pattern.split(|byte| *byte == b'*');
    let Some(rest) = parts.next().and_then(|first| name.strip_prefix(first)) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    let Some(middle) = rest.strip_suffix(last) else { return false };
    parts.filter(|part| !part.is_empty()).try_fold(middle, after).is_some()
}

/// The rest of `text` after the first occurrence of `part`.
fn after<'a>(text: &'a [u8], part: &[u8]) -> Option<&'a [u8]> {
    let start = text.windows(part.len()).position(|window| window == part)?;
    text.get(start + part.len()..)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every text of up to `longest` of these characters.
    fn texts(alphabet: &str, longest: usize) -> Vec<String> {
        let mut all = vec![String::new()];
        for length in 0..longest {
            let shorter = all.iter().filter(|text| text.len() == length);
            let longer =
                shorter.flat_map(|text| alphabet.chars().map(move |c| format!("{text}{c}")));
            all.extend(longer.collect::<Vec<_>>());
        }
        all
    }

    #[test]
    fn the_index_covers_the_names_that_trying_each_pattern_would() {
        let names = texts("12", 6);
        for list in texts("12*", 5).chunks(3) {
            let patterns = Patterns::new(list);
            for name in &names {
                let covered =
                    list.iter().any(|pattern| matches(pattern.as_bytes(), name.as_bytes()));
                assert_eq!(patterns.cover(name), covered, "{list:?} {name}");
            }
        }
    }
}
