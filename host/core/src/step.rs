//! One turn of a procedure: what it is given, and what it asks for.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::accounting::Record;
use crate::format::Format;
use crate::id::{PacketId, RequestId, ResourceId};
use crate::identity::{Imsi, PartnerId, UserId};
use crate::meter::{Charge, Entry, Exceeded};
use crate::mirror::Ticket;
use crate::network::{ConnectionRequest, DeliveryStatus, Node, PatternRequest};
use crate::nidd::group::{Member, Turn};
use crate::nidd::mobile_terminated::Transmission;
use crate::nidd::renewal::Renewal;
use crate::nidd::reports::Report;
use crate::nidd::trigger::Submission;
use crate::notification::Notification;
use crate::outbox::{Abandoned, Attempt, NotificationId, Outbox};
use crate::pfd::report::Order;
use crate::policy::{Api, Case, Policy, Traffic};
use crate::receipt::{IdempotencyKey, Receipt};
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::time::Timestamp;

/// State that procedures work on, one step at a time.
pub trait Subject {
    /// Acts on the deadlines that have passed. Every step begins with it, so no event ever sees
    /// something that should have expired.
    fn catch_up(&mut self, step: &mut Step<'_>);

    /// Starts whatever can start now. Every step ends with it.
    fn proceed(&mut self, step: &mut Step<'_>);

    /// When a step is next needed, even if nothing happens.
    fn due(&self) -> Option<Timestamp>;

    /// Whether there is nothing worth storing.
    fn is_vacant(&self) -> bool;

    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox>;

    /// The oldest format whose hosts would lose nothing of it, as it is now.
    fn format(&self) -> Format {
        Format::One
    }
}

/// A claim on work that goes on outside a step, such as a request to a peer.
///
/// It is stored with the step that starts the work. If no outcome has come when it expires, the
/// worker is taken for dead and the work is started again. An outcome names its lease, which is how
/// a late one is told from the current one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Lease(Timestamp);

impl Lease {
    /// Time for the worker's own timeout to fire first, and for its outcome to be committed.
    const GRACE: Duration = Duration::from_secs(3);

    pub fn expiry(self) -> Timestamp {
        self.0
    }
}

/// A name that only one subject may hold.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    /// An application's id at the PFDF.
    Application(String),
    /// A partner's id for a CP set.
    CpSet(PartnerId, String),
}

/// A record that is kept beside the subject. `None` deletes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    /// Lets the partner's resource be found, and listed.
    Listing {
        api: Api,
        partner: PartnerId,
        resource: ResourceId,
        listed: bool,
    },
    Claim {
        claim: Claim,
        held: bool,
    },
    /// Lets a subscriber's CP sets be found by this name, or no longer.
    PatternName {
        name: UserId,
        known: bool,
    },
    Payload(PacketId, Option<Bytes>),
    Notification(NotificationId, Option<Notification>),
    /// Lets an outbox whose notifications are held up be found, even after its resource has ended.
    Backlog {
        partner: PartnerId,
        resource: ResourceId,
        member: Option<u32>,
        listed: bool,
    },
    Abandoned(Box<Abandoned>),
    /// A page of a group's members.
    Members(u32, Option<Vec<Member>>),
    /// Has the store take and count the members' outcomes of a group's delivery. Format 2.
    OpenTally {
        packet: PacketId,
        members: u32,
    },
    /// Deletes those outcomes, and takes no more.
    CloseTally {
        packet: PacketId,
        members: u32,
    },
    Accounting(Record),
    /// The `first` is written only where there is none.
    Receipt {
        receipt: Receipt,
        first: bool,
    },
}

/// Something to do once the step is on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Transmit(Transmission),
    ManageConnection {
        node: Node,
        request: ConnectionRequest,
        lease: Lease,
    },
    Trigger(Submission),
    Renew(Renewal),
    Notify(Attempt),
    Report(Report, Lease),
    Turn(Box<Turn>),
    RepairPfds(Vec<Order>, Ticket<String>),
    RepairPatterns(PatternRequest, Ticket<u32>),
    /// Answers the request that submitted a packet.
    Answer(PacketId, Result<DeliveryStatus, Refusal>),
    /// Tells a request that the work it started is done.
    Done(RequestId),
}

impl Action {
    /// The claim that it is to be done under, if it goes to another node.
    pub fn lease(&self) -> Option<Lease> {
        match self {
            Self::Transmit(Transmission { lease, .. })
            | Self::ManageConnection { lease, .. }
            | Self::Trigger(Submission { lease, .. })
            | Self::Report(_, lease)
            | Self::RepairPfds(_, Ticket { lease, .. })
            | Self::RepairPatterns(_, Ticket { lease, .. }) => Some(*lease),
            Self::Notify(attempt) => attempt.lease,
            Self::Renew(_) | Self::Turn(_) | Self::Answer(..) | Self::Done(_) => None,
        }
    }
}

/// What stood in the way of a step's earlier runs.
///
/// Meters and claims are shared between subjects, so only the commit can tell that one is full or
/// taken. A step first assumes that none is. If one is, the step is thrown away and run again.
#[derive(Debug, Default)]
pub struct Hindsight {
    pub full: Vec<Exceeded>,
    pub taken: BTreeSet<Claim>,
    /// Another request with the same idempotency key has left a receipt.
    pub twin: bool,
}

/// All that a step asks for, besides the change to its subject.
#[derive(Debug, Default)]
pub struct Effects {
    pub writes: Vec<Write>,
    /// Made before the charges.
    pub refunds: Vec<Entry>,
    pub charges: Vec<Charge>,
    pub actions: Vec<Action>,
}

pub struct Step<'a> {
    pub now: Timestamp,
    pub request: RequestId,
    pub key: Option<IdempotencyKey>,
    /// The store's. Older hosts may share the store, so nothing that needs a newer format may be begun.
    pub format: Format,
    pub settings: &'a Settings,
    pub policy: &'a mut dyn Policy,
    hindsight: &'a Hindsight,
    numbers: u32,
    effects: Effects,
}

impl<'a> Step<'a> {
    pub fn new(
        now: Timestamp,
        request: RequestId,
        settings: &'a Settings,
        policy: &'a mut dyn Policy,
        hindsight: &'a Hindsight,
    ) -> Self {
        Self {
            now,
            request,
            key: None,
            format: Format::One,
            settings,
            policy,
            hindsight,
            numbers: 0,
            effects: Effects::default(),
        }
    }

    /// Runs `event` on `subject`. After an `Err`, the subject must be thrown away.
    pub fn run<S: Subject, T, E>(
        mut self,
        subject: &mut S,
        event: impl FnOnce(&mut S, &mut Self) -> Result<T, E>,
    ) -> Result<(T, Effects), E> {
        subject.catch_up(&mut self);
        let value = event(subject, &mut self)?;
        subject.proceed(&mut self);
        Ok((value, self.effects))
    }

    /// This step's request, as a matter for the policies.
    pub fn case(&self, partner: &PartnerId) -> Case {
        let partner = partner.clone();
        Case { request: self.request, now: self.now, partner, attributes: Vec::new() }
    }

    /// Counts a packet against every meter that the policies declare for it, or against none.
    /// Returns what to refund if the packet is refused after all.
    pub(crate) fn charge(
        &mut self,
        case: &Case,
        device: &Imsi,
        packet: Traffic<'_>,
    ) -> Result<Vec<Entry>, Refusal> {
        let meters = self.policy.meters(case, packet)?;
        let charges = Charge::for_packet(meters, &case.partner, device, packet.size, self.now);
        let ours = |full: &&Exceeded| {
            charges.iter().any(|charge| charge.entry.account == full.charge.entry.account)
        };
        if let Some(exceeded) = self.hindsight.full.iter().find(ours) {
            return Err(Refusal::Exceeded(Box::new(exceeded.clone())));
        }
        if self.effects.refunds.is_empty()
            && let Some(exceeded) = self.policy.foresee(&charges)
        {
            return Err(Refusal::Exceeded(Box::new(exceeded)));
        }
        let charged = charges.iter().map(|charge| charge.entry.clone()).collect();
        self.effects.charges.extend(charges);
        Ok(charged)
    }

    pub(crate) fn refund(&mut self, charged: Vec<Entry>) {
        for entry in charged {
            match self.effects.charges.iter().position(|charge| charge.entry == entry) {
                Some(uncommitted) => drop(self.effects.charges.remove(uncommitted)),
                None => self.effects.refunds.push(entry),
            }
        }
    }

    pub(crate) fn has_twin(&self) -> bool {
        self.hindsight.twin
    }

    /// Whether another subject is known to hold `claim`.
    pub(crate) fn is_taken(&self, claim: &Claim) -> bool {
        self.hindsight.taken.contains(claim)
    }

    /// Takes and gives up claims, so that `held` becomes `wanted`.
    pub(crate) fn reclaim(&mut self, held: &mut BTreeSet<Claim>, wanted: BTreeSet<Claim>) {
        for claim in held.symmetric_difference(&wanted) {
            self.write(Write::Claim { claim: claim.clone(), held: wanted.contains(claim) });
        }
        *held = wanted;
    }

    pub(crate) fn list(
        &mut self,
        api: Api,
        partner: &PartnerId,
        resource: ResourceId,
        listed: bool,
    ) {
        self.write(Write::Listing { api, partner: partner.clone(), resource, listed });
    }

    /// A number for the network to know something by. It is as random as the request's id.
    pub(crate) fn number(&mut self) -> u32 {
        let [.., a, b, c, d] = self.request.bits().to_be_bytes();
        self.numbers += 1;
        u32::from_be_bytes([a, b, c, d]).wrapping_add(self.numbers.wrapping_mul(0x9e37_79b9))
    }

    /// A lease on work that gives up by itself after `timeout`.
    pub(crate) fn lease(&self, timeout: Duration) -> Lease {
        Lease(self.now + timeout + Lease::GRACE)
    }

    pub(crate) fn write(&mut self, write: Write) {
        self.effects.writes.push(write);
    }

    pub(crate) fn act(&mut self, action: Action) {
        self.effects.actions.push(action);
    }
}
