//! The wire format of the messages between hosts: MessagePack with named fields.
//!
//! Hosts of two releases run side by side during an upgrade, so the names on the wire never change.
//! A host ignores the fields and the kinds of message that it does not know.

use bytes::Bytes;
use scef_core::identity::NodeName;
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{HostId, STALE_AFTER};

/// A random number that ties a reply to its request.
pub(crate) type RequestId = u64;

/// One message, with its sender and its time.
#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub from: HostId,
    pub sent_at: Timestamp,
    pub body: Body,
    /// Absent from messages that are never sent again, which includes all of release 1's.
    #[serde(rename = "place", default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
}

impl Envelope {
    /// Whether it was sent too long ago to be acted on.
    pub(crate) fn is_stale(&self, now: Timestamp) -> bool {
        now.since(self.sent_at) > STALE_AFTER
    }
}

/// A message's position in the stream from one host to another.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Position {
    pub sequence: u64,
    /// The sender has discarded the messages before this one, so the receiver must not wait for them.
    pub oldest: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Body {
    /// Says that the sender is running.
    #[serde(rename = "Beat")]
    Heartbeat {
        /// The Diameter peers that the sender is connected to.
        links: Vec<NodeName>,
        /// Asks every host to answer at once with a heartbeat of its own. A host sets it when it
        /// joins, and whenever it may have lost messages.
        #[serde(rename = "newcomer")]
        wants_reply: bool,
        /// Absent from release 1's heartbeats.
        #[serde(default)]
        progress: Option<Vec<Progress>>,
    },
    /// Says that the sender is shutting down.
    Leaving,
    /// An encoded [`Message`](crate::Message). If it has no id, no reply is wanted.
    Request {
        #[serde(rename = "number")]
        id: Option<RequestId>,
        name: String,
        content: Bytes,
    },
    Reply {
        #[serde(rename = "number")]
        id: RequestId,
        content: Bytes,
    },
    /// Asks whether an overdue reply will still come. If it will not, the answer is `Lost`.
    Reminder(RequestId),
    /// Says that no reply to this request will come.
    Lost(RequestId),
    /// Asks for the messages from this sequence number on.
    Resend(u64),
    /// Takes the sequence number of a request that it is too late to act on.
    Withdrawn,
}

/// How far the streams between a heartbeat's sender and one other host have got.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Progress {
    #[serde(rename = "peer")]
    pub host: HostId,
    /// The half-open range of sequence numbers that have been sent to `host`, and can be sent again.
    pub unacknowledged: (u64, u64),
    /// The sequence number that is expected next from `host`.
    pub expected: u64,
}

/// Encodes an envelope or its content. A failure is logged.
pub(crate) fn encode(value: &impl Serialize) -> Option<Vec<u8>> {
    rmp_serde::to_vec_named(value).inspect_err(log_encode_error).ok()
}

fn log_encode_error(error: &rmp_serde::encode::Error) {
    tracing::error!(%error, "cannot write a message for another host");
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The names of the fields and variants in an encoded envelope, in order.
    fn names(body: Body) -> Vec<String> {
        let position = Some(Position { sequence: 0, oldest: 0 });
        let envelope = Envelope { from: HostId(0), sent_at: Timestamp::default(), body, position };
        let bytes = encode(&envelope).unwrap();
        let words = bytes.split(|byte| !byte.is_ascii_alphabetic() && *byte != b'_');
        let words = words.filter(|word| !word.is_empty());
        words.map(|word| String::from_utf8_lossy(word).into_owned()).collect()
    }

    #[test]
    fn the_names_on_the_wire_are_those_that_other_releases_read() {
        let progress = Progress { host: HostId(0), unacknowledged: (0, 0), expected: 0 };
        let heartbeat = Body::Heartbeat {
            links: Vec::new(),
            wants_reply: true,
            progress: Some(vec![progress]),
        };
        let request = Body::Request { id: None, name: String::new(), content: Bytes::new() };
        let reply = Body::Reply { id: 0, content: Bytes::new() };

        for (body, expected) in [
            (heartbeat, "Beat links newcomer progress peer unacknowledged expected"),
            (request, "Request number name content"),
            (reply, "Reply number content"),
        ] {
            let expected = format!("from sent_at body {expected} place sequence oldest");
            assert_eq!(names(body).join(" "), expected);
        }
    }
}
