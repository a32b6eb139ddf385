//! T6a/T6b connections: establishment, release and relocation (TS 23.682 clauses 5.13.1, 5.13.5
//! and 5.13.6). The checks are in the order of TS 29.128 clause 5.7.3.
//!
//! This file has the serving node's requests, and `requests` has the SCEF's.

mod requests;

pub use self::requests::answered;
pub(crate) use self::requests::proceed;
use super::event::{ConfigurationStatus, Event};
use super::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest};
use super::rds::Rds;
pub use super::state::bearer::Bearer;
use super::state::device::Device;
use super::{authorization, mobile_terminated, route};
use crate::identity::Apn;
use crate::network::{Access, Answer, BearerId, Failure, Node, NodeBuffering};
use crate::policy::Terms;
use crate::transaction::Transaction;

/// A UE has at most 15 bearers (TS 24.007 clause 11.2.3.1.5). If another comes, the oldest is
/// stale.
const MAX_BEARERS: usize = 15;

/// Handles a Connection-Management-Request from the MME or SGSN.
pub fn manage(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    from: &Node,
    request: &ConnectionRequest,
) -> Answer<ConnectionAnswer> {
    if !device.is_known() {
        return Err(Failure::UserUnknown);
    }
    for (packet, status) in &request.reports {
        mobile_terminated::reported(device, tx, *packet, *status);
    }
    match &request.action {
        // An IWK-SCEF that speaks in its own name only reports; it serves no device.
        ConnectionAction::Update { .. } if from.is_iwk_scef() => Ok(ConnectionAnswer::default()),
        // Behind a relay, such a report is recognized by having nothing else in it.
        ConnectionAction::Update { reachable: false }
            if !request.reports.is_empty() && request.access.rat_type.is_none() =>
        {
            Ok(ConnectionAnswer::default())
        }
        ConnectionAction::Establish { apn } => establish(device, tx, from, request, apn),
        ConnectionAction::Update { reachable } => update(device, tx, from, request, *reachable),
        ConnectionAction::Release => release(device, from, &request.bearer),
        ConnectionAction::Unknown(_) => Err(Failure::OperationNotAllowed),
    }
}

/// The answer to a request that has taken effect already. The first answer may have been lost, and
/// the UE's terms with it.
pub fn repeated(device: &Device, request: &ConnectionRequest) -> ConnectionAnswer {
    let Some(bearer) = device.bearers.iter().find(|bearer| bearer.id == request.bearer) else {
        return ConnectionAnswer::default();
    };
    let pco = bearer.offer().encode();
    match request.action {
        ConnectionAction::Establish { .. } => {
            ConnectionAnswer { charging_id: bearer.charging_id, pco }
        }
        ConnectionAction::Update { .. } => ConnectionAnswer { charging_id: None, pco },
        _ => ConnectionAnswer::default(),
    }
}

/// Establishes a connection (clause 5.13.1.2).
fn establish(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    from: &Node,
    request: &ConnectionRequest,
    apn: &Apn,
) -> Answer<ConnectionAnswer> {
    let served = device.apns.serves(tx, apn);
    if !served || device.active(tx.now).next().is_none() {
        return Err(Failure::NoConfiguration);
    }

    let mut bearer = Bearer {
        apn: Some(apn.clone()),
        charging_id: Some(tx.new_reference()),
        ..Bearer::new(request.bearer.clone(), from.clone())
    };
    bearer.update_from(request);
    add(device, bearer);
    share_access(device, &request.access);

    // The policies are asked only now, so that they are told where the device is.
    let terms = current_terms(device, tx).ok_or(Failure::NoConfiguration)?;
    let wants_rds = device.active(tx.now).any(|configuration| configuration.wants_rds());
    let bearer = device.bearer_mut().ok_or(Failure::InvalidBearer)?;
    let rds = bearer.requested.rds && wants_rds;
    bearer.terms = terms;
    bearer.rds = rds.then(Rds::default);
    let answer = ConnectionAnswer { charging_id: bearer.charging_id, pco: bearer.offer().encode() };

    authorization::connected(device, tx, apn);
    device.trigger = None;
    announce_rds(device, tx, rds);
    mobile_terminated::moved(device, tx);
    Ok(answer)
}

/// Adds a bearer. One node serves a UE at a time, so bearers at any other are left over from an
/// earlier attach, and are dropped.
pub(crate) fn add(device: &mut Device, bearer: Bearer) {
    device.bearers.retain(|other| other.id != bearer.id && other.node.host == bearer.node.host);
    if device.bearers.len() >= MAX_BEARERS {
        device.bearers.remove(0);
    }
    device.bearers.push(bearer);
}

/// A UE is in one network and on one radio, though a node may say so for only one of its bearers.
fn share_access(device: &mut Device, latest: &Access) {
    for Bearer { access, .. } in &mut device.bearers {
        access.rat_type = latest.rat_type.or(access.rat_type);
        access.visited_plmn = latest.visited_plmn.clone().or(access.visited_plmn.take());
    }
}

/// The terms for a connection, which are those of the oldest configuration.
///
/// The policies are asked for the rates again. If one fails, the device still connects, with the
/// rates that it had.
fn current_terms(device: &mut Device, tx: &mut Transaction<'_, Device>) -> Option<Terms> {
    let oldest = device.active(tx.now).next()?;
    let id = oldest.id();
    let context = device.context(tx, oldest);
    let terms = oldest.renewed_terms(tx, &context);

    let oldest = device.configuration_mut(id)?;
    oldest.terms = terms.unwrap_or(oldest.terms);
    Some(oldest.terms)
}

/// Notifies the partners that rely on RDS when the device lacks it, and when it has it again (TS
/// 29.122 clause 4.4.5.5).
fn announce_rds(device: &mut Device, tx: &mut Transaction<'_, Device>, capable: bool) {
    for configuration in &mut device.configurations {
        if configuration.is_active(tx.now)
            && configuration.wants_rds()
            && configuration.lacks_rds == capable
        {
            configuration.lacks_rds = !capable;
            let event = Event::Configuration {
                device: configuration.device_name().clone(),
                status: ConfigurationStatus::Active,
                rds: Some(capable),
            };
            configuration.outbox.push_if_room(tx, event);
        }
    }
}

/// Updates a connection (clause 5.13.6). This is also the NIDD Submit Indication of clause 5.13.3,
/// step 6.
fn update(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    from: &Node,
    request: &ConnectionRequest,
    reachable: bool,
) -> Answer<ConnectionAnswer> {
    share_access(device, &request.access);
    let terms = current_terms(device, tx);
    let bearer = device.bearers.iter_mut().find(|bearer| bearer.id == request.bearer);
    let bearer = bearer.ok_or(Failure::InvalidBearer)?;

    let before = bearer.node.clone();
    let was_lost = std::mem::take(&mut bearer.lost);
    bearer.update_from(request);
    if let Some(terms) = terms {
        bearer.set_terms(terms);
    }
    let offer = bearer.offer();
    let pco = offer.encode().filter(|_| bearer.previous_limits.is_some() || request.pco.is_some());
    // Clause 5.7.2 of TS 29.128: the node passes the answer's PCO on.
    bearer.offer_delivered(offer);

    route::redirect(device, from, None);
    route::retry_new_terms(device);
    device.reachability.end_pause();

    let relocated = before.host != from.host;
    // An IWK-SCEF hands back what it holds when it passes on such an update.
    if from.keeps == NodeBuffering::All && (!reachable || relocated) {
        device.buffer.take_back_from_iwk_scef();
    }
    // A new node knows nothing of the old one's promise to report reachability.
    if before.via != from.via && (relocated || before.keeps == NodeBuffering::All) {
        mobile_terminated::moved(device, tx);
    } else if reachable || was_lost || relocated {
        mobile_terminated::reachable(device);
    }
    Ok(ConnectionAnswer { charging_id: None, pco })
}

/// Releases a connection (clause 5.13.5.2). Buffered packets wait for the next one.
fn release(device: &mut Device, from: &Node, id: &BearerId) -> Answer<ConnectionAnswer> {
    // A node that the device has left must not take down the bearer that its new node holds.
    let held = |bearer: &Bearer| bearer.id == *id && bearer.node.host == from.host;
    let place = device.bearers.iter().position(held).ok_or(Failure::InvalidBearer)?;
    device.bearers.remove(place);
    Ok(ConnectionAnswer::default())
}
