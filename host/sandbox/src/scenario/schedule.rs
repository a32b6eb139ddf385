//! What each device does next. Each flow and sleep cycle begins at a seeded point of its period.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use scef_core::policy::Direction;
use scef_core::time::millis;
use scef_sim::Place;

use super::file::{Fleet, Size};

/// The order of the variants is their order within one instant: devices move, then wake, and sleep
/// last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    /// The scenario begins in the middle of the device's sleep.
    BeginAsleep,
    /// The fleet's move at this index.
    Move(usize),
    Wake,
    /// The next packet of a regular flow.
    Flow(Direction),
    /// The next packet of the fleet's burst at `index`.
    Burst {
        index: usize,
        packets_left: u16,
    },
    Sleep,
}

/// What a device is to do.
pub(super) enum Action {
    Wake,
    Sleep,
    Move(Place),
    Send { direction: Direction, size: u16 },
}

/// Yields the time since the start, a device's index and its action, in order of time.
pub(super) struct Schedule<'a> {
    /// The fleet of each device, by the device's index.
    fleets: Vec<&'a Fleet>,
    end: Duration,
    /// The next event of each flow, burst and sleep cycle, with its time and its device's index.
    queue: BinaryHeap<Reverse<(Duration, Event, usize)>>,
    /// This generator gives the same numbers on every platform and version.
    random: Xoshiro256PlusPlus,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(fleets: Vec<&'a Fleet>, end: Duration, seed: u64) -> Self {
        let mut schedule = Self {
            fleets: Vec::new(),
            end,
            queue: BinaryHeap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        };
        for fleet in fleets {
            schedule.add_device(fleet);
        }
        schedule
    }

    /// Queues a device's first events. The order of the random draws decides what a seed means.
    fn add_device(&mut self, fleet: &'a Fleet) {
        let device = self.fleets.len();
        self.fleets.push(fleet);

        let flows = [(Direction::Downlink, fleet.downlink), (Direction::Uplink, fleet.uplink)];
        for (direction, flow) in flows {
            if let Some(flow) = flow {
                let at = self.random_offset(flow.every);
                self.push(at, Event::Flow(direction), device);
            }
        }

        if let Some(cycle) = fleet.sleep {
            let falls_asleep = self.random_offset(cycle.awake + cycle.asleep);
            if falls_asleep > cycle.awake {
                self.push(Duration::ZERO, Event::BeginAsleep, device);
                self.push(falls_asleep - cycle.awake, Event::Wake, device);
            } else {
                self.push(falls_asleep, Event::Sleep, device);
            }
        }

        self.push_next_move(fleet, None, device);
        for (index, burst) in fleet.bursts.iter().enumerate() {
            if burst.packets > 0 {
                self.push(burst.at, Event::Burst { index, packets_left: burst.packets }, device);
            }
        }
    }

    /// Queues the move that follows the one at `after`, so that a long list takes no room here.
    fn push_next_move(&mut self, fleet: &Fleet, after: Option<usize>, device: usize) {
        let index = after.map_or(0, |index| index + 1);
        if let Some(change) = fleet.moves.get(index) {
            self.push(change.at, Event::Move(index), device);
        }
    }

    fn push(&mut self, at: Duration, event: Event, device: usize) {
        self.queue.push(Reverse((at, event, device)));
    }

    fn random_offset(&mut self, period: Duration) -> Duration {
        Duration::from_millis(self.random.random_range(0..millis(period)))
    }

    fn random_packet(&mut self, direction: Direction, size: Size) -> Action {
        Action::Send { direction, size: self.random.random_range(size.range()) }
    }
}

impl Iterator for Schedule<'_> {
    type Item = (Duration, usize, Action);

    fn next(&mut self) -> Option<Self::Item> {
        let Reverse((at, event, device)) = self.queue.pop()?;
        if at >= self.end {
            return None;
        }

        let fleet = *self.fleets.get(device)?;
        let action = match event {
            Event::BeginAsleep => Action::Sleep,
            Event::Move(index) => {
                self.push_next_move(fleet, Some(index), device);
                Action::Move(fleet.moves.get(index)?.place().ok()?)
            }
            Event::Wake => {
                self.push(at + fleet.sleep?.awake, Event::Sleep, device);
                Action::Wake
            }
            Event::Sleep => {
                self.push(at + fleet.sleep?.asleep, Event::Wake, device);
                Action::Sleep
            }
            Event::Flow(direction) => {
                let flow = match direction {
                    Direction::Downlink => fleet.downlink?,
                    Direction::Uplink => fleet.uplink?,
                };
                self.push(at + flow.every, event, device);
                self.random_packet(direction, flow.size)
            }
            Event::Burst { index, packets_left } => {
                let burst = fleet.bursts.get(index)?;
                if packets_left > 1 {
                    self.push(at, Event::Burst { index, packets_left: packets_left - 1 }, device);
                }
                self.random_packet(burst.direction, burst.size)
            }
        };
        Some((at, device, action))
    }
}
