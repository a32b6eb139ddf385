//! One atomic change to one subject: what a procedure is given, and what it asks for.

mod charges;
mod effects;
mod receipts;

use std::collections::BTreeSet;
use std::time::Duration;

pub(crate) use self::charges::Charged;
pub use self::effects::{Conflicts, Effects, Write};
use crate::api::Api;
use crate::claim::Claim;
use crate::format::Format;
use crate::id::{PacketId, RequestId, ResourceId};
use crate::identity::PartnerId;
use crate::lease::Lease;
use crate::notification::{Attempt, Event};
use crate::policy::{Policy, RequestContext};
use crate::receipt::IdempotencyKey;
use crate::settings::Settings;
use crate::time::Timestamp;

/// State that is stored as one record, and changed by one transaction at a time, such as a device.
pub trait Subject: Sized {
    /// What distinguishes a subject from the others of its kind.
    type Id: Clone;
    /// The work that its transactions can start, such as a request to the network.
    type Action;
    /// The changes that its transactions can make to records that only this kind of subject has.
    type Write;
    /// What its partners can be notified of.
    type Event: Event;

    /// The subject before anything is stored for it.
    fn empty(id: Self::Id) -> Self;

    /// Acts on the deadlines that have passed. Every transaction begins with this, so no event ever
    /// sees something that should have expired.
    fn catch_up(&mut self, tx: &mut Transaction<'_, Self>);

    /// Starts whatever can start now. Every transaction ends with this.
    fn proceed(&mut self, tx: &mut Transaction<'_, Self>);

    /// When a transaction is next needed, even if nothing happens.
    fn due(&self) -> Option<Timestamp>;

    /// Whether there is nothing worth storing.
    fn is_vacant(&self) -> bool;

    /// The oldest format whose hosts would lose nothing of the subject, as it is now.
    fn format(&self) -> Format {
        Format::One
    }
}

/// One run of a procedure on an `S`. It supplies the time and the policies' answers, and collects the
/// procedure's [`Effects`].
pub struct Transaction<'a, S: Subject> {
    /// The time, which stands still for the whole transaction.
    pub now: Timestamp,
    /// The request or event that caused the transaction.
    pub request: RequestId,
    /// The request's idempotency key, if it has one.
    pub key: Option<IdempotencyKey>,
    /// The store's format. Older hosts may share the store, so nothing that needs a newer format may
    /// be started.
    pub format: Format,
    /// Protocol timers and the host's limits.
    pub settings: &'a Settings,
    /// The operator's policies.
    pub policy: &'a mut dyn Policy,
    /// The packet that the policies have admitted in this transaction, and that may therefore leave
    /// in it without their being asked again.
    pub(crate) admitted: Option<PacketId>,
    /// How many other packets the policies have been asked about again.
    pub(crate) rechecks: usize,
    conflicts: &'a Conflicts,
    references_made: u32,
    effects: Effects<S>,
}

impl<'a, S: Subject> Transaction<'a, S> {
    /// A transaction with no idempotency key, on a store of the oldest format.
    pub fn new(
        now: Timestamp,
        request: RequestId,
        settings: &'a Settings,
        policy: &'a mut dyn Policy,
        conflicts: &'a Conflicts,
    ) -> Self {
        Self {
            now,
            request,
            key: None,
            format: Format::One,
            settings,
            policy,
            admitted: None,
            rechecks: 0,
            conflicts,
            references_made: 0,
            effects: Effects::default(),
        }
    }

    /// Runs `procedure` on `subject`. After an `Err`, the subject must be thrown away.
    pub fn run<T, E>(
        mut self,
        subject: &mut S,
        procedure: impl FnOnce(&mut S, &mut Self) -> Result<T, E>,
    ) -> Result<(T, Effects<S>), E> {
        subject.catch_up(&mut self);
        let value = procedure(subject, &mut self)?;
        subject.proceed(&mut self);
        Ok((value, self.effects))
    }

    /// What the policies are told about this transaction's request.
    pub fn context(&self, partner: &PartnerId) -> RequestContext {
        RequestContext::new(self.request, self.now, partner.clone())
    }

    /// Whether another subject is known to hold `claim`.
    pub(crate) fn is_taken(&self, claim: &impl Claim) -> bool {
        let taken = &self.conflicts.taken_claims;
        !taken.is_empty() && taken.contains(&claim.key())
    }

    /// Takes and gives up claims, so that `held` becomes `wanted`.
    pub(crate) fn set_claims<C: Claim>(&mut self, held: &mut BTreeSet<C>, wanted: BTreeSet<C>) {
        for claim in held.symmetric_difference(&wanted) {
            self.write(Write::Claim { claim: claim.key(), held: wanted.contains(claim) });
        }
        *held = wanted;
    }

    /// Adds a resource to its partner's index, by which it is found and listed.
    pub(crate) fn list(&mut self, api: Api, partner: &PartnerId, resource: ResourceId) {
        self.write(Write::Listing { api, partner: partner.clone(), resource, listed: true });
    }

    /// Removes a resource from its partner's index.
    pub(crate) fn unlist(&mut self, api: Api, partner: &PartnerId, resource: ResourceId) {
        self.write(Write::Listing { api, partner: partner.clone(), resource, listed: false });
    }

    /// A number for the network to know something by. It is as random as the request's id.
    pub(crate) fn new_reference(&mut self) -> u32 {
        let [.., a, b, c, d] = self.request.bits().to_be_bytes();
        self.references_made += 1;
        let offset = self.references_made.wrapping_mul(0x9e37_79b9);
        u32::from_be_bytes([a, b, c, d]).wrapping_add(offset)
    }

    /// A lease on work that gives up by itself after `timeout`.
    pub(crate) fn lease(&self, timeout: Duration) -> Lease {
        Lease::new(self.now, timeout)
    }

    /// Adds a write to the commit.
    pub(crate) fn write(&mut self, write: Write<S>) {
        self.effects.writes.push(write);
    }

    /// Adds a write that only this kind of subject makes, for a subject of another crate's.
    pub fn write_own(&mut self, write: S::Write) {
        self.write(Write::Own(write));
    }

    /// Asks for `action` to be performed once the commit is on disk.
    pub(crate) fn act(&mut self, action: S::Action) {
        self.effects.actions.push(action);
    }

    /// Asks for a notification to be sent once the commit is on disk.
    pub(crate) fn notify(&mut self, attempt: Attempt) {
        self.effects.attempts.push(attempt);
    }
}
