//! One downlink to a group, and where its members' outcomes are kept until the last has come.

use serde::{Deserialize, Serialize};

use super::buffer::Options;
use crate::format::Format;
use crate::id::PacketId;
use crate::is_default;
use crate::network::DeliveryStatus;

/// A downlink to a group whose notification has yet to be queued.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupDelivery {
    /// The downlink.
    pub id: PacketId,
    /// How it is to be delivered.
    pub options: Options,
    #[serde(default, skip_serializing_if = "is_default")]
    tally: Tally,
    /// For each member: 0 until it is known, and then one more than its place in `statuses`.
    /// Both are empty unless the tally is [`Tally::Inline`].
    outcomes: Vec<u8>,
    statuses: Vec<DeliveryStatus>,
}

/// Where the outcomes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Tally {
    /// In the group's record, as format 1 has them. Each one rewrites all the others.
    #[default]
    Inline,
    /// Each in a record of its own, which the store counts. The group hears only of the last.
    Counting,
    /// The last of those records is there.
    Counted,
}

impl GroupDelivery {
    /// A delivery to `members` devices, in the best shape that the store's format allows.
    pub(crate) fn new(id: PacketId, options: Options, members: u32, format: Format) -> Self {
        let mut delivery = Self {
            id,
            options,
            tally: Tally::Counting,
            outcomes: Vec::new(),
            statuses: Vec::new(),
        };
        if format < Format::Two {
            delivery.tally = Tally::Inline;
            delivery.outcomes = vec![0; members as usize];
        }
        delivery
    }

    /// Whether the outcomes are in the group's record, and not in records of their own.
    pub(crate) fn is_inline(&self) -> bool {
        self.tally == Tally::Inline
    }

    /// Notes that every outcome has its record. Returns `false` if that was known already.
    pub(crate) fn mark_counted(&mut self) -> bool {
        let was_counting = self.tally == Tally::Counting;
        if was_counting {
            self.tally = Tally::Counted;
        }
        was_counting
    }

    /// Keeps a member's first outcome inline. Returns whether it was the last that was missing.
    pub(crate) fn record_inline(&mut self, member: u32, mut status: DeliveryStatus) -> bool {
        let Some(outcome @ 0) = self.outcomes.get_mut(member as usize) else { return false };
        // Retransmission times are all that could use up the 255 places.
        if let DeliveryStatus::FailureUnreachable { retry_at } = &mut status
            && self.statuses.len() >= 200
        {
            *retry_at = None;
        }
        if !self.statuses.contains(&status) {
            self.statuses.push(status);
        }
        let place = (1..=u8::MAX).zip(&self.statuses).find(|(_, known)| **known == status);
        *outcome = place.map_or(0, |(place, _)| place);
        !self.outcomes.contains(&0)
    }

    /// The outcome that [`GroupDelivery::record_inline`] kept for a member.
    pub(crate) fn inline_outcome(&self, member: usize) -> Option<DeliveryStatus> {
        let place = usize::from(*self.outcomes.get(member)?).checked_sub(1)?;
        self.statuses.get(place).copied()
    }
}
