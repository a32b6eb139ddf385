//! A subject that is stored in pieces comes back as it was, whatever is done to its lists.

use std::collections::BTreeMap;
use std::fmt::Debug;

use proptest::prelude::*;

use super::bench::Bench;
use crate::nidd::device::Device;
use crate::pieces::{self, Divisible, Place};

/// A subject's pieces, as a store would hold them.
pub struct PieceStore<S: Divisible> {
    stored: Option<S>,
    pieces: BTreeMap<Place, S::Piece>,
}

impl<S> PieceStore<S>
where
    S: Divisible<Piece: Clone + PartialEq + Debug> + PartialEq + Debug,
{
    pub fn new() -> Self {
        Self { stored: None, pieces: BTreeMap::new() }
    }

    /// Stores `subject`, checks that it reads back whole, and returns how many pieces that wrote.
    pub fn store(&mut self, subject: &S) -> usize {
        let mut subject = subject.clone();
        let writes = pieces::divide(&mut subject, self.stored.as_ref(), || 7);
        let count = writes.len();
        for (place, piece) in writes {
            match piece {
                Some(piece) => drop(self.pieces.insert(place, piece)),
                None => assert!(self.pieces.remove(&place).is_some(), "{place:?} is not there"),
            }
        }
        if subject.division().is_some() {
            let read = pieces::assemble(&subject.head(), self.pieces.values().cloned().collect());
            assert_eq!(read, subject);
        } else {
            assert_eq!(self.pieces, BTreeMap::new());
        }
        self.stored = Some(subject);
        count
    }
}

/// Each packet has been buffered.
fn device_with(packets: usize) -> Device {
    let mut bench = Bench::configured();
    for _ in 0..packets {
        bench.submit("x");
    }
    assert_eq!(bench.device.buffer.count(), packets);
    bench.device
}

#[test]
fn adding_changing_or_removing_a_packet_is_one_write() {
    let mut device = device_with(50);
    let mut store = PieceStore::new();
    assert_eq!(store.store(&device), 51);
    assert_eq!(store.store(&device), 0);
    let id = device.buffer.iter().nth(20).unwrap().id;
    device.buffer.get_mut(id).unwrap().size = 2;
    assert_eq!(store.store(&device), 1);
    let packet = device.buffer.remove(id).unwrap();
    assert_eq!(store.store(&device), 1);
    device.buffer.push(packet);
    assert_eq!(store.store(&device), 1);
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn a_buffer_reads_back_after_any_change(
        states in prop::collection::vec(
            prop::sample::subsequence(Vec::from_iter(0..8_usize), 0..=8).prop_shuffle(),
            1..8,
        ),
    ) {
        let full = device_with(8);
        let mut store = PieceStore::new();
        for (round, state) in states.into_iter().enumerate() {
            let mut device = full.clone();
            device.buffer = full.buffer.without_packets();
            for place in state {
                let mut packet = full.buffer.iter().nth(place).unwrap().clone();
                packet.size += u32::from(place == round);
                device.buffer.push(packet);
            }
            store.store(&device);
        }
    }
}
