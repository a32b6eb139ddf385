//! One device, a policy that says what it is told to, and a record of all that the transactions asked for.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;

use crate::api::Procedure;
use crate::cp::CpSet;
use crate::format::Format;
use crate::id::{PacketId, RequestId, ResourceId};
use crate::identity::{PartnerId, UserId};
use crate::meter::{Account, Charge, Entry, Meter, Tariff, Usage};
use crate::network::{DeliveryStatus, Subscriber, *};
use crate::nidd::action::Action;
use crate::nidd::buffer::{Downlink, Options};
use crate::nidd::device::Device;
use crate::nidd::event::Event;
use crate::nidd::messages::*;
use crate::nidd::mobile_terminated::{self, Transmission};
use crate::nidd::{configuration, connection, mobile_originated};
use crate::notification::{
    Abandoned, Attempt, AttemptError, AttemptErrorKind, Notification, Outcome,
};
use crate::outbox::{AbandonLimits, Outboxes};
use crate::policy::*;
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::time::Timestamp;
use crate::transaction::{Conflicts, Subject, Transaction, Write};

pub const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));
pub const DELIVERED: Answer<Delivered> = Ok(Delivered { acknowledged: true });
pub const ASLEEP: Answer<Delivered> = Err(Failure::Asleep { retry_at: None, kept: false });

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn node(name: &str) -> Node {
    Node {
        host: name.parse().unwrap(),
        realm: "example.org".parse().unwrap(),
        via: None,
        keeps: NodeBuffering::Nothing,
    }
}

pub fn acme() -> PartnerId {
    "acme".parse().unwrap()
}

pub fn downlink(data: &'static str) -> Downlink {
    Downlink { data: data.into(), options: Options::default() }
}

pub fn failure(kind: AttemptErrorKind) -> Outcome {
    Outcome::Failed(AttemptError::new(kind, "it failed"))
}

pub struct Scripted {
    pub denial: Option<Refusal>,
    pub meters: Vec<Meter>,
    pub terms: Terms,
    pub handling: Result<Handling, Refusal>,
}

impl Policy for Scripted {
    fn authorize(&mut self, _: &RequestContext, _: Operation<'_>) -> Result<(), Refusal> {
        self.denial.clone().map_or(Ok(()), Err)
    }

    fn nidd_duration(
        &mut self,
        _: &RequestContext,
        _: &UserId,
        end: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        Ok(end)
    }

    fn meters(&mut self, _: &RequestContext, _: Traffic<'_>) -> Result<Tariff, Refusal> {
        Ok(self.meters.clone().into())
    }

    fn terms(&mut self, _: &RequestContext, _: &UserId) -> Result<Terms, Refusal> {
        Ok(self.terms)
    }

    fn delivery(
        &mut self,
        _: &RequestContext,
        _: BlockedDownlink<'_>,
    ) -> Result<Handling, Refusal> {
        self.handling.clone()
    }

    fn pfd(&mut self, _: &RequestContext, change: PfdChange<'_>) -> Result<PfdRuling, Refusal> {
        Ok(PfdRuling::Accept(change.external_id.to_uppercase()))
    }

    fn cp_filter(
        &mut self,
        _: &RequestContext,
        _: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        Ok(offered)
    }

    fn priority(&mut self, _: &RequestContext, _: Procedure) -> Result<u8, Refusal> {
        Ok(0)
    }
}

pub struct Bench {
    pub device: Device,
    pub now: Timestamp,
    pub settings: Settings,
    pub policy: Scripted,
    /// The configuration that was made last.
    pub id: ResourceId,
    pub payloads: BTreeMap<PacketId, Bytes>,
    pub answers: BTreeMap<PacketId, Result<DeliveryStatus, Refusal>>,
    /// Every notification ever queued.
    pub events: Vec<Event>,
    pub abandoned: Vec<Abandoned<Event>>,
    pub leeway: AbandonLimits,
    /// The store's.
    pub format: Format,
    pub records: Vec<crate::accounting::Record>,
    pub transmissions: VecDeque<Transmission>,
    pub attempts: VecDeque<Attempt>,
    /// The other actions.
    pub actions: VecDeque<Action>,
    /// How many commits a full meter has stopped.
    pub failed_commits: usize,
    usage: BTreeMap<Account, Usage>,
    requests: u128,
}

impl Bench {
    pub fn new() -> Self {
        let handling = Ok(Handling::Wait(seconds(3600)));
        Self {
            device: Device::empty("001010000000001".parse().unwrap()),
            now: Timestamp::from_seconds(1_800_000_000),
            settings: Settings { apn: "iot.example".parse().ok(), ..Settings::default() },
            policy: Scripted { denial: None, meters: vec![], terms: Terms::default(), handling },
            id: ResourceId::new(0),
            payloads: BTreeMap::new(),
            answers: BTreeMap::new(),
            events: vec![],
            abandoned: vec![],
            leeway: AbandonLimits::default(),
            format: Format::One,
            records: vec![],
            transmissions: VecDeque::new(),
            attempts: VecDeque::new(),
            actions: VecDeque::new(),
            failed_commits: 0,
            usage: BTreeMap::new(),
            requests: 0,
        }
    }

    pub fn configured() -> Self {
        let mut bench = Self::new();
        bench.configure("acme", |_| {}).unwrap();
        bench
    }

    pub fn attached() -> Self {
        let mut bench = Self::configured();
        bench.attach("mme").unwrap();
        bench
    }

    /// Runs a transaction as the engine does: whole or not at all, and again if a meter is full.
    pub fn transact<T, E>(
        &mut self,
        event: impl Fn(&mut Device, &mut Transaction<'_, Device>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.requests += 1;
        let mut conflicts = Conflicts::default();
        let (value, effects) = loop {
            let (mut device, mut usage) = (self.device.clone(), self.usage.clone());
            let mut tx = Transaction::new(
                self.now,
                RequestId::new(self.requests),
                &self.settings,
                &mut self.policy,
                &conflicts,
            );
            tx.format = self.format;
            let (value, effects) = tx.run(&mut device, &event)?;
            for refund in &effects.refunds {
                usage.entry(refund.account.clone()).or_default().refund(refund);
            }
            let mut fits = true;
            for charge in &effects.charges {
                let usage = usage.entry(charge.entry.account.clone()).or_default();
                fits &= usage.charge(charge).is_ok();
            }
            if fits {
                (self.device, self.usage) = (device, usage);
                break (value, effects);
            }
            for Charge { entry: Entry { account, .. }, .. } in effects.charges {
                let before = self.usage.get(&account).cloned().unwrap_or_default();
                conflicts.usages.insert(account, before);
            }
            self.failed_commits += 1;
        };
        let is_working_off_backlog = !effects.refunds.is_empty()
            && self.device.buffer.iter().any(|packet| packet.held_until == Some(self.now));
        assert!(
            self.device.due().is_none_or(|due| due > self.now) || is_working_off_backlog,
            "the timer would spin: {:#?}",
            self.device
        );
        for write in effects.writes {
            match write {
                Write::Payload(id, Some(data)) => drop(self.payloads.insert(id, data)),
                Write::Payload(id, None) => drop(self.payloads.remove(&id)),
                Write::Abandoned(abandoned) => self.abandoned.push(*abandoned),
                Write::Accounting(record) => self.records.push(record),
                Write::Notification(_, Some(notification)) => self.events.push(notification.event),
                _ => {}
            }
        }
        self.attempts.extend(effects.attempts);
        for action in effects.actions {
            match action {
                Action::Answer(id, answer) => {
                    assert!(self.answers.insert(id, answer).is_none(), "answered twice")
                }
                Action::Transmit(transmission) => self.transmissions.push_back(transmission),
                other => self.actions.push_back(other),
            }
        }
        Ok(value)
    }

    pub fn happen<T>(
        &mut self,
        event: impl Fn(&mut Device, &mut Transaction<'_, Device>) -> T,
    ) -> T {
        let Ok(value) = self.transact(|device, tx| Ok::<_, Infallible>(event(device, tx)));
        value
    }

    /// Lets time pass, with a transaction at each deadline on the way.
    pub fn wait(&mut self, length: Duration) {
        let end = self.now + length;
        while let Some(due) = self.device.due().filter(|due| *due <= end) {
            self.now = due;
            self.happen(|_, _| ());
        }
        self.now = end;
    }

    pub fn used(&self) -> u64 {
        self.usage.values().map(|usage| usage.used(self.now)).sum()
    }

    pub fn configure(
        &mut self,
        partner: &str,
        adjust: impl FnOnce(&mut configuration::Request),
    ) -> Result<(), Refusal> {
        let mut request =
            configuration::Request::new("m1@acme.example".parse().unwrap(), Default::default());
        adjust(&mut request);
        self.id = self.transact(|device, tx| {
            let authorized = configuration::authorize(tx, &partner.parse().unwrap(), &request)?;
            configuration::create(
                device,
                tx,
                authorized,
                &Subscriber { imsi: device.imsi.clone(), msisdn: None, external_id: None },
                configuration::HssGrant { until: None, asked_at: tx.now },
                request.downlink.clone(),
            )?;
            Ok::<_, Refusal>(tx.request.into())
        })?;
        Ok(())
    }

    pub fn delete(&mut self) {
        let id = self.id;
        self.transact(|device, tx| configuration::delete(device, tx, &acme(), id)).unwrap();
    }

    pub fn request(&self, action: ConnectionAction) -> ConnectionRequest {
        ConnectionRequest::new(self.device.imsi.clone(), BEARER, action)
    }

    pub fn manage(&mut self, from: &str, request: &ConnectionRequest) -> Answer<ConnectionAnswer> {
        self.transact(|device, tx| connection::manage(device, tx, &node(from), request))
    }

    pub fn tell(&mut self, from: &str, action: ConnectionAction) -> Answer<ConnectionAnswer> {
        self.manage(from, &self.request(action))
    }

    pub fn attach(&mut self, from: &str) -> Answer<ConnectionAnswer> {
        self.tell(from, ConnectionAction::Establish { apn: "iot.example".parse().unwrap() })
    }

    pub fn wake(&mut self) {
        self.tell("mme", ConnectionAction::Update { reachable: true }).unwrap();
    }

    pub fn receive(&mut self, uplink: &MoData) -> Answer<mobile_originated::Reception> {
        self.transact(|device, tx| mobile_originated::receive(device, tx, &node("mme"), uplink))
    }

    pub fn uplink(&mut self, data: impl Into<Bytes>) -> Answer<mobile_originated::Reception> {
        self.receive(&MoData::new(self.device.imsi.clone(), BEARER, data.into()))
    }

    pub fn submit_with(
        &mut self,
        data: &'static str,
        options: Options,
    ) -> Result<PacketId, Refusal> {
        let id = self.id;
        self.transact(|device, tx| {
            mobile_terminated::submit(
                device,
                tx,
                &acme(),
                id,
                Downlink { options, ..downlink(data) },
            )?;
            Ok(tx.request.into())
        })
    }

    pub fn submit(&mut self, data: &'static str) -> PacketId {
        self.submit_with(data, Options::default()).unwrap()
    }

    /// Answers the oldest open transmission, and says which packet it carried.
    pub fn answer(&mut self, answer: Answer<Delivered>) -> PacketId {
        let transmission = self.transmissions.pop_front().expect("nothing was sent");
        self.happen(|device, tx| mobile_terminated::answered(device, tx, &transmission, &answer));
        transmission.packet
    }

    /// Ends the oldest open attempt at a notification that was queued at `queued_at`.
    pub fn attempted(&mut self, queued_at: Timestamp, outcome: Outcome) -> Attempt {
        let attempt = self.attempts.pop_front().expect("nothing was posted");
        let notification =
            Notification { request: RequestId::new(0), queued_at, event: Event::Test };
        let leeway = self.leeway;
        self.happen(|device, tx| {
            let outbox = device.outbox(attempt.id.resource)?;
            outbox.attempted(tx, &attempt, &notification, &outcome, leeway)
        });
        attempt
    }

    /// The statuses that were notified for a packet.
    pub fn statuses(&self, id: PacketId) -> Vec<DeliveryStatus> {
        let status = |event: &Event| match event {
            Event::Delivery { packet, status } if *packet == id => Some(*status),
            _ => None,
        };
        self.events.iter().filter_map(status).collect()
    }
}
