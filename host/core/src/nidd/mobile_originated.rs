//! Mobile Originated NIDD (TS 23.682 clause 5.13.4). The checks are in the order of TS 29.128
//! clause 5.5.3.

use bytes::Bytes;

use super::buffer::Reply;
use super::configuration::Configuration;
use super::rds::frame::{Body, Frame};
use super::rds::{Ports, Rds, Side};
use super::{connection, mobile_terminated, ports};
use crate::accounting::{Payer, Record};
use crate::id::ResourceId;
use crate::network::{Answer, BearerId, DeliveryStatus, Failure, Node};
use crate::nidd::device::Device;
use crate::nidd::event::{Event, Transport};
use crate::nidd::messages::MoData;
use crate::outbox::Outboxes;
use crate::policy::{Direction, Operation, Traffic, Verb};
use crate::refusal::Refusal;
use crate::repeats::Fingerprint;
use crate::transaction::{Transaction, Write};

/// What became of an uplink on a known bearer. Of several copies, the first kind here counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reception {
    /// It is on its way to the partner, whose acknowledgement (step 4) is worth a short wait.
    Forwarded,
    /// It is stored behind notifications that the partner is not taking, or held no new data.
    Stored,
    /// It was discarded. The transaction still counts, since the device has shown itself to be awake.
    Refused(Refusal),
}

impl Reception {
    /// Step 5. A refusal is never a permanent failure, which would detach the device.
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
    connection::follow_uplink(device, &uplink.bearer, from);
    // Clause 5.13.3, step 6: after this request, even with no data, the node need not send its
    // indication.
    mobile_terminated::reachable(device);
    connection::contact(device);
    let bearer = device.bearers.iter().find(|bearer| bearer.id == uplink.bearer);
    let bearer = bearer.ok_or(Failure::InvalidBearer)?;
    let framed = bearer.rds.is_some();
    let served = bearer.apn.as_ref().is_none_or(|apn| device.apns.serves(tx, apn));
    let newest = device.active(tx.now).next_back().filter(|_| served);
    let newest = newest.ok_or(Failure::NoConfiguration)?;
    let Some(data) = &uplink.data else {
        if let Some(count) = uplink.exception_count {
            tx.write(Write::Accounting(record(device, tx, newest.payer(), uplink, None)));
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

/// The Reliable Data Service's part. Data that is refused goes unacknowledged, so it comes again.
fn unframe(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    uplink: &MoData,
    frame: &Frame,
) -> Option<Reception> {
    let received = rds(device, &uplink.bearer)?.receive(frame)?;
    if let Some(packet) = received.confirms {
        mobile_terminated::conclude(device, tx, packet, Ok(DeliveryStatus::Acknowledged));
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

/// APN rate control, and then a copy for each recipient.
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
    // RDS takes a frame for good, and no partner may refuse what is another's too.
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

/// Each partner's newest configuration, among those that have the packet's ports if any has. With
/// no ports nothing says whose a packet is, and one partner must not take another's uplinks away.
fn recipients(
    device: &Device,
    tx: &Transaction<'_, Device>,
    ports: Option<Ports>,
) -> Vec<ResourceId> {
    let claimed = ports.filter(|ports| device.active(tx.now).any(|it| it.has_ports(*ports)));
    let mut chosen: Vec<&Configuration> = Vec::new();
    for configuration in
        device.active(tx.now).rev().filter(|it| claimed.is_none_or(|ports| it.has_ports(ports)))
    {
        if chosen.iter().all(|other| other.partner() != configuration.partner()) {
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
    let gone = || Refusal::NotFound("NIDD configuration");
    let configuration = device.active(tx.now).find(|it| it.id() == id).ok_or_else(gone)?;
    let (context, name) = (device.context(tx, configuration), configuration.device_name().clone());
    tx.policy.authorize(&context, Operation::nidd(Verb::Uplink, &configuration.user))?;
    configuration.outbox.check_room(tx)?;
    let (event, bill) = match transport.and_then(|transport| transport.ports) {
        Some(ports) if configuration.verifies_ports() && !configuration.has_ports(ports) => {
            (Event::UnknownPorts { device: name, ports }, None)
        }
        _ => {
            let (size, exception_data) =
                (data.len().try_into().unwrap_or(u32::MAX), uplink.is_exception_data());
            let packet = Traffic {
                device: &configuration.user,
                direction: Direction::Uplink,
                size,
                exception_data,
            };
            tx.charge(&context, &device.imsi, packet)?;
            let bill = record(device, tx, configuration.payer(), uplink, Some(size));
            (Event::Uplink { device: name, data: data.clone(), transport }, Some(bill))
        }
    };
    let outbox = device.outbox(id).ok_or_else(gone)?;
    match bill {
        Some(bill) if may_be_refused => outbox.push_provisional(tx, event, bill),
        bill => {
            bill.into_iter().for_each(|bill| tx.write(Write::Accounting(bill)));
            outbox.push(tx, event);
        }
    }
    Ok(if outbox.is_flowing() { Reception::Forwarded } else { Reception::Stored })
}

/// A copy of a request that has taken effect. It is told of success, so that can no longer be undone.
pub fn repeated(device: &mut Device, tx: &mut Transaction<'_, Device>) -> Reception {
    for configuration in &mut device.configurations {
        configuration.outbox.confirm_all(tx);
    }
    Reception::Stored
}

/// Steps 4 and 5: the partner has refused the uplink of the transaction's request, which is still open.
/// It stays counted against the limits, or a refusal would be a way round them.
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

pub(super) fn record(
    device: &Device,
    tx: &Transaction<'_, Device>,
    payer: Payer,
    uplink: &MoData,
    bytes: Option<u32>,
) -> Record {
    let bearer = device.bearers.iter().find(|bearer| bearer.id == uplink.bearer);
    let record =
        Record::new(tx.request, tx.now, Direction::Uplink, payer, device.imsi.clone()).on(bearer);
    Record {
        bytes,
        exception_data: uplink.is_exception_data(),
        exception_count: uplink.exception_count,
        ..record
    }
}
