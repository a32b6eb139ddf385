//! Outcomes that a device owes to its group, or that an IWK-SCEF owes to the home SCEF.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::id::{PacketId, ResourceId};
use crate::lease::Lease;
use crate::network::{BearerId, DeliveryStatus, Node};
use crate::retry::Retry;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

/// The longest pause between tries at one report.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// A packet's outcome, for somebody other than a partner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Who is to be told.
    pub to: Recipient,
    /// The packet.
    pub packet: PacketId,
    /// What became of it.
    pub status: DeliveryStatus,
    queued_at: Timestamp,
}

/// Who a report is for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Recipient {
    /// The group that the packet was sent to.
    Group {
        /// The group's configuration.
        id: ResourceId,
        /// The device's place in the group's list.
        member: u32,
    },
    /// A visiting device's home SCEF.
    Home {
        /// The home SCEF.
        scef: Node,
        /// The bearer that it sent the packet on.
        bearer: BearerId,
    },
}

/// A device's reports. They are kept, and tried in order, until they have been taken.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reports {
    queue: VecDeque<Report>,
    #[serde(rename = "errand")]
    retry: Retry,
}

impl Reports {
    pub(crate) fn len(&self) -> usize {
        self.queue.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether the packet has been delivered, and that has yet to be reported.
    pub(crate) fn owes_success(&self, packet: PacketId) -> bool {
        self.queue.iter().any(|report| report.packet == packet && report.status.is_success())
    }

    pub(crate) fn push(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        to: Recipient,
        packet: PacketId,
        status: DeliveryStatus,
    ) {
        self.queue.push_back(Report { to, packet, status, queued_at: tx.now });
    }

    /// The oldest report and a lease on sending it, if it is time to send it.
    pub(crate) fn start(&mut self, tx: &Transaction<'_, impl Subject>) -> Option<(Report, Lease)> {
        let report = self.queue.front()?;
        let lease = self.retry.start(tx, tx.settings.network_timeout)?;
        Some((report.clone(), lease))
    }

    /// Records whether the recipient has `taken` the report that was sent under `lease`. One that
    /// has been tried for too long is dropped.
    pub fn attempted(&mut self, tx: &Transaction<'_, impl Subject>, lease: Lease, taken: bool) {
        let stale =
            |report: &Report| tx.now.since(report.queued_at) >= tx.settings.retries.give_up_after;
        if !self.retry.holds(lease) {
            return;
        }
        if taken || self.queue.front().is_some_and(stale) {
            self.queue.pop_front();
            self.retry.succeeded();
        } else {
            self.retry.failed(tx, LONGEST_PAUSE);
        }
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        self.retry.due()
    }
}
