//! The queues in which a partner's alerts wait.

use std::convert::Infallible;

use scef_core::format::Format;
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::{PartnerId, UserId};
use scef_core::meter::Alert;
use scef_core::notification::Callback;
use scef_core::outbox::{Outbox, Outboxes};
use scef_core::pieces::Divisible;
use scef_core::time::Timestamp;
use scef_core::transaction::{Subject, Transaction};
use scef_store::{Key, Stored, Version};
use serde::{Deserialize, Serialize};

use super::{AlertEvent, hash, resource};

/// An outbox sends one notification at a time. With this many, a server that answers in 50 ms has a
/// million alerts within an hour. One that hangs takes a quarter of its partner's open attempts.
const QUEUES_PER_PARTNER: u32 = 16;

/// The most alerts in one queue. All of a partner's queues hold 16 for each of a million devices.
const MAX_WAITING: u64 = 1_000_000;

/// How many alerts one commit deletes.
const DISCARDED_AT_ONCE: usize = 512;

/// One of a partner's queues.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct QueueId {
    pub partner: PartnerId,
    pub number: u32,
}

impl QueueId {
    pub(super) fn all_of(partner: &PartnerId) -> impl Iterator<Item = Self> {
        (0..QUEUES_PER_PARTNER).map(|number| Self { partner: partner.clone(), number })
    }

    /// The alerts about one device share a queue, and so keep their order.
    pub(super) fn of(alert: &Alert) -> Self {
        let name = alert.device.as_ref().map_or(alert.limit.as_str(), UserId::as_str);
        let number = hash(name.as_bytes()) % u128::from(QUEUES_PER_PARTNER);
        Self { partner: alert.partner.clone(), number: number.try_into().unwrap_or(0) }
    }
}

/// Deletes an alert's own record, in the commit that queues it.
pub(crate) struct Collected {
    pub key: Key,
    pub version: Version,
}

/// Alerts that wait to be sent.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Queue {
    pub id: QueueId,
    /// It stays when it is empty, so that no sequence number comes twice.
    outbox: Option<Outbox>,
}

impl Queue {
    /// Moves alerts from their own records into the queue. Returns how many there was no room for.
    pub(super) fn collect(
        &mut self,
        tx: &mut Transaction<'_, Self>,
        alerts: &[(Key, Stored<Alert>)],
        callback: &Callback,
    ) -> usize {
        let QueueId { partner, number } = &self.id;
        let outbox = self.outbox.get_or_insert_with(|| {
            Outbox::without_api(resource(partner), *number, partner.clone(), callback.clone())
        });
        if outbox.callback() != callback {
            outbox.redirect(callback.clone());
        }

        let mut dropped = 0;
        for (position, (key, Stored { value: alert, version })) in (0..).zip(alerts) {
            tx.write_own(Collected { key: key.clone(), version: *version });
            if outbox.len() >= MAX_WAITING {
                dropped += 1;
                continue;
            }
            // An id must not come from the record's key, which has the IMSI.
            let id = RequestId::new(tx.request.bits().wrapping_add(position));
            outbox.push(tx, AlertEvent::Threshold { id, alert: Box::new(alert.clone()) });
        }
        dropped
    }

    pub(super) fn redirect(&mut self, callback: Callback) {
        if let Some(outbox) = &mut self.outbox {
            outbox.redirect(callback);
        }
    }

    /// Deletes the first alerts, and returns how many. If there are none, it deletes the queue.
    pub(super) fn discard_some(&mut self, tx: &mut Transaction<'_, Self>) -> usize {
        self.outbox.take_if(|outbox| outbox.is_empty());
        let Some(outbox) = &mut self.outbox else { return 0 };

        let sequences = outbox.waiting().take(DISCARDED_AT_ONCE);
        let count =
            sequences.filter(|sequence| outbox.discard(tx, outbox.id(*sequence)).is_ok()).count();
        // The next is about to be deleted too.
        outbox.pause(tx);
        count
    }
}

impl Subject for Queue {
    type Id = QueueId;
    type Action = Infallible;
    type Write = Collected;
    type Event = AlertEvent;

    fn empty(id: QueueId) -> Self {
        Self { id, outbox: None }
    }

    fn catch_up(&mut self, _: &mut Transaction<'_, Self>) {}

    fn proceed(&mut self, tx: &mut Transaction<'_, Self>) {
        if let Some(outbox) = &mut self.outbox {
            outbox.proceed(tx);
        }
    }

    fn due(&self) -> Option<Timestamp> {
        self.outbox.as_ref()?.due()
    }

    fn is_vacant(&self) -> bool {
        self.outbox.is_none()
    }

    fn format(&self) -> Format {
        Format::Two
    }
}

impl Divisible for Queue {
    type Piece = ();
}

impl Outboxes for Queue {
    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox> {
        self.outbox.as_mut().filter(|outbox| outbox.resource == resource)
    }
}
