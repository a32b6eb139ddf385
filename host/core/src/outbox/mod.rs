//! A resource's notifications: durable, one at a time, in order, retried with back-off.
//!
//! The outbox is only two counters and the state of its head. Each notification is a record of its
//! own, so a long queue costs nothing on the steps that do not touch it. One that cannot be
//! delivered leaves the queue as an [`Abandoned`] record, which outlives the resource.

mod abandoned;
mod attempt;
mod id;
mod preferences;
mod provisional;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use self::abandoned::{Abandoned, Fate, Reason};
pub use self::attempt::{Attempt, Callback, Outcome, Setback, SetbackKind, Trouble};
pub use self::id::{InvalidNotificationName, NotificationId, NotificationName};
pub use self::preferences::{Preferences, Secret};
use self::provisional::Provisional;
use crate::errand::Errand;
use crate::format::Format;
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::is_default;
use crate::notification::{Event, Notification};
use crate::policy::Api;
use crate::refusal::Refusal;
use crate::step::{Action, Step, Write};
use crate::time::{Timestamp, earliest};

/// A partner that says this many times that it cannot read a notification is believed, so that
/// one bad message does not hold up the rest for a day.
const REJECTIONS: u32 = 3;

/// A queue this long is listed although nothing has failed. Listing each would cost every uplink
/// two more writes.
const LISTED_FROM: u64 = 32;

/// What an outbox must be told, to decide what becomes of a notification that has failed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Leeway {
    /// From the partner's [`Preferences`].
    pub set_aside_after: Option<u32>,
    /// The partner has as many abandoned notifications as it may.
    pub is_full: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outbox {
    pub resource: ResourceId,
    pub partner: PartnerId,
    api: Api,
    #[serde(default, skip_serializing_if = "is_default")]
    member: Option<u32>,
    callback: Callback,
    head: u64,
    tail: u64,
    /// The head's, at this callback.
    #[serde(default, skip_serializing_if = "is_default")]
    rejections: u32,
    /// The head's failures that count towards setting it aside, at this callback.
    #[serde(default, skip_serializing_if = "is_default")]
    strikes: u32,
    /// The head's.
    #[serde(default, skip_serializing_if = "is_default")]
    trouble: Option<Box<Trouble>>,
    /// Whether it has a [`Write::Backlog`].
    #[serde(default, skip_serializing_if = "is_default")]
    listed: bool,
    /// Oldest first. Format 2.
    #[serde(default, skip_serializing_if = "is_default")]
    provisional: Vec<Provisional>,
    #[serde(default, skip_serializing_if = "is_default")]
    errand: Errand,
}

impl Outbox {
    pub fn new(api: Api, resource: ResourceId, partner: PartnerId, callback: Callback) -> Self {
        Self {
            resource,
            partner,
            api,
            member: None,
            callback,
            head: 1,
            tail: 1,
            rejections: 0,
            strikes: 0,
            trouble: None,
            listed: false,
            provisional: Vec::new(),
            errand: Errand::default(),
        }
    }

    /// An empty outbox for one member of the group that this one belongs to.
    pub(crate) fn for_member(&self, member: u32) -> Self {
        let fresh = Self::new(self.api, self.resource, self.partner.clone(), self.callback.clone());
        Self { member: Some(member), ..fresh }
    }

    /// The API of its resource.
    pub fn api(&self) -> Api {
        self.api
    }

    pub fn callback(&self) -> &Callback {
        &self.callback
    }

    /// The sequence numbers of those that wait.
    pub fn waiting(&self) -> Range<u64> {
        self.head..self.tail
    }

    /// How the attempts at the first have gone, if any has failed.
    pub fn trouble(&self) -> Option<&Trouble> {
        self.trouble.as_deref()
    }

    /// When the first is next tried, unless that is under way.
    pub fn next_attempt(&self) -> Option<Timestamp> {
        self.errand.paused_until()
    }

    pub fn len(&self) -> u64 {
        self.tail.saturating_sub(self.head)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether [`Outbox::proceed`] would change nothing.
    pub(crate) fn is_idle(&self) -> bool {
        self.is_empty() && is_default(&self.errand) && !self.listed
    }

    /// Whether the partner took the last notification that was tried.
    pub fn is_flowing(&self) -> bool {
        self.errand.failures() == 0
    }

    /// The oldest format whose hosts would lose nothing of it that matters.
    pub(crate) fn format(&self) -> Format {
        if self.provisional.is_empty() { Format::One } else { Format::Two }
    }

    /// Refuses traffic that would queue more notifications, while too many wait.
    pub fn check_room(&self, step: &Step<'_>) -> Result<(), Refusal> {
        let limit = step.settings.retries.max_queued;
        if self.len() >= limit as u64 {
            return Err(Refusal::Full { what: "unacknowledged notifications", limit });
        }
        Ok(())
    }

    pub fn push(&mut self, step: &mut Step<'_>, event: Event) {
        let notification = Notification { request: step.request, queued_at: step.now, event };
        step.write(Write::Notification(self.id(self.tail), Some(notification)));
        self.tail += 1;
    }

    /// For news that the partner could also ask for, and whose source cannot be refused.
    pub(crate) fn push_if_room(&mut self, step: &mut Step<'_>, event: Event) {
        if self.check_room(step).is_ok() {
            self.push(step, event);
        }
    }

    /// Sends the test notification, if the partner has asked for one.
    pub(crate) fn test(&mut self, step: &mut Step<'_>) {
        if self.callback.test {
            self.push_if_room(step, Event::Test);
        }
    }

    /// What waits goes to the new callback, and at once.
    pub fn redirect(&mut self, callback: Callback) {
        self.callback = callback;
        self.rejections = 0;
        self.strikes = 0;
        self.hurry();
    }

    /// Ends the pause before the next attempt.
    pub fn hurry(&mut self) {
        self.errand.hurry();
    }

    /// Starts an attempt, if one is called for.
    pub fn proceed(&mut self, step: &mut Step<'_>) {
        if self.is_empty() {
            self.list(step, false);
            return self.errand.succeeded();
        }
        self.confirm_overdue(step);
        if let Some(lease) = self.errand.start(step, step.settings.retries.timeout) {
            if !self.is_flowing() {
                // The partner may take this one, so an earlier refusal is no longer definite.
                self.confirm_all(step);
            }
            step.act(Action::Notify(Attempt {
                id: self.id(self.head),
                api: self.api,
                partner: self.partner.clone(),
                callback: self.callback.clone(),
                lease: Some(lease),
            }));
        }
        if !self.is_flowing() || self.len() >= LISTED_FROM {
            self.list(step, true);
        }
    }

    /// Its resource has ended, so the list of backlogs is the only way to what still waits.
    pub(crate) fn outlive(&mut self, step: &mut Step<'_>) {
        if self.callback.websocket && !self.is_empty() {
            self.list(step, true);
        }
    }

    fn list(&mut self, step: &mut Step<'_>, listed: bool) {
        if std::mem::replace(&mut self.listed, listed) != listed {
            step.write(Write::Backlog {
                partner: self.partner.clone(),
                resource: self.resource,
                member: self.member,
                listed,
            });
        }
    }

    /// Takes in an attempt's outcome. Returns what became of a notification that is due to be given up.
    pub fn attempted(
        &mut self,
        step: &mut Step<'_>,
        attempt: &Attempt,
        notification: &Notification,
        outcome: &Outcome,
        leeway: Leeway,
    ) -> Option<Fate> {
        if attempt.id.sequence != self.head {
            return None;
        }
        let Outcome::Failed(setback) = outcome else {
            self.errand.succeeded();
            self.pop(step);
            return None;
        };
        if !attempt.lease.is_some_and(|lease| self.errand.holds(lease)) {
            return None;
        }
        self.note(step, setback, attempt.callback == self.callback);
        if setback.kind == SetbackKind::Rejected && self.is_head_provisional() {
            // The serving node's request is to withdraw it.
            return None;
        }
        self.confirm_all(step);
        let reason = self.reason_to_give_up(step, notification, leeway)?;
        let retries = &step.settings.retries;
        let longest = retries.give_up_after.saturating_add(retries.keep_abandoned_for);
        let fate = if !leeway.is_full {
            self.abandon(step, notification, reason);
            Fate::Abandoned(reason)
        } else if step.now.since(notification.queued_at) >= longest {
            self.pop(step);
            Fate::Dropped
        } else {
            return Some(Fate::Overflowed);
        };
        // The next is not to blame for this one, but a server that has asked for a pause gets it.
        match (setback.retry_after, reason) {
            (Some(_), _) => {}
            (None, Reason::TooOld) => self.errand.hurry(),
            (None, _) => self.errand.succeeded(),
        }
        Some(fate)
    }

    /// Records a failure, and sets the pause. `is_current` is false if the callback has changed since.
    fn note(&mut self, step: &Step<'_>, setback: &Setback, is_current: bool) {
        self.trouble = Some(Box::new(Trouble::after(self.trouble(), setback, step.now)));
        let retries = &step.settings.retries;
        self.errand.failed(step, retries.longest_pause);
        if !is_current {
            return self.errand.hurry();
        }
        if let Some(wait) = setback.retry_after {
            self.errand.put_off(step.now + wait.min(retries.give_up_after));
        } else if setback.kind != SetbackKind::Unsent {
            self.strikes = self.strikes.saturating_add(1);
        }
        if setback.kind == SetbackKind::Rejected {
            self.rejections = self.rejections.saturating_add(1);
        }
    }

    fn reason_to_give_up(
        &self,
        step: &Step<'_>,
        notification: &Notification,
        leeway: Leeway,
    ) -> Option<Reason> {
        if self.rejections >= REJECTIONS {
            Some(Reason::Rejected)
        } else if leeway.set_aside_after.is_some_and(|most| self.strikes >= most) {
            Some(Reason::SetAside)
        } else if step.now.since(notification.queued_at) >= step.settings.retries.give_up_after {
            Some(Reason::TooOld)
        } else {
            None
        }
    }

    /// Abandons the first at somebody's request, so that the next goes at once.
    pub fn skip(
        &mut self,
        step: &mut Step<'_>,
        id: NotificationId,
        notification: &Notification,
    ) -> Result<(), Refusal> {
        self.check_first(id)?;
        self.abandon(step, notification, Reason::Skipped);
        self.errand.succeeded();
        Ok(())
    }

    /// Deletes the first, so that the next goes at once.
    pub fn discard(&mut self, step: &mut Step<'_>, id: NotificationId) -> Result<(), Refusal> {
        self.check_first(id)?;
        self.pop(step);
        self.errand.succeeded();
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

    fn abandon(&mut self, step: &mut Step<'_>, notification: &Notification, reason: Reason) {
        step.write(Write::Abandoned(Box::new(Abandoned {
            id: self.id(self.head),
            api: self.api,
            partner: self.partner.clone(),
            callback: self.callback.clone(),
            notification: notification.clone(),
            trouble: self.trouble().cloned(),
            reason,
            at: step.now,
            until: step.now + step.settings.retries.keep_abandoned_for,
        })));
        self.pop(step);
    }

    /// Takes the head out of the queue.
    fn pop(&mut self, step: &mut Step<'_>) {
        self.confirm_head(step);
        step.write(Write::Notification(self.id(self.head), None));
        self.head += 1;
        self.rejections = 0;
        self.strikes = 0;
        self.trouble = None;
    }

    pub fn due(&self) -> Option<Timestamp> {
        earliest(self.errand.due(), self.provisional.first().map(|uplink| uplink.until))
    }

    /// That of the notification with this number.
    pub fn id(&self, sequence: u64) -> NotificationId {
        NotificationId { resource: self.resource, member: self.member, sequence }
    }
}
