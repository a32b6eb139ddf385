//! Outcomes that a device owes to somebody other than a partner: to its group, or from an IWK-SCEF
//! to the home SCEF. They are kept, and tried in order, until they have been taken.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::device::Device;
use crate::id::{PacketId, ResourceId};
use crate::lease::Lease;
use crate::network::{BearerId, DeliveryStatus, Node};
use crate::nidd::action::Action;
use crate::retry::Retry;
use crate::time::Timestamp;
use crate::transaction::Transaction;

const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub to: Recipient,
    pub packet: PacketId,
    pub status: DeliveryStatus,
    queued_at: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Recipient {
    Group { id: ResourceId, member: u32 },
    Home { scef: Node, bearer: BearerId },
}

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
        tx: &Transaction<'_, Device>,
        to: Recipient,
        packet: PacketId,
        status: DeliveryStatus,
    ) {
        self.queue.push_back(Report { to, packet, status, queued_at: tx.now });
    }

    pub(crate) fn proceed(&mut self, tx: &mut Transaction<'_, Device>) {
        if let Some(report) = self.queue.front()
            && let Some(lease) = self.retry.start(tx, tx.settings.network_timeout)
        {
            tx.act(Action::Report(report.clone(), lease));
        }
    }

    /// The outcome of an [`Action::Report`].
    pub fn attempted(&mut self, tx: &Transaction<'_, Device>, lease: Lease, taken: bool) {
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
