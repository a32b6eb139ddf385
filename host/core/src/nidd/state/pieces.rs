//! How a device with many configurations or packets is [stored in pieces](crate::pieces).

use serde::{Deserialize, Serialize};

use super::buffer::Packet;
use super::configuration::Configuration;
use super::device::Device;
use super::group::Group;
use crate::pieces::{Changes, Divisible, Division, List};

const CONFIGURATIONS: List = List::new("1");
const PACKETS: List = List::new("2");

/// One of a device's items, with its number in its list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Piece {
    Configuration(u64, Box<Configuration>),
    Packet(u64, Box<Packet>),
}

impl Divisible for Device {
    type Piece = Piece;

    /// A configuration and a few packets on their way.
    const WHOLE_UP_TO: usize = 4;

    fn position(piece: &Piece) -> Option<(List, u64)> {
        match *piece {
            Piece::Configuration(number, _) => Some((CONFIGURATIONS, number)),
            Piece::Packet(number, _) => Some((PACKETS, number)),
        }
    }

    fn division(&self) -> Option<&Division> {
        self.division.as_ref()
    }

    fn set_division(&mut self, division: Option<Division>) {
        self.division = division;
    }

    fn items(&self) -> usize {
        self.configurations.len() + self.buffer.count()
    }

    fn weight(&self) -> usize {
        let weight = |configuration: &Configuration| {
            2 * size_of::<Configuration>() + configuration.outbox.callback().destination.len()
        };
        self.configurations.iter().map(weight).sum::<usize>() + self.buffer.weight()
    }

    fn head(&self) -> Self {
        Self {
            imsi: self.imsi.clone(),
            names: self.names.clone(),
            configurations: Vec::new(),
            bearers: self.bearers.clone(),
            buffer: self.buffer.without_packets(),
            rates: self.rates.clone(),
            reports: self.reports.clone(),
            repeats: self.repeats.clone(),
            apns: self.apns.clone(),
            division: self.division.clone(),
            ..*self
        }
    }

    fn compare(&self, before: &Self, changes: &mut Changes<Piece>) {
        changes.list(
            CONFIGURATIONS,
            &before.configurations,
            &self.configurations,
            Configuration::id,
            |number, configuration| Piece::Configuration(number, Box::new(configuration.clone())),
        );
        changes.list(
            PACKETS,
            before.buffer.shared_packets(),
            self.buffer.shared_packets(),
            |packet| packet.id,
            |number, packet| Piece::Packet(number, Box::new(Packet::clone(packet))),
        );
    }

    fn attach(&mut self, pieces: Vec<Piece>) {
        for piece in pieces {
            match piece {
                Piece::Configuration(_, configuration) => self.configurations.push(*configuration),
                Piece::Packet(_, packet) => self.buffer.push(*packet),
            }
        }
    }
}

/// A group is never divided, since its members are in pages already.
impl Divisible for Group {
    type Piece = ();
}
