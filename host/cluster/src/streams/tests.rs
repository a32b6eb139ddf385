use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::*;

const ASKER: HostId = HostId(1);
const SERVER: HostId = HostId(2);
const TIMEOUT: Duration = Duration::from_secs(10);

/// Two hosts, and the requests of one that the other has acted on.
struct Pair {
    asker: Streams,
    server: Streams,
    now: Timestamp,
    served: Vec<u64>,
    awaited: Awaited,
}

struct Awaited(bool);

impl SendContext for Awaited {
    fn links(&self) -> Vec<NodeName> {
        Vec::new()
    }

    fn is_present(&self, _: HostId) -> bool {
        true
    }

    fn is_awaited(&self, _: u64) -> bool {
        self.0
    }
}

fn request(number: u64, bytes: usize) -> Body {
    Body::Request { id: Some(number), name: "test".into(), content: vec![0; bytes].into() }
}

impl Pair {
    fn new() -> Self {
        Self {
            asker: Streams::new(ASKER),
            server: Streams::new(SERVER),
            now: Timestamp::from_seconds(1000),
            served: Vec::new(),
            awaited: Awaited(true),
        }
    }

    fn ask(&mut self, number: u64) {
        assert!(self.asker.enqueue(SERVER, request(number, 0), self.now, self.now + TIMEOUT));
    }

    fn batch(&mut self) -> Vec<Envelope> {
        let batch = self.asker.next_batch(self.now, &self.awaited);
        batch.into_iter().map(|(_, envelope)| envelope).collect()
    }

    fn receive(&mut self, envelope: &Envelope) {
        if self.server.accept(envelope, self.now)
            && let Body::Request { id, .. } = envelope.body
        {
            self.served.extend(id);
        }
    }

    /// One batch goes each way. `copies` says how often each message arrives.
    fn exchange(&mut self, mut copies: impl FnMut() -> usize) {
        for envelope in self.batch() {
            (0..copies()).for_each(|_| self.receive(&envelope));
        }
        for (_, envelope) in self.server.next_batch(self.now, &self.awaited) {
            for _ in 0..copies() {
                self.asker.accept(&envelope, self.now);
            }
        }
    }

    /// After `pause`, both send heartbeats, and nothing is lost until they are done.
    fn heal_after(&mut self, pause: Duration) {
        self.now = self.now + pause;
        for _ in 0..4 {
            self.asker.queue_heartbeat();
            self.server.queue_heartbeat();
            self.exchange(|| 1);
        }
    }

    fn buffered_bytes(&self) -> usize {
        self.asker.remotes.values().map(|remote| remote.buffered_bytes).sum()
    }
}

#[test]
fn requests_are_served_once_and_in_order_whatever_is_lost_or_repeated() {
    for seed in 0..100 {
        let mut chance = StdRng::seed_from_u64(seed);
        let mut pair = Pair::new();
        for number in 0..100 {
            pair.ask(number);
            pair.now = pair.now + Duration::from_millis(chance.random_range(0..60));
            if chance.random_bool(0.1) {
                for streams in [&mut pair.asker, &mut pair.server] {
                    if chance.random() { streams.queue_resync() } else { streams.queue_heartbeat() }
                }
            }
            if chance.random() {
                pair.exchange(|| chance.random_range(0..3));
            }
        }
        pair.heal_after(RESEND_INTERVAL);
        assert_eq!(pair.served, Vec::from_iter(0..100), "seed {seed}");
        assert_eq!(pair.buffered_bytes(), 0, "seed {seed}");
    }
}

#[test]
fn a_late_request_is_served_only_while_its_asker_waits() {
    let second = Duration::from_secs(1);
    let cases = [
        (TIMEOUT - second, true, vec![0, 1]),
        (TIMEOUT + second, true, vec![1]),
        (STALE_AFTER + second, false, vec![1]),
    ];
    for (delay, is_awaited, served) in cases {
        let mut pair = Pair::new();
        pair.ask(0);
        let delayed = pair.batch();
        pair.now = pair.now + delay;
        pair.awaited = Awaited(is_awaited);
        pair.receive(&delayed[0]);
        assert!(pair.served.is_empty());
        pair.ask(1);
        pair.heal_after(Duration::ZERO);
        assert_eq!(pair.served, served, "after {delay:?}");
    }
}

#[test]
fn what_is_kept_for_a_silent_host_is_bounded_and_the_exchange_resumes_without_it() {
    let mut pair = Pair::new();
    let until = pair.now + TIMEOUT;
    let taken =
        (0..100).filter(|_| pair.asker.enqueue(SERVER, request(0, 1 << 20), pair.now, until));
    assert_eq!(taken.count(), HARD_LIMIT_BYTES >> 20);
    while !pair.batch().is_empty() {}
    assert!(pair.buffered_bytes() <= SOFT_LIMIT_BYTES);

    pair.now = pair.now + FORGET_AFTER;
    pair.batch();
    assert_eq!(pair.asker.hosts(), []);
    pair.ask(1);
    pair.heal_after(Duration::ZERO);
    assert_eq!(pair.served, [1]);
}

#[test]
fn a_host_that_was_forgotten_does_not_take_new_messages_for_old_ones() {
    let mut pair = Pair::new();
    pair.ask(0);
    pair.heal_after(Duration::ZERO);
    pair.now = pair.now + FORGET_AFTER;
    pair.batch();
    pair.ask(1);
    pair.heal_after(Duration::ZERO);
    assert_eq!(pair.served, [0, 1]);
}

/// An envelope as release 1 has it.
#[derive(Serialize, Deserialize)]
struct FirstEnvelope {
    from: HostId,
    sent_at: Timestamp,
    body: FirstBody,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum FirstBody {
    Beat { links: Vec<NodeName>, newcomer: bool },
    Request { number: Option<u64>, name: String, content: Bytes },
}

fn convert<T: for<'a> Deserialize<'a>>(envelope: &impl Serialize) -> T {
    rmp_serde::from_slice(&rmp_serde::to_vec_named(envelope).unwrap()).unwrap()
}

#[test]
fn release_1_is_understood_and_gets_each_request_once() {
    let mut pair = Pair::new();
    let beat = || FirstBody::Beat { links: Vec::new(), newcomer: false };
    let asking =
        || FirstBody::Request { number: Some(7), name: "test".into(), content: Bytes::new() };
    pair.ask(7);
    pair.asker.queue_heartbeat();
    let read: Vec<_> =
        pair.batch().iter().map(|envelope| convert::<FirstEnvelope>(envelope).body).collect();
    assert_eq!(read, [asking(), beat()]);

    for body in [beat(), asking()] {
        let envelope = convert(&FirstEnvelope { from: SERVER, sent_at: pair.now, body });
        assert!(pair.asker.accept(&envelope, pair.now));
    }
    assert!(pair.batch().is_empty());
    assert_eq!(pair.buffered_bytes(), 0);
}
