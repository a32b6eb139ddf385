//! T6a/T6b connections: establishment, release and relocation (TS 23.682 clauses 5.13.1, 5.13.5
//! and 5.13.6). The checks are in the order of TS 29.128 clause 5.7.3.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::configuration::Holder;
use super::mobile_terminated;
use super::pco::{Offer, Wishes};
use super::rds::Rds;
use crate::device::Device;
use crate::errand::Errand;
use crate::identity::Apn;
use crate::is_default;
use crate::network::{
    Access, Answer, BearerId, ConnectionAction, ConnectionAnswer, ConnectionRequest, Failure,
    Keeps, Node,
};
use crate::notification::{ConfigurationStatus, Event};
use crate::policy::Terms;
use crate::step::{Action, Lease, Step};
use crate::time::Timestamp;

/// A UE has at most 15 bearers (TS 24.007 clause 11.2.3.1.5). One more means that the oldest is stale.
const MAX_BEARERS: usize = 15;

/// A request that nobody answers is given up after this many tries, a few minutes. After a release,
/// the node then learns of it from the answer to its next uplink.
const TRIES: u32 = 10;

/// The SCEF EPS bearer context (clause 5.3.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bearer {
    pub id: BearerId,
    pub node: Node,
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Access,
    /// An IWK-SCEF gives none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_id: Option<u32>,
    pub terms: Terms,
    /// The serving PLMN's limit, in downlinks for a tenth of an hour.
    #[serde(default, skip_serializing_if = "is_default")]
    pub plmn_downlink_limit: Option<u32>,
    /// Present if the Reliable Data Service was agreed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rds: Option<Rds>,
    /// Its node has said that it does not have it. That also happens in the middle of a relocation,
    /// so the context is kept for the new node's update.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) lost: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    wishes: Wishes,
    /// What the SCEF has to ask of the node.
    #[serde(default, skip_serializing_if = "is_default")]
    request: Option<(Purpose, Errand)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Purpose {
    NewTerms,
    Release,
}

impl Bearer {
    pub(crate) fn new(id: BearerId, node: Node) -> Self {
        let (access, terms, wishes) = Default::default();
        Self {
            id,
            node,
            access,
            charging_id: None,
            terms,
            plmn_downlink_limit: None,
            rds: None,
            lost: false,
            wishes,
            request: None,
        }
    }

    pub fn is_open(&self) -> bool {
        !self.lost && !self.is_releasing()
    }

    fn is_releasing(&self) -> bool {
        matches!(self.request, Some((Purpose::Release, _)))
    }

    /// The terms, as far as the UE has asked for them.
    fn offer(&self) -> Offer {
        let Self { terms, wishes, .. } = self;
        let exception_rate =
            terms.exception_rate.filter(|rate| rate.messages > 0 && terms.uplink_rate.is_some());
        Offer {
            mtu: wishes.mtu.then_some(terms.max_packet_size),
            uplink_rate: wishes.apn_rate.then_some(terms.uplink_rate),
            exception_reports: wishes.apn_rate && exception_rate.is_some(),
            exception_rate: exception_rate.filter(|_| wishes.exception_rate),
            rds: self.rds.is_some(),
        }
    }

    /// Returns whether the UE would notice the difference.
    fn adopt(&mut self, terms: Terms) -> bool {
        let before = self.offer();
        self.terms = terms;
        self.offer() != before
    }

    /// What a request leaves out stays as it was.
    fn learn(&mut self, request: &ConnectionRequest) {
        let (new, old) = (request.access.clone(), std::mem::take(&mut self.access));
        self.access = Access {
            rat_type: new.rat_type.or(old.rat_type),
            visited_plmn: new.visited_plmn.or(old.visited_plmn),
            charging_characteristics: new.charging_characteristics.or(old.charging_characteristics),
        };
        self.plmn_downlink_limit =
            request.plmn_downlink_limit.or(self.plmn_downlink_limit).filter(|limit| *limit > 0);
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        let request = self.request.and_then(|(_, errand)| errand.due());
        crate::time::earliest(request, self.rds.as_ref().and_then(Rds::due))
    }
}

/// A Connection-Management-Request from the MME or SGSN.
pub fn manage(
    device: &mut Device,
    step: &mut Step<'_>,
    from: &Node,
    request: &ConnectionRequest,
) -> Answer<ConnectionAnswer> {
    if !device.is_known() {
        return Err(Failure::UserUnknown);
    }
    for (packet, status) in &request.reports {
        mobile_terminated::reported(device, step, *packet, *status);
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
        ConnectionAction::Establish { apn } => establish(device, step, from, request, apn),
        ConnectionAction::Update { reachable } => update(device, step, from, request, *reachable),
        ConnectionAction::Release => release(device, from, &request.bearer),
        ConnectionAction::Unknown(_) => Err(Failure::OperationNotAllowed),
    }
}

/// The answer to a request that has taken effect already.
pub fn repeated(device: &Device, request: &ConnectionRequest) -> ConnectionAnswer {
    let established = matches!(request.action, ConnectionAction::Establish { .. });
    let bearer = device.bearers.iter().find(|bearer| bearer.id == request.bearer && established);
    bearer
        .map(|it| ConnectionAnswer { charging_id: it.charging_id, pco: it.offer().encode() })
        .unwrap_or_default()
}

/// Clause 5.13.1.2.
fn establish(
    device: &mut Device,
    step: &mut Step<'_>,
    from: &Node,
    request: &ConnectionRequest,
    apn: &Apn,
) -> Answer<ConnectionAnswer> {
    let served = step.settings.apn.as_ref().is_none_or(|ours| ours == apn);
    let terms = current_terms(device, step).filter(|_| served).ok_or(Failure::NoConfiguration)?;
    let wishes = request.pco.as_deref().map(Wishes::decode).unwrap_or_default();
    let rds = wishes.rds && device.active(step.now).any(|configuration| configuration.wants_rds());
    let mut bearer = Bearer::new(request.bearer.clone(), from.clone());
    (bearer.charging_id, bearer.terms, bearer.wishes) = (Some(step.number()), terms, wishes);
    bearer.rds = rds.then(Rds::default);
    bearer.learn(request);
    let answer = ConnectionAnswer { charging_id: bearer.charging_id, pco: bearer.offer().encode() };

    add(device, bearer);
    device.trigger = None;
    announce_rds(device, step, rds);
    mobile_terminated::moved(device, step);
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
fn current_terms(device: &mut Device, step: &mut Step<'_>) -> Option<Terms> {
    let oldest = device.active(step.now).next()?;
    let (id, terms) = (oldest.id(), oldest.renewed_terms(step, &device.case(step, oldest)));
    let oldest = device.configuration_mut(id)?;
    oldest.terms = terms.unwrap_or(oldest.terms);
    Some(oldest.terms)
}

/// TS 29.122 clause 4.4.5.5: a partner that counts on RDS hears when the device lacks it, and when
/// it has it again.
fn announce_rds(device: &mut Device, step: &mut Step<'_>, capable: bool) {
    for configuration in &mut device.configurations {
        if configuration.is_active(step.now)
            && configuration.wants_rds()
            && configuration.lacks_rds == capable
        {
            configuration.lacks_rds = !capable;
            let (device, status) =
                (configuration.device_name().clone(), ConfigurationStatus::Active);
            configuration
                .outbox
                .push_if_room(step, Event::Configuration { device, status, rds: Some(capable) });
        }
    }
}

/// Clause 5.13.6, and the NIDD Submit Indication of clause 5.13.3, step 6.
fn update(
    device: &mut Device,
    step: &mut Step<'_>,
    from: &Node,
    request: &ConnectionRequest,
    reachable: bool,
) -> Answer<ConnectionAnswer> {
    let terms = current_terms(device, step);
    let bearer = device.bearers.iter_mut().find(|bearer| bearer.id == request.bearer);
    let bearer = bearer.ok_or(Failure::InvalidBearer)?;
    let before = std::mem::replace(&mut bearer.node, from.clone());
    let found = std::mem::take(&mut bearer.lost);
    bearer.learn(request);
    let changed = terms.is_some_and(|terms| bearer.adopt(terms));
    let pco = bearer.offer().encode().filter(|_| changed || request.pco.is_some());
    // An IWK-SCEF hands back what it holds when it passes on such an update.
    if from.keeps == Keeps::All && (!reachable || before.host != from.host) {
        mobile_terminated::take_back_handed(device);
    }
    // A new node knows nothing of the old one's promise to report reachability.
    if before.via != from.via {
        mobile_terminated::moved(device, step);
    } else if reachable || found || before.host != from.host {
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

/// TS 29.128 clause 5.8: the SCEF sends a connection's new terms, and releases it (clause
/// 5.13.5.3) once nothing needs it.
pub(crate) fn proceed(device: &mut Device, step: &mut Step<'_>) {
    let terms = device.active(step.now).next().map(|oldest| oldest.terms);
    // A bearer without a charging id is an IWK-SCEF's note of a route, and not its to manage.
    device.bearers.retain_mut(|bearer| {
        match terms {
            None if bearer.lost => return false,
            // A new configuration needs it after all, and the node has not let it go.
            Some(_) if matches!(bearer.request, Some((Purpose::Release, errand)) if errand.failures() > 0) => bearer.request = None,
            _ if bearer.charging_id.is_none() || !bearer.is_open() => {}
            None => bearer.request = Some((Purpose::Release, Errand::default())),
            Some(terms) if bearer.adopt(terms) => bearer.request = Some((Purpose::NewTerms, Errand::default())),
            Some(_) => {}
        }
        let pco = bearer.offer().encode();
        let Some((purpose, errand)) = &mut bearer.request else { return true };
        let Some(lease) = errand.start(step, step.settings.network_timeout) else { return true };
        let (action, pco) = match purpose {
            Purpose::Release if errand.failures() >= TRIES => return false,
            Purpose::NewTerms if errand.failures() >= TRIES => return bearer.request.take().is_some(),
            Purpose::Release => (ConnectionAction::Release, None),
            Purpose::NewTerms => (ConnectionAction::Update { reachable: false }, pco),
        };
        let request = ConnectionRequest { pco, ..ConnectionRequest::new(device.imsi.clone(), bearer.id.clone(), action) };
        step.act(Action::ManageConnection { node: bearer.node.clone(), request, lease });
        true
    });
}

/// The serving node's answer to a request of the SCEF's.
pub fn answered(
    device: &mut Device,
    step: &mut Step<'_>,
    request: &ConnectionRequest,
    lease: Lease,
    answer: &Answer<ConnectionAnswer>,
) {
    let asked = if request.action == ConnectionAction::Release {
        Purpose::Release
    } else {
        Purpose::NewTerms
    };
    device.bearers.retain_mut(|bearer| {
        let Some((purpose, errand)) = bearer.request.as_mut() else { return true };
        if bearer.id != request.bearer || *purpose != asked || !errand.holds(lease) {
            return true;
        }
        if answer.as_ref().is_err_and(Failure::is_transient) {
            errand.failed(step, Duration::from_secs(60));
            return true;
        }
        bearer.request = None;
        asked != Purpose::Release
    });
}
