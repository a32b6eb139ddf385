//! A resource's notifications: durable, one at a time, in order, retried with back-off.
//!
//! The outbox is only two counters and the state of its head. Each notification is a record of its
//! own, so a long queue costs nothing on the steps that do not touch it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::errand::Errand;
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::is_default;
use crate::notification::{Event, Notification};
use crate::policy::Api;
use crate::refusal::Refusal;
use crate::step::{Action, Lease, Step, Write};
use crate::time::Timestamp;

/// A partner that says this many times that it cannot read a notification is believed, so that
/// one bad message does not hold up the rest for a day.
const REJECTIONS: u32 = 3;

/// A notification's identity, the same on each retry: the TTRI of TS 23.682.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotificationId {
    pub resource: ResourceId,
    /// A group's members each have an outbox under the group's resource.
    pub member: Option<u32>,
    pub sequence: u64,
}

impl fmt::Display for NotificationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.resource, self.sequence)?;
        self.member.map_or(Ok(()), |member| write!(f, "-{member}"))
    }
}

/// Where and how a partner wants to be notified (TS 29.122 clause 5.2.5).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Callback {
    pub destination: String,
    /// The partner connects to us, and `destination` goes unused.
    #[serde(default, skip_serializing_if = "is_default")]
    pub websocket: bool,
    /// It has asked for a test notification.
    #[serde(default, skip_serializing_if = "is_default")]
    pub test: bool,
}

/// One try at delivering the head of an outbox.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attempt {
    pub id: NotificationId,
    pub api: Api,
    pub partner: PartnerId,
    pub callback: Callback,
    pub lease: Lease,
}

/// How an [`Attempt`] went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Acknowledged,
    /// The partner answered that this very notification is unacceptable.
    Rejected,
    Failed,
    /// The partner no longer exists.
    Abandoned,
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
    #[serde(default, skip_serializing_if = "is_default")]
    rejections: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    errand: Errand,
}

impl Outbox {
    pub fn new(api: Api, resource: ResourceId, partner: PartnerId, callback: Callback) -> Self {
        let errand = Errand::default();
        Self {
            resource,
            partner,
            api,
            member: None,
            callback,
            head: 1,
            tail: 1,
            rejections: 0,
            errand,
        }
    }

    /// An empty outbox for one member of the group that this one belongs to.
    pub(crate) fn for_member(&self, member: u32) -> Self {
        let fresh = Self::new(self.api, self.resource, self.partner.clone(), self.callback.clone());
        Self { member: Some(member), ..fresh }
    }

    pub fn callback(&self) -> &Callback {
        &self.callback
    }

    pub fn len(&self) -> u64 {
        self.tail.saturating_sub(self.head)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether [`Outbox::proceed`] would change nothing.
    pub(crate) fn is_idle(&self) -> bool {
        self.is_empty() && is_default(&self.errand)
    }

    /// Whether the partner took the last notification that was tried.
    pub fn is_flowing(&self) -> bool {
        self.errand.failures() == 0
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
        (self.callback, self.rejections) = (callback, 0);
        self.hurry();
    }

    /// Ends the pause before the next attempt.
    pub fn hurry(&mut self) {
        self.errand.hurry();
    }

    /// Starts an attempt, if one is called for.
    pub fn proceed(&mut self, step: &mut Step<'_>) {
        if self.is_empty() {
            return self.errand.succeeded();
        }
        if let Some(lease) = self.errand.start(step, step.settings.retries.timeout) {
            let (id, partner, callback) =
                (self.id(self.head), self.partner.clone(), self.callback.clone());
            step.act(Action::Notify(Attempt { id, api: self.api, partner, callback, lease }));
        }
    }

    /// Takes in an attempt's outcome. Returns whether the notification was given up.
    pub fn attempted(
        &mut self,
        step: &mut Step<'_>,
        attempt: &Attempt,
        queued_at: Timestamp,
        outcome: Outcome,
    ) -> bool {
        let acknowledged = outcome == Outcome::Acknowledged;
        if attempt.id.sequence != self.head || !(acknowledged || self.errand.holds(attempt.lease)) {
            return false;
        }
        let retries = &step.settings.retries;
        self.rejections += u32::from(outcome == Outcome::Rejected);
        let dismissed = self.rejections >= REJECTIONS || outcome == Outcome::Abandoned;
        let hopeless = dismissed || step.now.since(queued_at) >= retries.give_up_after;
        match acknowledged || dismissed {
            true => self.errand.succeeded(),
            false => self.errand.failed(step, retries.longest_pause),
        }
        if hopeless || attempt.callback != self.callback {
            self.errand.hurry();
        }
        if acknowledged || hopeless {
            step.write(Write::Notification(attempt.id, None));
            (self.head, self.rejections) = (self.head + 1, 0);
        }
        hopeless && !acknowledged
    }

    pub fn due(&self) -> Option<Timestamp> {
        self.errand.due()
    }

    fn id(&self, sequence: u64) -> NotificationId {
        NotificationId { resource: self.resource, member: self.member, sequence }
    }
}
