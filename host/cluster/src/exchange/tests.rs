use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::*;

const ASKER: HostId = HostId(1);
const SERVER: HostId = HostId(2);
const PATIENCE: Duration = Duration::from_secs(10);

/// Two hosts, and the requests of one that the other has acted on.
struct Pair {
    asker: Exchanges,
    server: Exchanges,
    now: Timestamp,
    served: Vec<u64>,
    awaited: Awaited,
}

struct Awaited(bool);

impl Circumstances for Awaited {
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
    Body::Request { number: Some(number), name: "test".into(), content: vec![0; bytes].into() }
}

impl Pair {
    fn new() -> Self {
        Self {
            asker: Exchanges::new(ASKER),
            server: Exchanges::new(SERVER),
            now: Timestamp::from_seconds(1000),
            served: Vec::new(),
            awaited: Awaited(true),
        }
    }

    fn ask(&mut self, number: u64) {
        assert!(self.asker.post(SERVER, request(number, 0), self.now, self.now + PATIENCE));
    }

    fn batch(&mut self) -> Vec<Letter> {
        let batch = self.asker.next_batch(self.now, &self.awaited);
        batch.into_iter().map(|(_, letter)| letter).collect()
    }

    fn receive(&mut self, letter: &Letter) {
        if self.server.accept(letter, self.now)
            && let Body::Request { number, .. } = letter.body
        {
            self.served.extend(number);
        }
    }

    /// One batch goes each way. `copies` says how often each letter arrives.
    fn exchange(&mut self, mut copies: impl FnMut() -> usize) {
        for letter in self.batch() {
            (0..copies()).for_each(|_| self.receive(&letter));
        }
        for (_, letter) in self.server.next_batch(self.now, &self.awaited) {
            for _ in 0..copies() {
                self.asker.accept(&letter, self.now);
            }
        }
    }

    /// After `pause`, both beat, and nothing is lost until they are done.
    fn heal_after(&mut self, pause: Duration) {
        self.now = self.now + pause;
        for _ in 0..4 {
            self.asker.beat(false);
            self.server.beat(false);
            self.exchange(|| 1);
        }
    }

    fn kept_bytes(&self) -> usize {
        self.asker.peers.values().map(|peer| peer.kept_bytes).sum()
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
                pair.asker.beat(chance.random());
                pair.server.beat(chance.random());
            }
            if chance.random() {
                pair.exchange(|| chance.random_range(0..3));
            }
        }
        pair.heal_after(ASK_AGAIN_AFTER);
        assert_eq!(pair.served, Vec::from_iter(0..100), "seed {seed}");
        assert_eq!(pair.kept_bytes(), 0, "seed {seed}");
    }
}

#[test]
fn a_late_request_is_served_only_while_its_asker_waits() {
    let second = Duration::from_secs(1);
    let cases = [
        (PATIENCE - second, true, vec![0, 1]),
        (PATIENCE + second, true, vec![1]),
        (FRESH_FOR + second, false, vec![1]),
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
    let until = pair.now + PATIENCE;
    let taken = (0..100).filter(|_| pair.asker.post(SERVER, request(0, 1 << 20), pair.now, until));
    assert_eq!(taken.count(), MOST_BYTES >> 20);
    while !pair.batch().is_empty() {}
    assert!(pair.kept_bytes() <= KEPT_BYTES);

    pair.now = pair.now + FORGOTTEN_AFTER;
    pair.batch();
    assert_eq!(pair.asker.members(), []);
    pair.ask(1);
    pair.heal_after(Duration::ZERO);
    assert_eq!(pair.served, [1]);
}

#[test]
fn a_host_that_was_forgotten_does_not_take_new_letters_for_old_ones() {
    let mut pair = Pair::new();
    pair.ask(0);
    pair.heal_after(Duration::ZERO);
    pair.now = pair.now + FORGOTTEN_AFTER;
    pair.batch();
    pair.ask(1);
    pair.heal_after(Duration::ZERO);
    assert_eq!(pair.served, [0, 1]);
}

/// A letter as release 1 has it.
#[derive(Serialize, Deserialize)]
struct FirstLetter {
    from: HostId,
    sent_at: Timestamp,
    body: FirstBody,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum FirstBody {
    Beat { links: Vec<NodeName>, newcomer: bool },
    Request { number: Option<u64>, name: String, content: Bytes },
}

fn convert<T: for<'a> Deserialize<'a>>(letter: &impl Serialize) -> T {
    rmp_serde::from_slice(&rmp_serde::to_vec_named(letter).unwrap()).unwrap()
}

#[test]
fn release_1_is_understood_and_gets_each_request_once() {
    let mut pair = Pair::new();
    let beat = || FirstBody::Beat { links: Vec::new(), newcomer: false };
    let asking =
        || FirstBody::Request { number: Some(7), name: "test".into(), content: Bytes::new() };
    pair.ask(7);
    pair.asker.beat(false);
    let read: Vec<_> =
        pair.batch().iter().map(|letter| convert::<FirstLetter>(letter).body).collect();
    assert_eq!(read, [asking(), beat()]);

    for body in [beat(), asking()] {
        let letter = convert(&FirstLetter { from: SERVER, sent_at: pair.now, body });
        assert!(pair.asker.accept(&letter, pair.now));
    }
    assert!(pair.batch().is_empty());
    assert_eq!(pair.kept_bytes(), 0);
}
