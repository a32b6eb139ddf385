//! Detecting the requests that a peer has retransmitted (RFC 6733 section 5.5.4).

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

/// As long as RFC 6733 keeps an End-to-End Identifier unique.
const REMEMBERED_FOR: Duration = Duration::from_mins(4);
const REMEMBERED: usize = 32;

/// What is the same in a request and in its retransmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// A hash of what identifies the request.
    pub hash: u64,
    /// Whether the sender has marked the request as a possible duplicate, with the T flag.
    pub marked: bool,
}

/// A device's latest requests that took effect, newest first. Each has its hash, its mark and its
/// time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RecentRequests(VecDeque<(u64, bool, Timestamp)>);

impl RecentRequests {
    /// Whether `request` is a duplicate. A copy can overtake its original, so the mark may be on
    /// either.
    pub fn contains(&self, request: Option<Fingerprint>) -> bool {
        let Some(request) = request else { return false };
        self.0.iter().any(|(hash, marked, _)| *hash == request.hash && (*marked || request.marked))
    }

    /// Records that `request` has taken effect.
    pub fn remember(&mut self, request: Option<Fingerprint>, now: Timestamp) {
        self.0.truncate(REMEMBERED - 1);
        if let Some(Fingerprint { hash, marked }) = request {
            self.0.push_front((hash, marked, now));
        }
    }

    /// Forgets a request that has been undone, so that a copy of it counts as new.
    pub(crate) fn forget(&mut self, request: Option<Fingerprint>) {
        let is_request =
            |(hash, ..): &(u64, _, _)| request.is_some_and(|request| request.hash == *hash);
        if let Some(place) = self.0.iter().position(is_request) {
            self.0.remove(place);
        }
    }

    /// When the last of the requests is forgotten.
    pub(crate) fn end(&self) -> Option<Timestamp> {
        self.0.front().map(|(.., at)| *at + REMEMBERED_FOR)
    }

    /// Forgets the requests that are too old to be retransmitted.
    pub(crate) fn catch_up(&mut self, now: Timestamp) {
        self.0.retain(|(.., at)| now.since(*at) < REMEMBERED_FOR);
    }
}
