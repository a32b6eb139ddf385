//! T6a/T6b connections: establishment, release and relocation (TS 23.682 clauses 5.13.1, 5.13.5
//! and 5.13.6). The checks are in the order of TS 29.128 clause 5.7.3.
//!
//! This file has the serving node's requests, and `requests` has the SCEF's.

mod bearer;
mod requests;
mod route;

pub use self::bearer::Bearer;
pub use self::requests::answered;
pub(crate) use self::requests::{contact, proceed};
pub(crate) use self::route::{confirm, disowned, follow_uplink, is_in_doubt};
use super::rds::Rds;
use super::{authorization, mobile_terminated};
use crate::identity::Apn;
use crate::network::{Answer, BearerId, Failure, Node, NodeBuffering};
use crate::nidd::device::Device;
use crate::nidd::event::{ConfigurationStatus, Event};
use crate::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest};
use crate::policy::Terms;
use crate::transaction::Transaction;

/// A UE has at most 15 bearers (TS 24.007 clause 11.2.3.1.5). One more means that the oldest is stale.
const MAX_BEARERS: usize = 15;

/// A Connection-Management-Request from the MME or SGSN.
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
        // Behind a relay, it is known by saying nothing else.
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

/// Clause 5.13.1.2.
fn establish(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    from: &Node,
    request: &ConnectionRequest,
    apn: &Apn,
) -> Answer<ConnectionAnswer> {
    let served = device.apns.serves(tx, apn);
    let terms = current_terms(device, tx).filter(|_| served).ok_or(Failure::NoConfiguration)?;
    let mut bearer = Bearer {
        apn: Some(apn.clone()),
        charging_id: Some(tx.new_reference()),
        terms,
        ..Bearer::new(request.bearer.clone(), from.clone())
    };
    bearer.learn(request);
    let rds =
        bearer.wishes.rds && device.active(tx.now).any(|configuration| configuration.wants_rds());
    bearer.rds = rds.then(Rds::default);
    let answer = ConnectionAnswer { charging_id: bearer.charging_id, pco: bearer.offer().encode() };

    add(device, bearer);
    authorization::connected(device, tx, apn);
    device.trigger = None;
    announce_rds(device, tx, rds);
    mobile_terminated::moved(device, tx);
    Ok(answer)
}

/// One node serves a UE at a time, so a bearer at any other is left over from an earlier attach.
pub(crate) fn add(device: &mut Device, bearer: Bearer) {
    device.bearers.retain(|other| other.id != bearer.id && other.node.host == bearer.node.host);
    if device.bearers.len() >= MAX_BEARERS {
        device.bearers.remove(0);
    }
    device.bearers.push(bearer);
}

/// A connection has one set of terms, and takes those of the oldest configuration. The policies
/// are asked for its rates again; if one fails, the device still connects, on the rates it had.
fn current_terms(device: &mut Device, tx: &mut Transaction<'_, Device>) -> Option<Terms> {
    let oldest = device.active(tx.now).next()?;
    let (id, terms) = (oldest.id(), oldest.renewed_terms(tx, &device.context(tx, oldest)));
    let oldest = device.configuration_mut(id)?;
    oldest.terms = terms.unwrap_or(oldest.terms);
    Some(oldest.terms)
}

/// TS 29.122 clause 4.4.5.5: a partner that counts on RDS hears when the device lacks it, and when
/// it has it again.
fn announce_rds(device: &mut Device, tx: &mut Transaction<'_, Device>, capable: bool) {
    for configuration in &mut device.configurations {
        if configuration.is_active(tx.now)
            && configuration.wants_rds()
            && configuration.lacks_rds == capable
        {
            configuration.lacks_rds = !capable;
            let (device, status) =
                (configuration.device_name().clone(), ConfigurationStatus::Active);
            configuration
                .outbox
                .push_if_room(tx, Event::Configuration { device, status, rds: Some(capable) });
        }
    }
}

/// Clause 5.13.6, and the NIDD Submit Indication of clause 5.13.3, step 6.
fn update(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    from: &Node,
    request: &ConnectionRequest,
    reachable: bool,
) -> Answer<ConnectionAnswer> {
    let terms = current_terms(device, tx);
    let bearer = device.bearers.iter_mut().find(|bearer| bearer.id == request.bearer);
    let bearer = bearer.ok_or(Failure::InvalidBearer)?;
    let before = bearer.node.clone();
    let found = std::mem::take(&mut bearer.lost);
    bearer.learn(request);
    if let Some(terms) = terms {
        bearer.adopt(terms);
    }
    let offer = bearer.offer();
    let pco = offer.encode().filter(|_| bearer.outdated.is_some() || request.pco.is_some());
    // Clause 5.7.2 of TS 29.128: the node passes the answer's PCO on.
    bearer.heard(offer);
    route::redirect(device, from, None);
    contact(device);
    mobile_terminated::resume(device);

    let relocated = before.host != from.host;
    // An IWK-SCEF hands back what it holds when it passes on such an update.
    if from.keeps == NodeBuffering::All && (!reachable || relocated) {
        mobile_terminated::take_back_handed(device);
    }
    // A new node knows nothing of the old one's promise to report reachability.
    if before.via != from.via && (relocated || before.keeps == NodeBuffering::All) {
        mobile_terminated::moved(device, tx);
    } else if reachable || found || relocated {
        mobile_terminated::reachable(device);
    }
    Ok(ConnectionAnswer { charging_id: None, pco })
}

/// Clause 5.13.5.2. What is buffered waits for the next connection.
fn release(device: &mut Device, from: &Node, id: &BearerId) -> Answer<ConnectionAnswer> {
    // A node that the device has left must not take down the bearer that its new node holds.
    let held = |bearer: &Bearer| bearer.id == *id && bearer.node.host == from.host;
    let place = device.bearers.iter().position(held).ok_or(Failure::InvalidBearer)?;
    device.bearers.remove(place);
    Ok(ConnectionAnswer::default())
}
