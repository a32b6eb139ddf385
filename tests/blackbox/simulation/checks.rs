//! What the partner and the devices saw, and what must be true of it.

use std::collections::BTreeMap;
use std::time::Duration;

use scef_core::accounting::Record;
use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;
use scef_core::notification::Event;
use scef_core::outbox::NotificationId;
use scef_core::policy::Direction;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use scef_store::{Key, Store, Table};

use super::network::index;
use super::{DEVICES, DOWNLINK_BYTES, PARTNER_DOWNLINKS, Run, UPLINKS};

/// How often each kind of thing happened.
pub type Seen = BTreeMap<&'static str, u64>;

/// Checks that never met these would prove little.
pub const EXPECTED: [&str; 15] = [
    "a crash",
    "a pause",
    "a store error",
    "a lost answer",
    "a peer's restart",
    "a repeated request",
    "a repeated POST",
    "a repeated notification",
    "a refused uplink",
    "an uplink",
    "a full meter",
    "a delivery at once",
    "a delivery from the buffer",
    "a failure in the buffer",
    "an uncertain downlink",
];

#[derive(Debug)]
pub enum Told {
    Status(PacketId, DeliveryStatus),
    Uncertain,
    Refused(Refusal),
}

#[derive(Debug)]
pub struct Sent {
    pub size: usize,
    pub told: Told,
    pub asked_at: Timestamp,
    pub told_at: Timestamp,
}

#[derive(Debug, Default)]
pub struct DeviceHistory {
    /// By number.
    pub sent: Vec<Sent>,
    received: Vec<(u8, Timestamp)>,
    pub acknowledged: Vec<u8>,
}

#[derive(Default)]
pub struct History {
    pub devices: [DeviceHistory; DEVICES],
    pub notifications: Vec<(NotificationId, Event)>,
    /// Until when a fault may have hidden a delivery from the SCEF.
    doubtful_until: Timestamp,
    needless_duplicate: Option<(usize, u8)>,
    seen: Seen,
}

impl History {
    pub fn receive(&mut self, device: usize, number: u8, now: Timestamp) {
        let received = &mut self.devices[device].received;
        if let Some((_, before)) = received.iter().rfind(|(other, _)| *other == number) {
            *self.seen.entry("a duplicate downlink").or_default() += 1;
            if *before > self.doubtful_until {
                self.needless_duplicate = Some((device, number));
            }
        }
        received.push((number, now));
    }
}

macro_rules! require {
    ($holds:expr, $($otherwise:tt)+) => {
        if !$holds {
            return Err(format!($($otherwise)+));
        }
    };
}

/// An amount that was charged at some moment from one time to another.
type Use = (usize, Timestamp, Timestamp);

fn within((limit, window): (usize, Duration), uses: &[Use]) -> bool {
    uses.iter().all(|(_, start, _)| {
        let inside = uses.iter().filter(|(_, from, to)| from >= start && *to < *start + window);
        inside.map(|(amount, ..)| amount).sum::<usize>() <= limit
    })
}

impl Run {
    pub fn saw(&self, what: &'static str) {
        *self.history.lock().seen.entry(what).or_default() += 1;
    }

    pub fn doubt(&self, what: &'static str, lasting: Duration) {
        self.saw(what);
        let until = &mut self.history.lock().doubtful_until;
        *until = (self.clock.now() + lasting).max(*until);
    }

    pub async fn check(&self) -> Result<Seen, String> {
        let store = Store::new(self.hosts.memory.clone());
        for table in [Table::Payload, Table::Notification] {
            let left = store.all::<serde::de::IgnoredAny>(&Key::new(table)).await.unwrap().len();
            require!(left == 0, "{left} records of {table:?} are left");
        }
        let records: Vec<Record> = store.all(&Key::new(Table::Accounting)).await.unwrap();
        let history = &mut *self.history.lock();
        require!(
            history.needless_duplicate.is_none(),
            "{:?} came twice",
            history.needless_duplicate
        );

        let mut notices: Vec<&(NotificationId, Event)> = Vec::new();
        for notice @ (id, event) in &history.notifications {
            match notices.iter().find(|(other, _)| other == id) {
                Some((_, first)) => {
                    require!(first == event, "{id} was both {first:?} and {event:?}");
                    *history.seen.entry("a repeated notification").or_default() += 1;
                }
                None => notices.push(notice),
            }
        }
        let events: Vec<_> = notices.into_iter().map(|(_, event)| event).collect();
        let (mut cases, mut charged) = (Vec::new(), Vec::new());
        for (number, device) in history.devices.iter().enumerate() {
            let records = |direction| {
                let ours =
                    |it: &&Record| index(it.imsi.as_str()) == number && it.direction == direction;
                records.iter().filter(ours).collect::<Vec<_>>()
            };
            let downlinks =
                device.check_downlinks(&events, &records(Direction::Downlink), &mut cases);
            charged.extend(downlinks.map_err(|flaw| format!("{flaw}\n{device:#?}"))?);
            device.check_uplinks(number, &events, &records(Direction::Uplink))?;
            cases.extend(device.acknowledged.iter().map(|_| "an uplink"));
        }
        let messages: Vec<_> = charged.iter().map(|(_, from, to)| (1, *from, *to)).collect();
        require!(
            within(PARTNER_DOWNLINKS, &messages),
            "the partner passed its limit: {messages:?}"
        );
        let outcomes = events.iter().filter(|it| matches!(it, Event::Delivery { .. })).count();
        let buffered = cases.iter().filter(|case| case.ends_with("the buffer")).count();
        require!(outcomes == buffered, "{outcomes} outcomes came for {buffered} buffered packets");
        cases.into_iter().for_each(|case| *history.seen.entry(case).or_default() += 1);
        Ok(history.seen.clone())
    }
}

impl DeviceHistory {
    /// Returns what was charged.
    fn check_downlinks(
        &self,
        events: &[&Event],
        records: &[&Record],
        cases: &mut Vec<&'static str>,
    ) -> Result<Vec<Use>, String> {
        require!(
            self.received.is_sorted_by_key(|(number, _)| number),
            "downlinks came out of order"
        );
        let (mut charged, mut delivered) = (Vec::new(), Vec::new());
        for (number, Sent { size, told, asked_at, told_at }) in (0..).zip(&self.sent) {
            let arrived = self.received.iter().any(|(other, _)| *other == number);
            let (id, answer) = match told {
                Told::Refused(refusal) => {
                    require!(!arrived, "{number} was refused, and arrived");
                    cases.extend(matches!(refusal, Refusal::Exceeded(_)).then_some("a full meter"));
                    continue;
                }
                Told::Uncertain => {
                    cases.push("an uncertain downlink");
                    charged.extend(arrived.then_some((*size, *asked_at, *told_at)));
                    continue;
                }
                Told::Status(id, status) => (*id, *status),
            };
            charged.push((*size, *asked_at, *told_at));
            let notified = events.iter().filter_map(|event| match event {
                Event::Delivery { packet, status } if *packet == id => Some(*status),
                _ => None,
            });
            let finals: Vec<_> = notified.chain([answer]).filter(|it| !it.is_pending()).collect();
            require!(finals.len() == 1, "{number} ended as {finals:?}");
            let success = finals[0].is_success();
            require!(arrived || !success, "{number} succeeded, and never arrived");
            delivered.extend(success.then_some((id, u32::try_from(*size).ok())));
            cases.push(match (answer.is_pending(), success) {
                (false, _) => "a delivery at once",
                (true, true) => "a delivery from the buffer",
                (true, false) => "a failure in the buffer",
            });
        }
        require!(within(DOWNLINK_BYTES, &charged), "the device passed its quota");
        let mut accounted: Vec<_> =
            records.iter().map(|it| (it.request.into(), it.bytes)).collect();
        accounted.sort();
        delivered.sort();
        require!(
            accounted == delivered,
            "{accounted:?} are accounted for, and {delivered:?} delivered"
        );
        Ok(charged)
    }

    fn check_uplinks(
        &self,
        number: usize,
        events: &[&Event],
        records: &[&Record],
    ) -> Result<(), String> {
        let uplink = |event: &&Event| match event {
            Event::Uplink { device, data, .. } if index(device.as_str()) == number => Some(data[0]),
            _ => None,
        };
        let notified: Vec<_> = events.iter().filter_map(uplink).collect();
        let once = |it| notified.iter().filter(|other| *other == it).count() == 1;
        require!(notified.iter().all(once), "an uplink took effect twice: {notified:?}");
        let acknowledged = &self.acknowledged;
        require!(
            notified.iter().filter(|it| acknowledged.contains(it)).eq(acknowledged),
            "{acknowledged:?} were acknowledged, and {notified:?} notified"
        );
        require!(
            records.len() == notified.len(),
            "{} records for uplinks {notified:?}",
            records.len()
        );
        let uses: Vec<_> = records.iter().map(|record| (1, record.at, record.at)).collect();
        require!(within(UPLINKS, &uses), "the uplinks passed their limit: {uses:?}");
        Ok(())
    }
}
