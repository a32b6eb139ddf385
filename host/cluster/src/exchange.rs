//! Making up for lost letters. It does no I/O, and is given the time.
//!
//! The letters from one host to another are numbered. The receiver takes them only in order, which
//! also drops duplicates, and asks for the rest again when a later letter or a beat shows a gap. The
//! sender keeps each until a beat acknowledges it. Nothing is sent twice unless the receiver asks, so
//! a host of release 1, which would act on a request twice, never gets one twice.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_core::time::{Timestamp, millis};

use crate::letter::{Body, Letter, Place, Progress};
use crate::{FRESH_FOR, HostId};

/// How long a letter can be sent again. By default, no request waits longer for its outcome.
const KEPT_FOR: Duration = Duration::from_mins(1);
/// By then the other host has dropped every letter that this one has acted on.
const FORGOTTEN_AFTER: Duration = KEPT_FOR.saturating_mul(2);
/// The bytes that are kept for one host. Past it, letters that have been sent once are dropped.
const KEPT_BYTES: usize = 16 << 20;
/// With this many waiting to be sent to one host, no more letters are taken.
const MOST_BYTES: usize = 4 * KEPT_BYTES;
/// What a letter counts for besides its content.
const OVERHEAD_BYTES: usize = 256;
/// The letters for one host that go in one batch.
const BATCH: usize = 256;
/// The least time between two requests for the same letters.
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(100);

/// What a batch depends on that may have changed since its letters were posted.
pub(crate) trait Circumstances {
    fn links(&self) -> Vec<NodeName>;
    fn is_present(&self, member: HostId) -> bool;
    /// Whether the reply to this request is still wanted.
    fn is_awaited(&self, number: u64) -> bool;
}

/// This host's exchanges with all the others.
pub(crate) struct Exchanges {
    me: HostId,
    peers: HashMap<HostId, Peer>,
    /// Letters so far. A new exchange starts here, past any number that the other host remembers.
    posted: u64,
    /// A beat for all is to be sent, and whether it is a newcomer's.
    beat: Option<bool>,
    leaving: bool,
}

#[derive(Default)]
struct Peer {
    heard_at: Timestamp,
    /// Its newcomer's beat has yet to be answered.
    owes_beat: bool,

    kept: VecDeque<Kept>,
    kept_bytes: usize,
    /// The sequence number of the first that is kept.
    oldest: u64,
    /// How many of those that are kept have been sent.
    sent: usize,

    expected: u64,
    /// The last request for missing letters: from which, and when.
    asked: Option<(u64, Timestamp)>,
    must_ask: bool,
}

struct Kept {
    body: Body,
    posted_at: Timestamp,
    /// When whoever posted it gives up.
    until: Timestamp,
}

fn size(body: &Body) -> usize {
    match body {
        Body::Request { content, .. } | Body::Reply { content, .. } => {
            OVERHEAD_BYTES + content.len()
        }
        _ => OVERHEAD_BYTES,
    }
}

impl Kept {
    /// The time that it is to bear, and its body. A receiver acts on a request for [`FRESH_FOR`] from
    /// that time. So it is moved on only while the asker waits, and no further than the asker will.
    fn renewed(&self, now: Timestamp, circumstances: &impl Circumstances) -> (Timestamp, Body) {
        let Body::Request { number: Some(number), .. } = self.body else {
            return (now, self.body.clone());
        };
        let latest = Timestamp::from_millis(self.until.millis().saturating_sub(millis(FRESH_FOR)));
        let is_awaited = circumstances.is_awaited(number);
        let sent_at = if is_awaited { now.min(latest).max(self.posted_at) } else { self.posted_at };
        if now.since(sent_at) > FRESH_FOR {
            return (now, Body::Withdrawn);
        }
        (sent_at, self.body.clone())
    }
}

impl Peer {
    fn drop_oldest(&mut self) {
        let Some(kept) = self.kept.pop_front() else { return };
        self.kept_bytes -= size(&kept.body);
        self.oldest += 1;
        self.sent = self.sent.saturating_sub(1);
    }

    fn acknowledge(&mut self, expected: u64) {
        while self.oldest < expected && !self.kept.is_empty() {
            self.drop_oldest();
        }
    }

    fn trim(&mut self, now: Timestamp) {
        while self.kept.front().is_some_and(|kept| now.since(kept.posted_at) > KEPT_FOR)
            || (self.kept_bytes > KEPT_BYTES && self.sent > 0)
        {
            self.drop_oldest();
        }
    }

    fn ask_for_missing(&mut self, now: Timestamp) {
        let has_just_asked = self
            .asked
            .is_some_and(|(from, at)| from == self.expected && now.since(at) < ASK_AGAIN_AFTER);
        if !has_just_asked {
            self.asked = Some((self.expected, now));
            self.must_ask = true;
        }
    }

    fn progress(&self, peer: HostId) -> Progress {
        let unacknowledged = (self.oldest, self.oldest + self.sent as u64);
        Progress { peer, unacknowledged, expected: self.expected }
    }
}

impl Exchanges {
    pub(crate) fn new(me: HostId) -> Self {
        Self { me, peers: HashMap::new(), posted: 0, beat: None, leaving: false }
    }

    fn peer(&mut self, member: HostId, now: Timestamp) -> &mut Peer {
        let oldest = self.posted;
        self.peers.entry(member).or_insert_with(|| Peer {
            heard_at: now,
            oldest,
            ..Peer::default()
        })
    }

    /// The hosts that have been heard lately. One that seems gone may only be cut off.
    pub(crate) fn members(&self) -> Vec<HostId> {
        self.peers.keys().copied().collect()
    }

    /// Returns whether there was room for it. `until` is when the wait for its reply ends.
    pub(crate) fn post(
        &mut self,
        to: HostId,
        body: Body,
        now: Timestamp,
        until: Timestamp,
    ) -> bool {
        let peer = self.peer(to, now);
        if peer.kept_bytes > MOST_BYTES {
            return false;
        }
        peer.kept_bytes += size(&body);
        peer.kept.push_back(Kept { body, posted_at: now, until });
        self.posted += 1;
        true
    }

    /// A newcomer's beat has both sides find out at once what they have missed.
    pub(crate) fn beat(&mut self, newcomer: bool) {
        self.beat = Some(newcomer || self.beat == Some(true));
    }

    pub(crate) fn leave(&mut self) {
        self.leaving = true;
    }

    /// The letters that have yet to be sent.
    pub(crate) fn backlog(&self) -> usize {
        self.peers.values().map(|peer| peer.kept.len() - peer.sent).sum()
    }

    /// Takes note of another host's letter, and returns whether it is to be read.
    pub(crate) fn accept(&mut self, letter: &Letter, now: Timestamp) -> bool {
        let me = self.me;
        let is_stale = now.since(letter.sent_at) > FRESH_FOR;
        let peer = self.peer(letter.from, now);
        peer.heard_at = now;
        if let Some(Place { sequence, oldest }) = letter.place {
            peer.expected = peer.expected.max(oldest);
            if sequence < peer.expected {
                return false;
            }
            // Its sender knows whether a stale request is still wanted.
            if sequence > peer.expected || is_stale && matches!(letter.body, Body::Request { .. }) {
                peer.ask_for_missing(now);
                return false;
            }
            peer.expected += 1;
            return true;
        }
        match &letter.body {
            Body::Beat { newcomer, progress, .. } => {
                peer.owes_beat |= *newcomer && !is_stale;
                match progress.as_ref().map(|all| all.iter().find(|entry| entry.peer == me)) {
                    // Release 1 asks for nothing again.
                    None => peer.acknowledge(peer.oldest + peer.sent as u64),
                    Some(None) => {}
                    Some(Some(&Progress { unacknowledged: (oldest, end), expected, .. })) => {
                        peer.acknowledge(expected);
                        peer.expected = peer.expected.max(oldest);
                        if peer.expected < end {
                            peer.ask_for_missing(now);
                        }
                    }
                }
            }
            Body::Resend(from) => {
                peer.acknowledge(*from);
                peer.sent = 0;
                metrics::counter!("scef_cluster_resends_total").increment(1);
            }
            Body::Leaving => drop(self.peers.remove(&letter.from)),
            _ => {}
        }
        true
    }

    /// What is to be sent next, each letter to one host or to all. It is empty if nothing is.
    pub(crate) fn next_batch(
        &mut self,
        now: Timestamp,
        circumstances: &impl Circumstances,
    ) -> Vec<(Option<HostId>, Letter)> {
        let from = self.me;
        let unnumbered = |body| Letter { from, sent_at: now, body, place: None };
        let mut batch = Vec::new();
        self.peers.retain(|_, peer| now.since(peer.heard_at) < FORGOTTEN_AFTER);
        for (&member, peer) in &mut self.peers {
            if std::mem::take(&mut peer.must_ask) {
                batch.push((Some(member), unnumbered(Body::Resend(peer.expected))));
            }
            peer.trim(now);
            // One that has died costs no traffic, and one that comes back asks for what it missed.
            let is_listening =
                circumstances.is_present(member) || now.since(peer.heard_at) <= FRESH_FOR;
            for kept in peer.kept.iter().skip(peer.sent).take(BATCH) {
                let place = Place { sequence: peer.oldest + peer.sent as u64, oldest: peer.oldest };
                peer.sent += 1;
                if is_listening {
                    let (sent_at, body) = kept.renewed(now, circumstances);
                    batch.push((Some(member), Letter { from, sent_at, body, place: Some(place) }));
                }
            }
            if std::mem::take(&mut peer.owes_beat) {
                let progress = Some(vec![peer.progress(member)]);
                let beat = Body::Beat { links: circumstances.links(), newcomer: false, progress };
                batch.push((Some(member), unnumbered(beat)));
            }
        }
        if let Some(newcomer) = self.beat.take() {
            let progress = self.peers.iter().map(|(&member, peer)| peer.progress(member)).collect();
            let links = circumstances.links();
            batch
                .push((None, unnumbered(Body::Beat { links, newcomer, progress: Some(progress) })));
        }
        if self.backlog() == 0 && std::mem::take(&mut self.leaving) {
            batch.push((None, unnumbered(Body::Leaving)));
        }
        batch
    }
}

#[cfg(test)]
mod tests;
