//! Mobile Originated NIDD (TS 23.682 clause 5.13.4). The checks are in the order of TS 29.128
//! clause 5.5.3.

use bytes::Bytes;

use super::event::{Event, Transport};
use super::messages::MoData;
use super::rds::frame::{Body, Frame};
use super::rds::{Ports, Rds, Side};
use super::state::buffer::{Reply, payload_size};
use super::state::configuration::{Configuration, NO_CONFIGURATION};
use super::state::device::Device;
use super::{mobile_terminated, ports, route};
use crate::accounting::{Payer, Record};
use crate::duplicates::Fingerprint;
use crate::id::ResourceId;
use crate::network::{Answer, BearerId, DeliveryStatus, Failure, Node};
use crate::outbox::Outboxes;
use crate::policy::{Direction, Operation, Traffic, Verb};
use crate::refusal::Refusal;
use crate::transaction::{Charged, Transaction, Write};

/// What became of an uplink on a known bearer. If it went to several partners, the earliest of
/// these variants that applies to any of them counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reception {
    /// It is on its way to the partner, whose acknowledgement (step 4) is worth a short wait.
    Forwarded,
    /// It is stored behind notifications that the partner is not taking, or held no new data.
    Stored,
    /// It was discarded. The transaction is still committed, since the device has shown that it is
    /// awake.
    Refused(Refusal),
}

impl Reception {
    /// Step 5: the answer to the serving node. A refusal is never a permanent failure, which would
    /// detach the device.
    pub fn into_answer(self) -> Answer<()> {
        match self {
            Self::Forwarded | Self::Stored => Ok(()),
            Self::Refused(refusal) => Err(Failure::Transient { reason: refusal.to_string() }),
        }
    }
}

/// Step 2: the NIDD Submit Request from the serving node.
pub fn receive(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    from: &Node,
    uplink: &MoData,
) -> Answer<Reception> {
    if !device.is_known() {
        return Err(Failure::UserUnknown);
    }
    route::follow_uplink(device, &uplink.bearer, from);
    // Clause 5.13.3, step 6: after this request, even with no data, the node need not send its
    // indication.
    mobile_terminated::reachable(device);
    route::retry_new_terms(device);

    let bearer = device.bearers.iter().find(|bearer| bearer.id == uplink.bearer);
    let bearer = bearer.ok_or(Failure::InvalidBearer)?;
    let framed = bearer.rds.is_some();
    let served = bearer.apn.as_ref().is_none_or(|apn| device.apns.serves(tx, apn));
    let newest = device.active(tx.now).next_back().filter(|_| served);
    let newest = newest.ok_or(Failure::NoConfiguration)?;

    let Some(data) = &uplink.data else {
        if let Some(count) = uplink.exception_count {
            tx.write(Write::Accounting(accounting_record(
                device,
                tx,
                newest.payer(),
                uplink,
                None,
            )));
            device.rates.announce_exceptions(bearer, count);
        }
        return Ok(Reception::Stored);
    };
    if !framed {
        return Ok(forward(device, tx, uplink, data, None));
    }
    let frame = Frame::decode(data.clone(), Side::Ue);
    Ok(frame.and_then(|frame| unframe(device, tx, uplink, &frame)).unwrap_or(Reception::Stored))
}

fn rds<'d>(device: &'d mut Device, id: &BearerId) -> Option<&'d mut Rds> {
    device.bearers.iter_mut().find(|bearer| bearer.id == *id)?.rds.as_mut()
}

/// Handles an RDS frame. Data that is refused goes unacknowledged, so the device sends it again.
fn unframe(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    uplink: &MoData,
    frame: &Frame,
) -> Option<Reception> {
    let received = rds(device, &uplink.bearer)?.receive(frame)?;
    if let Some(packet) = received.confirms {
        mobile_terminated::complete(device, tx, packet, Ok(DeliveryStatus::Acknowledged));
    }
    let transport =
        Transport { reliable: matches!(frame.body, Body::Information { .. }), ports: frame.ports };
    let reception = received.data.map(|data| forward(device, tx, uplink, &data, Some(transport)));
    let reply = match (&reception, received.port_message.zip(frame.ports)) {
        (Some(Reception::Refused(_)), _) => None,
        (Some(_), _) => rds(device, &uplink.bearer)?.accept(frame),
        (None, Some((message, ports))) => ports::receive(device, tx, ports, message),
        (None, None) => received.reply,
    };
    // Note 2. If there is no room for it, the device will ask again.
    if let Some(reply) = reply {
        let _ = mobile_terminated::submit_frame(device, tx, &reply, Reply::Notification);
    }
    reception
}

/// Applies APN rate control, and then queues a copy of the data for each recipient.
fn forward(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    uplink: &MoData,
    data: &Bytes,
    transport: Option<Transport>,
) -> Reception {
    let bearer = device.bearers.iter().find(|bearer| bearer.id == uplink.bearer);
    let rates = match bearer.map(|bearer| device.rates.with_uplink(bearer, uplink, tx.now)) {
        Some(Err(refusal)) => return Reception::Refused(refusal),
        rates => rates.and_then(Result::ok),
    };

    let recipients = recipients(device, tx, transport.and_then(|transport| transport.ports));
    // RDS cannot take back a frame that it has accepted, and no partner may refuse a packet that
    // another is sent too.
    let may_be_refused = transport.is_none() && recipients.len() == 1;
    let receptions = recipients.into_iter().map(|id| {
        indicate(device, tx, id, uplink, data, transport, may_be_refused)
            .unwrap_or_else(Reception::Refused)
    });
    let best = receptions.min_by_key(|reception| match reception {
        Reception::Forwarded => 0,
        Reception::Stored => 1,
        Reception::Refused(_) => 2,
    });

    if let Some(rates) = rates.filter(|_| !matches!(best, Some(Reception::Refused(_)))) {
        device.rates = rates;
    }
    best.unwrap_or(Reception::Stored)
}

/// The configurations that are sent an uplink: each partner's newest, among those that have the
/// packet's ports if any has.
///
/// Without ports nothing says whose a packet is, and one partner must not take another's uplinks
/// away.
fn recipients(
    device: &Device,
    tx: &Transaction<'_, Device>,
    ports: Option<Ports>,
) -> Vec<ResourceId> {
    let claimed = ports
        .filter(|ports| device.active(tx.now).any(|configuration| configuration.has_ports(*ports)));
    let mut chosen: Vec<&Configuration> = Vec::new();
    for configuration in device.active(tx.now).rev() {
        let has_ports = claimed.is_none_or(|ports| configuration.has_ports(ports));
        if has_ports && chosen.iter().all(|other| other.partner() != configuration.partner()) {
            chosen.push(configuration);
        }
    }
    chosen.into_iter().map(Configuration::id).collect()
}

/// Step 3: the MO NIDD Indication, one for each packet (note 1).
fn indicate(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    uplink: &MoData,
    data: &Bytes,
    transport: Option<Transport>,
    may_be_refused: bool,
) -> Result<Reception, Refusal> {
    let configuration = device.active(tx.now).find(|configuration| configuration.id() == id);
    let configuration = configuration.ok_or(NO_CONFIGURATION)?;
    let context = device.context(tx, configuration);
    let size = payload_size(data);
    let operation = Operation::nidd(Verb::Uplink, &configuration.user);
    tx.policy.authorize(&context.clone().with("size", Some(size)), operation)?;
    configuration.outbox.check_room(tx)?;

    let name = configuration.device_name().clone();
    let (event, accounting) = match transport.and_then(|transport| transport.ports) {
        Some(ports) if configuration.verifies_ports() && !configuration.has_ports(ports) => {
            (Event::UnknownPorts { device: name, ports }, None)
        }
        _ => {
            let packet = Traffic {
                device: &configuration.user,
                direction: Direction::Uplink,
                size,
                exception_data: uplink.is_exception_data(),
            };
            let Charged { tags, .. } = tx.charge(&context, &device.imsi, &name, packet, &[])?;
            let record = accounting_record(device, tx, configuration.payer(), uplink, Some(size));
            let accounting = Record { tags, ..record };
            (Event::Uplink { device: name, data: data.clone(), transport }, Some(accounting))
        }
    };

    let outbox = device.outbox(id).ok_or(NO_CONFIGURATION)?;
    match accounting {
        Some(accounting) if may_be_refused => outbox.push_provisional(tx, event, accounting),
        accounting => {
            if let Some(accounting) = accounting {
                tx.write(Write::Accounting(accounting));
            }
            outbox.push(tx, event);
        }
    }
    Ok(if outbox.is_flowing() { Reception::Forwarded } else { Reception::Stored })
}

/// Handles a retransmission of a request that has taken effect. It is answered with success, so the
/// partner can no longer refuse the uplink.
pub fn repeated(device: &mut Device, tx: &mut Transaction<'_, Device>) -> Reception {
    for configuration in &mut device.configurations {
        configuration.outbox.confirm_all(tx);
    }
    Reception::Stored
}

/// Steps 4 and 5: the partner has refused the uplink of this transaction's request, which is still
/// open. The uplink stays counted against the limits, or a refusal would be a way round them.
pub fn withdraw(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    fingerprint: Option<Fingerprint>,
) -> Reception {
    if !device.configurations.iter_mut().any(|configuration| configuration.outbox.withdraw(tx)) {
        return Reception::Stored;
    }
    device.repeats.forget(fingerprint);
    Reception::Refused(Refusal::RefusedByPartner)
}

/// The accounting record of an uplink. `bytes` is absent if it had no data.
pub(super) fn accounting_record(
    device: &Device,
    tx: &Transaction<'_, Device>,
    payer: Payer,
    uplink: &MoData,
    bytes: Option<u32>,
) -> Record {
    let bearer = device.bearers.iter().find(|bearer| bearer.id == uplink.bearer);
    let record = Record::new(tx.request, tx.now, Direction::Uplink, payer, device.imsi.clone())
        .with_bearer(bearer);
    Record {
        bytes,
        exception_data: uplink.is_exception_data(),
        exception_count: uplink.exception_count,
        ..record
    }
}
