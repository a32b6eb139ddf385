//! Telling a request that a peer has sent again from a new one (RFC 6733 section 5.5.4).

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
    pub hash: u64,
    /// The sender has marked it as a possible duplicate.
    pub marked: bool,
}

/// A device's latest requests that took effect.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RecentRequests(VecDeque<(u64, bool, Timestamp)>);

impl RecentRequests {
    /// The copy can overtake the original, so the mark may be on either.
    pub fn contains(&self, request: Option<Fingerprint>) -> bool {
        request.is_some_and(|it| {
            self.0.iter().any(|(hash, marked, _)| *hash == it.hash && (*marked || it.marked))
        })
    }

    pub fn remember(&mut self, request: Option<Fingerprint>, now: Timestamp) {
        self.0.truncate(REMEMBERED - 1);
        if let Some(Fingerprint { hash, marked }) = request {
            self.0.push_front((hash, marked, now));
        }
    }

    /// The request has been undone, so a copy of it is a new one.
    pub(crate) fn forget(&mut self, request: Option<Fingerprint>) {
        let is_it = |(hash, ..): &(u64, _, _)| request.is_some_and(|request| request.hash == *hash);
        if let Some(place) = self.0.iter().position(is_it) {
            self.0.remove(place);
        }
    }

    /// When the last of them is forgotten.
    pub(crate) fn end(&self) -> Option<Timestamp> {
        self.0.front().map(|(.., at)| *at + REMEMBERED_FOR)
    }

    pub(crate) fn catch_up(&mut self, now: Timestamp) {
        self.0.retain(|(.., at)| now.since(*at) < REMEMBERED_FOR);
    }
}
