//! A place in the decision log, from which a search can go on to older decisions.

use std::fmt;
use std::str::FromStr;

use scef_policy::Digest;

use super::entry::Entry;

/// Where a page of decisions began.
///
/// It names a decision and not an offset, since a cluster's oldest volume loses lines at its start.
#[derive(Clone)]
pub struct Cursor {
    pub(super) volume: u64,
    request: String,
    /// Tells the request's decisions apart.
    fingerprint: String,
}

/// The error for text that is not a cursor.
#[derive(Debug, thiserror::Error)]
#[error("must be the `next` of the page before")]
pub struct InvalidCursor;

impl Cursor {
    pub(super) fn new(volume: u64, entry: &Entry) -> Self {
        Self { volume, request: entry.id.clone(), fingerprint: fingerprint(entry) }
    }

    pub(super) fn is_at(&self, entry: &Entry) -> bool {
        self.request == entry.id && self.fingerprint == fingerprint(entry)
    }
}

fn fingerprint(entry: &Entry) -> String {
    let text = serde_json::to_vec(entry).unwrap_or_default();
    Digest::of(&text).hex().chars().take(16).collect()
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}-{}", self.volume, self.request, self.fingerprint)
    }
}

impl FromStr for Cursor {
    type Err = InvalidCursor;

    fn from_str(text: &str) -> Result<Self, InvalidCursor> {
        let [volume, request, fingerprint] = text.split('-').collect::<Vec<_>>()[..] else {
            return Err(InvalidCursor);
        };
        let volume = volume.parse().map_err(|_| InvalidCursor)?;
        Ok(Self { volume, request: request.to_owned(), fingerprint: fingerprint.to_owned() })
    }
}
