//! Each downlink ends once, as the partner was told, and a delivery has one accounting record.

use scef_core::accounting::Payer;
use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::event::Event;
use scef_core::policy::Direction;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;

use super::{Cases, Evidence, Verdict, records_of};
use crate::simulation::devices::Name;
use crate::simulation::history::{Notified, Sent, Told};
use crate::simulation::partner::partner;

/// What the partner knows of a packet in the end.
#[derive(Clone, Copy, Debug)]
pub enum End {
    Refused,
    Uncertain,
    Final(PacketId, DeliveryStatus),
}

/// A downlink for one device: its own, or its share of the group's.
#[derive(Debug)]
pub struct Packet<'a> {
    pub sent: &'a Sent,
    pub end: End,
    /// Whether a serving node sent it.
    pub transmitted: bool,
    /// Whether the partner knows that it was accepted, and so charged.
    pub accepted: bool,
    /// It was charged no later than this, if at all.
    pub charged_by: Timestamp,
    /// When the partner knew how it had ended.
    pub ended_by: Timestamp,
}

impl Packet<'_> {
    pub fn id(&self) -> Option<PacketId> {
        match self.end {
            End::Final(id, _) => Some(id),
            End::Refused | End::Uncertain => None,
        }
    }

    pub fn status(&self) -> Option<DeliveryStatus> {
        match self.end {
            End::Final(_, status) => Some(status),
            End::Refused | End::Uncertain => None,
        }
    }
}

/// Each device's own packets, with the one final status of each.
pub fn of_each_device<'a>(
    evidence: &Evidence<'a>,
    cases: &mut Cases,
) -> Verdict<Vec<Vec<Packet<'a>>>> {
    let mut unclaimed: Vec<_> = (evidence.notifications.iter())
        .filter_map(|notified| match notified.event {
            Event::Delivery { packet, status } => Some((packet, status)),
            _ => None,
        })
        .collect();
    let mut devices = Vec::new();
    for (device, history) in evidence.history.devices.iter().enumerate() {
        let mut packets = Vec::new();
        for sent in &history.sent {
            let end = end_of(sent, &mut unclaimed, cases)?;
            let patient =
                evidence.plan.has_patient_packets() && sent.options.maximum_latency.is_none();
            let mut ended_by = sent.told_at;
            if let End::Final(id, status) = end {
                let is_its = |notified: &&&Notified| {
                    notified.event == Event::Delivery { packet: id, status }
                };
                let notified = evidence.notifications.iter().find(is_its);
                ended_by = notified.map_or(ended_by, |notified| notified.at);
                // `rules` checks that each denial has a cause.
                let is_denied =
                    evidence.plan.operator.is_some() && status == DeliveryStatus::Failure;
                require!(
                    status.is_success() || is_denied || !patient,
                    "device {device} was there for {} in time, and it ended as {status:?}",
                    sent.number
                );
            }
            packets.push(Packet {
                sent,
                end,
                transmitted: history.transmitted.contains(&sent.number),
                accepted: matches!(end, End::Final(..)),
                charged_by: sent.told_at,
                ended_by,
            });
        }
        devices.push(packets);
    }
    require!(unclaimed.is_empty(), "outcomes came for no buffered packet: {unclaimed:?}");
    Ok(devices)
}

/// Takes the packet's outcomes out of those that were `notified`.
fn end_of(
    sent: &Sent,
    notified: &mut Vec<(PacketId, DeliveryStatus)>,
    cases: &mut Cases,
) -> Verdict<End> {
    let (id, answer) = match &sent.told {
        Told::Refused(refusal) => {
            cases.extend(matches!(refusal, Refusal::Exceeded(_)).then_some("a full meter"));
            return Ok(End::Refused);
        }
        Told::Uncertain => {
            cases.push("an uncertain downlink");
            return Ok(End::Uncertain);
        }
        Told::Status(id, status) => (*id, *status),
    };
    let outcomes = notified.extract_if(.., |(packet, _)| *packet == id).map(|(_, status)| status);
    let finals: Vec<_> = outcomes.chain((!answer.is_pending()).then_some(answer)).collect();
    require!(finals.len() == 1 && !finals[0].is_pending(), "{} ended as {finals:?}", sent.number);
    let status = finals[0];
    require!(answer.is_pending() || answer.is_success(), "{} had 200 with {answer:?}", sent.number);
    cases.push(match (answer.is_pending(), status.is_success()) {
        (false, _) => "a delivery at once",
        (true, true) => "a delivery from the buffer",
        (true, false) => "a failure in the buffer",
    });
    match status {
        DeliveryStatus::Acknowledged => cases.push("a downlink that the device confirmed"),
        DeliveryStatus::Unacknowledged => cases.push("a downlink that the device never confirmed"),
        _ => {}
    }
    Ok(End::Final(id, status))
}

pub fn check(evidence: &Evidence<'_>, device: usize, packets: &[Packet<'_>]) -> Verdict {
    let arrivals = &evidence.history.devices[device].arrivals;
    // With an operator there are two partners, and amendments. `tariffs` then checks payers and sizes.
    let is_plain = evidence.plan.operator.is_none();
    let mut delivered = Vec::new();
    for packet in packets {
        let number = packet.sent.number;
        match packet.end {
            End::Refused => require!(!packet.transmitted, "{number} was refused, and arrived"),
            End::Final(id, status) if status.is_success() => {
                require!(packet.transmitted, "{number} succeeded, and was never sent");
                let arrived = arrivals.iter().any(|arrival| arrival.number == number);
                let confirmed = status == DeliveryStatus::Acknowledged;
                require!(arrived || !confirmed, "{number} was confirmed, and never arrived");
                delivered.push((id, u32::try_from(packet.sent.size).ok().filter(|_| is_plain)));
            }
            End::Uncertain | End::Final(..) => {}
        }
    }

    let records = records_of(&evidence.records, device, Direction::Downlink);
    let payer = Payer::Partner { partner: partner(), device: Name::External.of(device) };
    let has_payer = records.iter().all(|record| record.payer == payer);
    require!(has_payer || !is_plain, "another pays: {records:?}");
    let mut accounted: Vec<(PacketId, _)> = records
        .iter()
        .map(|record| (record.request.into(), record.bytes.filter(|_| is_plain)))
        .collect();
    accounted.sort();
    delivered.sort();
    require!(
        accounted == delivered,
        "{accounted:?} are accounted for, and {delivered:?} delivered"
    );
    Ok(())
}
