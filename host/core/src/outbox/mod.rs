//! A resource's notifications: durable, one at a time, in order, retried with back-off.
//!
//! The outbox is only two counters and the state of its head. Each notification is a record of its
//! own, so a long queue costs nothing on the transactions that do not touch it. One that cannot be
//! delivered leaves the queue as an [`Abandoned`] record, which outlives the resource.

mod provisional;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::provisional::Provisional;
use crate::api::Api;
use crate::format::Format;
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::is_default;
use crate::notification::{
    Abandoned, Attempt, AttemptError, AttemptErrorKind, Callback, Disposal, Event, FailedAttempts,
    Notification, NotificationId, Outcome, Reason,
};
use crate::refusal::Refusal;
use crate::retry::Retry;
use crate::time::{Timestamp, earliest};
use crate::transaction::{Subject, Transaction, Write};

/// A notification is abandoned once the partner has rejected it this many times, so that one bad
/// message does not hold up the rest for a day.
const MAX_REJECTIONS: u32 = 3;

/// A queue this long is listed as a backlog although nothing has failed. Listing every queue would
/// cost each uplink two more writes.
const LISTED_FROM: u64 = 32;

/// A subject whose resources have outboxes.
pub trait Outboxes {
    /// The outbox of one of the subject's resources, even if the resource has ended.
    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox>;
}

/// What an outbox must be told, to decide what becomes of a notification that has failed.
#[derive(Clone, Copy, Debug, Default)]
pub struct AbandonLimits {
    /// From the partner's [`Preferences`](crate::notification::Preferences).
    pub set_aside_after: Option<u32>,
    /// Whether the partner has as many abandoned notifications as it may.
    pub is_full: bool,
}

/// The queue of one resource's notifications. The first in the queue is its head.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outbox {
    /// The resource that the notifications are about.
    pub resource: ResourceId,
    /// The partner that they are for.
    pub partner: PartnerId,
    api: Option<Api>,
    #[serde(default, skip_serializing_if = "is_default")]
    member: Option<u32>,
    callback: Callback,
    head: u64,
    tail: u64,
    /// How often the present callback has rejected the head.
    #[serde(default, skip_serializing_if = "is_default")]
    rejections: u32,
    /// The head's failures at the present callback that count towards setting it aside.
    #[serde(default, skip_serializing_if = "is_default")]
    #[serde(rename = "strikes")]
    counted_failures: u32,
    /// All the failed attempts at the head.
    #[serde(default, skip_serializing_if = "is_default")]
    #[serde(rename = "trouble")]
    failures: Option<Box<FailedAttempts>>,
    /// Whether the outbox is in its partner's index of [backlogs](Write::Backlog).
    #[serde(default, skip_serializing_if = "is_default")]
    listed: bool,
    /// The uplinks that the partner may still refuse, oldest first. They need format 2.
    #[serde(default, skip_serializing_if = "is_default")]
    provisional: Vec<Provisional>,
    #[serde(default, skip_serializing_if = "is_default")]
    #[serde(rename = "errand")]
    retry: Retry,
}

impl Outbox {
    /// An empty outbox.
    pub fn new(api: Api, resource: ResourceId, partner: PartnerId, callback: Callback) -> Self {
        Self { api: Some(api), member: None, ..Self::without_api(resource, 0, partner, callback) }
    }

    /// An empty outbox for what no API notifies, such as alerts. It needs format 2. `member` tells
    /// it from the other outboxes of `resource`.
    pub fn without_api(
        resource: ResourceId,
        member: u32,
        partner: PartnerId,
        callback: Callback,
    ) -> Self {
        Self {
            resource,
            partner,
            api: None,
            member: Some(member),
            callback,
            head: 1,
            tail: 1,
            rejections: 0,
            counted_failures: 0,
            failures: None,
            listed: false,
            provisional: Vec::new(),
            retry: Retry::default(),
        }
    }

    /// An empty outbox for one member of the group that this one belongs to.
    pub(crate) fn for_member(&self, member: u32) -> Self {
        let fresh =
            Self::without_api(self.resource, member, self.partner.clone(), self.callback.clone());
        Self { api: self.api, ..fresh }
    }

    /// The API of its resource, if that has one.
    pub fn api(&self) -> Option<Api> {
        self.api
    }

    /// Where and how the notifications are sent.
    pub fn callback(&self) -> &Callback {
        &self.callback
    }

    /// The sequence numbers of the notifications that wait.
    pub fn waiting(&self) -> Range<u64> {
        self.head..self.tail
    }

    /// The failed attempts at the head, if there are any.
    pub fn failures(&self) -> Option<&FailedAttempts> {
        self.failures.as_deref()
    }

    /// When the head is next tried, unless an attempt is under way.
    pub fn next_attempt(&self) -> Option<Timestamp> {
        self.retry.paused_until()
    }

    /// How many notifications wait.
    pub fn len(&self) -> u64 {
        self.tail.saturating_sub(self.head)
    }

    /// Whether no notification waits.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether [`Outbox::proceed`] would change nothing.
    pub(crate) fn is_idle(&self) -> bool {
        self.is_empty() && is_default(&self.retry) && !self.listed
    }

    /// Whether the partner took the last notification that was tried.
    pub fn is_flowing(&self) -> bool {
        self.retry.failures() == 0
    }

    /// The oldest format whose hosts would lose nothing of it that matters.
    pub(crate) fn format(&self) -> Format {
        if self.provisional.is_empty() { Format::One } else { Format::Two }
    }

    /// Refuses traffic that would queue more notifications, while too many wait.
    pub fn check_room(&self, tx: &Transaction<'_, impl Subject>) -> Result<(), Refusal> {
        let limit = tx.settings.retries.max_queued;
        if self.len() >= limit as u64 {
            return Err(Refusal::Full { what: "unacknowledged notifications", limit });
        }
        Ok(())
    }

    /// Queues a notification of `event`.
    pub fn push<S: Subject>(&mut self, tx: &mut Transaction<'_, S>, event: S::Event) {
        let notification = Notification { request: tx.request, queued_at: tx.now, event };
        tx.write(Write::Notification(self.id(self.tail), Some(notification)));
        self.tail += 1;
    }

    /// Queues a notification unless the queue is full. This is for news that the partner could also
    /// ask for, and whose source cannot be refused.
    pub(crate) fn push_if_room<S: Subject>(
        &mut self,
        tx: &mut Transaction<'_, S>,
        event: S::Event,
    ) {
        if self.check_room(tx).is_ok() {
            self.push(tx, event);
        }
    }

    /// Sends the test notification, if the partner has asked for one.
    pub(crate) fn test<S: Subject>(&mut self, tx: &mut Transaction<'_, S>) {
        if self.callback.test {
            self.push_if_room(tx, S::Event::test());
        }
    }

    /// Changes the callback. The notifications that wait go to the new one, with no pause.
    pub fn redirect(&mut self, callback: Callback) {
        self.callback = callback;
        self.rejections = 0;
        self.counted_failures = 0;
        self.resume();
    }

    /// Puts the next attempt off, as a failure would.
    pub fn pause(&mut self, tx: &Transaction<'_, impl Subject>) {
        self.retry.failed(tx, tx.settings.retries.longest_pause);
    }

    /// Ends the pause before the next attempt.
    pub fn resume(&mut self) {
        self.retry.resume();
    }

    /// Starts an attempt, if one is called for.
    pub fn proceed(&mut self, tx: &mut Transaction<'_, impl Subject>) {
        if self.is_empty() {
            self.set_listed(tx, false);
            return self.retry.succeeded();
        }
        self.confirm_overdue(tx);
        if let Some(lease) = self.retry.start(tx, tx.settings.retries.timeout) {
            if !self.is_flowing() {
                // The partner may take this one, so an earlier refusal is no longer definite.
                self.confirm_all(tx);
            }
            tx.notify(Attempt {
                id: self.id(self.head),
                api: self.api,
                partner: self.partner.clone(),
                callback: self.callback.clone(),
                lease: Some(lease),
            });
        }
        if !self.is_flowing() || self.len() >= LISTED_FROM {
            self.set_listed(tx, true);
        }
    }

    /// Lists the outbox of a resource that has ended. A WebSocket that opens later has no other way
    /// to find what still waits.
    pub(crate) fn resource_ended(&mut self, tx: &mut Transaction<'_, impl Subject>) {
        if self.callback.websocket && !self.is_empty() {
            self.set_listed(tx, true);
        }
    }

    fn set_listed(&mut self, tx: &mut Transaction<'_, impl Subject>, listed: bool) {
        if std::mem::replace(&mut self.listed, listed) != listed {
            tx.write(Write::Backlog {
                partner: self.partner.clone(),
                resource: self.resource,
                member: self.member,
                listed,
            });
        }
    }

    /// Records an attempt's outcome. If the notification is due to be given up, returns what became
    /// of it.
    pub fn attempted<S: Subject>(
        &mut self,
        tx: &mut Transaction<'_, S>,
        attempt: &Attempt,
        notification: &Notification<S::Event>,
        outcome: &Outcome,
        limits: AbandonLimits,
    ) -> Option<Disposal> {
        if attempt.id.sequence != self.head {
            return None;
        }
        let Outcome::Failed(error) = outcome else {
            self.retry.succeeded();
            self.pop(tx);
            return None;
        };
        if !attempt.lease.is_some_and(|lease| self.retry.holds(lease)) {
            return None;
        }
        self.record_failure(tx, error, attempt.callback == self.callback);
        if error.kind == AttemptErrorKind::Rejected && self.is_head_provisional() {
            // The serving node's request is still waiting, and will withdraw the uplink.
            return None;
        }
        self.confirm_all(tx);
        let reason = self.reason_to_give_up(tx, notification, limits)?;
        let retries = &tx.settings.retries;
        let longest = retries.give_up_after.saturating_add(retries.keep_abandoned_for);
        let disposal = if !limits.is_full {
            self.abandon(tx, notification, reason);
            Disposal::Abandoned(reason)
        } else if tx.now.since(notification.queued_at) >= longest {
            self.pop(tx);
            Disposal::Dropped
        } else {
            return Some(Disposal::Overflowed);
        };
        // The next is not to blame for this one, but a server that has asked for a pause gets it.
        match (error.retry_after, reason) {
            (Some(_), _) => {}
            (None, Reason::TooOld) => self.retry.resume(),
            (None, _) => self.retry.succeeded(),
        }
        Some(disposal)
    }

    /// Records a failure, and sets the pause. `is_current` is false if the callback has changed since.
    fn record_failure(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        error: &AttemptError,
        is_current: bool,
    ) {
        self.failures = Some(Box::new(FailedAttempts::after(self.failures(), error, tx.now)));
        let retries = &tx.settings.retries;
        self.retry.failed(tx, retries.longest_pause);
        if !is_current {
            return self.retry.resume();
        }
        if let Some(wait) = error.retry_after {
            self.retry.extend_pause(tx.now + wait.min(retries.give_up_after));
        } else if error.kind != AttemptErrorKind::Unsent {
            self.counted_failures = self.counted_failures.saturating_add(1);
        }
        if error.kind == AttemptErrorKind::Rejected {
            self.rejections = self.rejections.saturating_add(1);
        }
    }

    fn reason_to_give_up<S: Subject>(
        &self,
        tx: &Transaction<'_, S>,
        notification: &Notification<S::Event>,
        limits: AbandonLimits,
    ) -> Option<Reason> {
        if self.rejections >= MAX_REJECTIONS {
            Some(Reason::Rejected)
        } else if limits.set_aside_after.is_some_and(|most| self.counted_failures >= most) {
            Some(Reason::SetAside)
        } else if tx.now.since(notification.queued_at) >= tx.settings.retries.give_up_after {
            Some(Reason::TooOld)
        } else {
            None
        }
    }

    /// Abandons the head at a partner's or an operator's request, so that the next goes at once.
    pub fn skip<S: Subject>(
        &mut self,
        tx: &mut Transaction<'_, S>,
        id: NotificationId,
        notification: &Notification<S::Event>,
    ) -> Result<(), Refusal> {
        self.check_first(id)?;
        self.abandon(tx, notification, Reason::Skipped);
        self.retry.succeeded();
        Ok(())
    }

    /// Deletes the head, so that the next goes at once.
    pub fn discard(
        &mut self,
        tx: &mut Transaction<'_, impl Subject>,
        id: NotificationId,
    ) -> Result<(), Refusal> {
        self.check_first(id)?;
        self.pop(tx);
        self.retry.succeeded();
        Ok(())
    }

    fn check_first(&self, id: NotificationId) -> Result<(), Refusal> {
        if !self.waiting().contains(&id.sequence) {
            return Err(Refusal::NotFound("waiting notification"));
        }
        if id.sequence != self.head {
            return Err(Refusal::Prohibited("only the first of a queue can be taken out of it"));
        }
        Ok(())
    }

    fn abandon<S: Subject>(
        &mut self,
        tx: &mut Transaction<'_, S>,
        notification: &Notification<S::Event>,
        reason: Reason,
    ) {
        tx.write(Write::Abandoned(Box::new(Abandoned {
            id: self.id(self.head),
            api: self.api,
            partner: self.partner.clone(),
            callback: self.callback.clone(),
            notification: notification.clone(),
            failures: self.failures().cloned(),
            reason,
            at: tx.now,
            until: tx.now + tx.settings.retries.keep_abandoned_for,
        })));
        self.pop(tx);
    }

    /// Takes the head out of the queue.
    fn pop(&mut self, tx: &mut Transaction<'_, impl Subject>) {
        self.confirm_head(tx);
        tx.write(Write::Notification(self.id(self.head), None));
        self.head += 1;
        self.rejections = 0;
        self.counted_failures = 0;
        self.failures = None;
    }

    /// When the outbox next needs a transaction.
    pub fn due(&self) -> Option<Timestamp> {
        earliest(self.retry.due(), self.provisional.first().map(|uplink| uplink.until))
    }

    /// The id of the notification with this sequence number.
    pub fn id(&self, sequence: u64) -> NotificationId {
        NotificationId { resource: self.resource, member: self.member, sequence }
    }
}
