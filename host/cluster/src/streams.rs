//! Ordered delivery and retransmission. This module does no I/O, and is given the time.
//!
//! The messages from one host to another form a numbered stream. The receiver accepts them only in
//! order, which also drops duplicates. When a later message or a heartbeat shows a gap, it asks for
//! the rest again. The sender buffers each message until a heartbeat acknowledges it.
//!
//! Nothing is sent twice unless the receiver asks. So a host of release 1, which would handle a
//! duplicate request again, never gets one.

use std::collections::{HashMap, VecDeque};
use std::mem;
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_core::time::{Timestamp, millis};

use crate::envelope::{Body, Envelope, Position, Progress, RequestId};
use crate::{HostId, STALE_AFTER};

/// How long a message can be sent again. By default, no request waits longer for its outcome.
const RETENTION: Duration = Duration::from_mins(1);
/// How long a silent host is remembered. By then it has discarded every message that this host has
/// handled, so none can be handled twice.
const FORGET_AFTER: Duration = RETENTION.saturating_mul(2);
/// When the buffer for one host is larger, messages that have been sent once are discarded.
const SOFT_LIMIT_BYTES: usize = 16 << 20;
/// When the buffer for one host is larger, new messages are refused.
const HARD_LIMIT_BYTES: usize = 4 * SOFT_LIMIT_BYTES;
/// What a message counts for in the buffer, besides its content.
const OVERHEAD_BYTES: usize = 256;
/// The most messages for one host in one batch.
const MAX_BATCH: usize = 256;
/// The least time between two requests to resend the same messages.
const RESEND_INTERVAL: Duration = Duration::from_millis(100);

/// Messages to send, each to one host, or to all if it names none.
pub(crate) type Batch = Vec<(Option<HostId>, Envelope)>;

/// The facts that are looked up when a message is sent, since they may change while it is queued.
pub(crate) trait SendContext {
    /// The Diameter peers that this host is connected to.
    fn links(&self) -> Vec<NodeName>;
    /// Whether `host` is thought to be running.
    fn is_present(&self, host: HostId) -> bool;
    /// Whether the reply to this request is still wanted.
    fn is_awaited(&self, id: RequestId) -> bool;
}

/// The streams between this host and each of the others.
pub(crate) struct Streams {
    me: HostId,
    remotes: HashMap<HostId, Remote>,
    /// The messages queued so far, for all hosts. A new stream starts at this sequence number, which
    /// is past any that the other host remembers.
    total_queued: u64,
    /// The heartbeat that is to be broadcast with the next batch.
    heartbeat: Option<Heartbeat>,
    /// Whether [`Body::Leaving`] is to be broadcast once all else has been sent.
    is_leaving: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Heartbeat {
    Regular,
    /// Asks every host for a heartbeat in reply.
    Resync,
}

/// The streams to and from one other host.
#[derive(Default)]
struct Remote {
    heard_at: Timestamp,
    /// Whether it has asked for a heartbeat that has yet to be sent.
    wants_heartbeat: bool,

    /// The messages to it that it has not acknowledged, oldest first.
    buffer: VecDeque<Buffered>,
    buffered_bytes: usize,
    /// The sequence number of the first message in `buffer`.
    oldest: u64,
    /// How many of the messages in `buffer` have been sent.
    sent: usize,

    /// The sequence number that is expected next from it.
    expected: u64,
    /// The sequence number and the time of our last request to resend.
    last_resend_request: Option<(u64, Timestamp)>,
    /// Whether the next batch is to ask it to resend.
    must_request_resend: bool,
}

struct Buffered {
    body: Body,
    queued_at: Timestamp,
    /// When its sender stops waiting for the reply.
    deadline: Timestamp,
}

fn buffered_size(body: &Body) -> usize {
    match body {
        Body::Request { content, .. } | Body::Reply { content, .. } => {
            OVERHEAD_BYTES + content.len()
        }
        _ => OVERHEAD_BYTES,
    }
}

impl Buffered {
    /// Returns the `sent_at` time and the body with which to send this message.
    ///
    /// A receiver acts on a request until [`STALE_AFTER`] past that time. So the time advances only
    /// while the reply is awaited, and never so far that the receiver could act after the deadline.
    fn stamp(&self, now: Timestamp, context: &impl SendContext) -> (Timestamp, Body) {
        let Body::Request { id: Some(id), .. } = self.body else {
            return (now, self.body.clone());
        };

        let sent_at = if context.is_awaited(id) {
            let latest = self.deadline.millis().saturating_sub(millis(STALE_AFTER));
            now.min(Timestamp::from_millis(latest)).max(self.queued_at)
        } else {
            self.queued_at
        };
        if now.since(sent_at) > STALE_AFTER {
            return (now, Body::Withdrawn);
        }
        (sent_at, self.body.clone())
    }
}

impl Remote {
    /// The sequence number of the first message that has yet to be sent.
    fn next_to_send(&self) -> u64 {
        self.oldest + self.sent as u64
    }

    fn discard_oldest(&mut self) {
        let Some(message) = self.buffer.pop_front() else { return };
        self.buffered_bytes -= buffered_size(&message.body);
        self.oldest += 1;
        self.sent = self.sent.saturating_sub(1);
    }

    /// Discards the messages before `expected`, which the other host has received.
    fn acknowledge(&mut self, expected: u64) {
        while self.oldest < expected && !self.buffer.is_empty() {
            self.discard_oldest();
        }
    }

    /// Discards the messages that are too old, and sent ones while the buffer is over its soft limit.
    fn trim(&mut self, now: Timestamp) {
        let is_expired = |message: &Buffered| now.since(message.queued_at) > RETENTION;
        while self.buffer.front().is_some_and(is_expired)
            || (self.buffered_bytes > SOFT_LIMIT_BYTES && self.sent > 0)
        {
            self.discard_oldest();
        }
    }

    fn request_resend(&mut self, now: Timestamp) {
        let has_just_asked = self
            .last_resend_request
            .is_some_and(|(from, at)| from == self.expected && now.since(at) < RESEND_INTERVAL);
        if !has_just_asked {
            self.last_resend_request = Some((self.expected, now));
            self.must_request_resend = true;
        }
    }

    /// Returns whether a numbered message is the next in its stream, and may be acted on.
    fn accept_numbered(&mut self, envelope: &Envelope, position: Position, now: Timestamp) -> bool {
        self.expected = self.expected.max(position.oldest);
        if position.sequence < self.expected {
            return false;
        }

        // A stale request is asked for again, since only its sender knows whether it is still wanted.
        let is_stale_request =
            envelope.is_stale(now) && matches!(envelope.body, Body::Request { .. });
        if position.sequence > self.expected || is_stale_request {
            self.request_resend(now);
            return false;
        }

        self.expected += 1;
        true
    }

    /// Takes the acknowledgement from the other host's heartbeat, and looks for a gap in its stream.
    fn apply_progress(&mut self, progress: &Progress, now: Timestamp) {
        self.acknowledge(progress.expected);

        let (oldest, end) = progress.unacknowledged;
        self.expected = self.expected.max(oldest);
        if self.expected < end {
            self.request_resend(now);
        }
    }

    fn progress(&self, host: HostId) -> Progress {
        let unacknowledged = (self.oldest, self.next_to_send());
        Progress { host, unacknowledged, expected: self.expected }
    }
}

impl Streams {
    pub(crate) fn new(me: HostId) -> Self {
        Self { me, remotes: HashMap::new(), total_queued: 0, heartbeat: None, is_leaving: false }
    }

    fn remote(&mut self, host: HostId, now: Timestamp) -> &mut Remote {
        let oldest = self.total_queued;
        let new_remote = || Remote { heard_at: now, oldest, ..Remote::default() };
        self.remotes.entry(host).or_insert_with(new_remote)
    }

    /// The hosts that have been heard lately. That includes any that seem to have gone, since they
    /// may only be cut off.
    pub(crate) fn hosts(&self) -> Vec<HostId> {
        self.remotes.keys().copied().collect()
    }

    /// Queues a message, and returns whether there was room. `deadline` is when the wait for its
    /// reply ends.
    pub(crate) fn enqueue(
        &mut self,
        to: HostId,
        body: Body,
        now: Timestamp,
        deadline: Timestamp,
    ) -> bool {
        let remote = self.remote(to, now);
        if remote.buffered_bytes > HARD_LIMIT_BYTES {
            return false;
        }
        remote.buffered_bytes += buffered_size(&body);
        remote.buffer.push_back(Buffered { body, queued_at: now, deadline });
        self.total_queued += 1;
        true
    }

    /// Has the next batch broadcast a heartbeat.
    pub(crate) fn queue_heartbeat(&mut self) {
        self.heartbeat.get_or_insert(Heartbeat::Regular);
    }

    /// Has the next batch broadcast a heartbeat that every host answers, so that both sides find out
    /// at once what they have missed.
    pub(crate) fn queue_resync(&mut self) {
        self.heartbeat = Some(Heartbeat::Resync);
    }

    /// Has the others told that this host is leaving, after all that is queued.
    pub(crate) fn leave(&mut self) {
        self.is_leaving = true;
    }

    /// How many messages have yet to be sent.
    pub(crate) fn backlog(&self) -> usize {
        self.remotes.values().map(|remote| remote.buffer.len() - remote.sent).sum()
    }

    /// Updates the streams for another host's message, and returns whether to act on that message.
    pub(crate) fn accept(&mut self, envelope: &Envelope, now: Timestamp) -> bool {
        let me = self.me;
        let remote = self.remote(envelope.from, now);
        remote.heard_at = now;
        if let Some(position) = envelope.position {
            return remote.accept_numbered(envelope, position, now);
        }

        match &envelope.body {
            Body::Heartbeat { wants_reply, progress, .. } => {
                remote.wants_heartbeat |= *wants_reply && !envelope.is_stale(now);
                match progress {
                    // A host of release 1 never asks for a resend, so nothing is kept for it.
                    None => remote.acknowledge(remote.next_to_send()),
                    Some(entries) => {
                        if let Some(ours) = entries.iter().find(|entry| entry.host == me) {
                            remote.apply_progress(ours, now);
                        }
                    }
                }
            }
            Body::Resend(from) => {
                remote.acknowledge(*from);
                remote.sent = 0;
                metrics::counter!("scef_cluster_resends_total").increment(1);
            }
            Body::Leaving => {
                self.remotes.remove(&envelope.from);
            }
            _ => {}
        }
        true
    }

    /// Takes the messages that are to be sent next. The batch is empty if there are none.
    pub(crate) fn next_batch(&mut self, now: Timestamp, context: &impl SendContext) -> Batch {
        let from = self.me;
        let unnumbered = |body| Envelope { from, sent_at: now, body, position: None };
        let mut batch = Batch::new();

        self.remotes.retain(|_, remote| now.since(remote.heard_at) < FORGET_AFTER);
        for (&host, remote) in &mut self.remotes {
            if mem::take(&mut remote.must_request_resend) {
                batch.push((Some(host), unnumbered(Body::Resend(remote.expected))));
            }

            remote.trim(now);
            // Messages to a silent host only count as sent. So a host that has died costs no
            // traffic, and one that comes back asks for what it missed.
            let is_listening =
                context.is_present(host) || now.since(remote.heard_at) <= STALE_AFTER;
            for message in remote.buffer.iter().skip(remote.sent).take(MAX_BATCH) {
                let position = Position { sequence: remote.next_to_send(), oldest: remote.oldest };
                remote.sent += 1;
                if is_listening {
                    let (sent_at, body) = message.stamp(now, context);
                    let envelope = Envelope { from, sent_at, body, position: Some(position) };
                    batch.push((Some(host), envelope));
                }
            }

            if mem::take(&mut remote.wants_heartbeat) {
                let heartbeat = Body::Heartbeat {
                    links: context.links(),
                    wants_reply: false,
                    progress: Some(vec![remote.progress(host)]),
                };
                batch.push((Some(host), unnumbered(heartbeat)));
            }
        }

        if let Some(kind) = self.heartbeat.take() {
            let progress = self.remotes.iter().map(|(&host, remote)| remote.progress(host));
            let heartbeat = Body::Heartbeat {
                links: context.links(),
                wants_reply: kind == Heartbeat::Resync,
                progress: Some(progress.collect()),
            };
            batch.push((None, unnumbered(heartbeat)));
        }
        if self.backlog() == 0 && mem::take(&mut self.is_leaving) {
            batch.push((None, unnumbered(Body::Leaving)));
        }
        batch
    }
}

#[cfg(test)]
mod tests;
