//! What hosts send each other.
//!
//! Hosts of two releases run side by side during an upgrade. Each ignores the fields and the kinds
//! of letter that it does not know.

use bytes::Bytes;
use scef_core::identity::NodeName;
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::HostId;

#[derive(Serialize, Deserialize)]
pub(crate) struct Letter {
    pub from: HostId,
    pub sent_at: Timestamp,
    pub body: Body,
    /// Absent from letters that are never sent again, as all of release 1's are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub place: Option<Place>,
}

/// A letter's place among those from one host to another.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Place {
    pub sequence: u64,
    /// The sender no longer has the letters before this one, so there is no use in waiting for them.
    pub oldest: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Body {
    /// With the Diameter peers that it has connections to. All answer a newcomer's at once.
    Beat {
        links: Vec<NodeName>,
        newcomer: bool,
        /// Absent from release 1's beats.
        #[serde(default)]
        progress: Option<Vec<Progress>>,
    },
    Leaving,
    /// Without a number, no reply is wanted.
    Request {
        number: Option<u64>,
        name: String,
        content: Bytes,
    },
    Reply {
        number: u64,
        content: Bytes,
    },
    /// A reply is slow to come. If none is going to, the answer is `Lost`.
    Reminder(u64),
    Lost(u64),
    /// Asks for the letters from this sequence number on.
    Resend(u64),
    /// Takes the place of a request that it is too late to act on.
    Withdrawn,
}

/// How far a host's exchange with one other has got.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub peer: HostId,
    /// The sequence numbers of the letters that it has sent there, and would send again.
    pub unacknowledged: (u64, u64),
    /// The sequence number that it expects next from there.
    pub expected: u64,
}
