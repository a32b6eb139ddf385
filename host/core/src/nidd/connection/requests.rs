//! Connection management by the SCEF (TS 29.128 clause 5.8): it sends a connection's new terms, and
//! releases it (TS 23.682 clause 5.13.5.3) once nothing needs it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Bearer;
use crate::identity::Imsi;
use crate::lease::Lease;
use crate::network::{Answer, Failure};
use crate::nidd::action::Action;
use crate::nidd::device::Device;
use crate::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest};
use crate::nidd::mobile_terminated;
use crate::nidd::pco::Offer;
use crate::policy::Terms;
use crate::retry::Retry;
use crate::transaction::Transaction;

/// A request that nobody answers is given up after this many tries, a few minutes. After a release,
/// the node then learns of it from the answer to its next uplink.
const TRIES: u32 = 10;

const LONGEST_PAUSE: Duration = Duration::from_mins(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Purpose {
    NewTerms,
    Release,
}

/// Starts the requests that the device's connections call for.
pub(crate) fn proceed(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let terms = device.active(tx.now).next().map(|oldest| oldest.terms);
    let downlink_rate = |device: &Device| device.bearer().map(|bearer| bearer.terms.downlink_rate);
    let rate_before = downlink_rate(device);
    device.bearers.retain_mut(|bearer| {
        let served = bearer.apn.as_ref().is_none_or(|apn| device.apns.serves(tx, apn));
        if bearer.lost && (terms.is_none() || !served) {
            return false;
        }
        plan(bearer, terms.filter(|_| served));
        send(&device.imsi, bearer, tx)
    });
    if downlink_rate(device) != rate_before {
        mobile_terminated::resume(device);
    }
}

/// `terms` is absent if nothing needs the connection.
fn plan(bearer: &mut Bearer, terms: Option<Terms>) {
    // A bearer without a charging id is an IWK-SCEF's note of a route, and not its to manage.
    if bearer.charging_id.is_none() {
        return;
    }
    // A new configuration needs it after all, and the node has not let it go.
    if terms.is_some() {
        bearer
            .request
            .take_if(|(purpose, retry)| *purpose == Purpose::Release && retry.failures() > 0);
    }
    if !bearer.is_open() {
        return;
    }
    let purpose = match terms {
        None => Purpose::Release,
        Some(terms) if bearer.adopt(terms) => Purpose::NewTerms,
        Some(_) => return,
    };
    bearer.request = Some((purpose, Retry::default()));
}

/// Sends the bearer's request if it is time to. Returns whether the bearer stays.
fn send(imsi: &Imsi, bearer: &mut Bearer, tx: &mut Transaction<'_, Device>) -> bool {
    let Some((purpose, retry)) = &mut bearer.request else { return true };
    let Some(lease) = retry.start(tx, tx.settings.network_timeout) else { return true };
    let purpose = *purpose;
    if retry.failures() >= TRIES {
        bearer.request = None;
        return purpose != Purpose::Release;
    }
    let ask = |action| ConnectionRequest::new(imsi.clone(), bearer.id.clone(), action);
    let request = match purpose {
        Purpose::Release => ask(ConnectionAction::Release),
        Purpose::NewTerms => ConnectionRequest {
            pco: bearer.offer().encode(),
            ..ask(ConnectionAction::Update { reachable: false })
        },
    };
    tx.act(Action::ManageConnection { node: bearer.node.clone(), request, lease });
    true
}

/// The device can be reached now, so it is told the terms that it has missed.
pub(crate) fn contact(device: &mut Device) {
    for bearer in &mut device.bearers {
        if bearer.outdated.is_some() && bearer.is_open() {
            let (_, retry) = bearer.request.get_or_insert((Purpose::NewTerms, Retry::default()));
            retry.hurry();
        }
    }
}

/// The serving node's answer to a request of the SCEF's.
pub fn answered(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    request: &ConnectionRequest,
    lease: Lease,
    answer: &Answer<ConnectionAnswer>,
) {
    device.bearers.retain_mut(|bearer| {
        if bearer.id != request.bearer {
            return true;
        }
        if let (Ok(_), Some(pco)) = (answer, &request.pco) {
            bearer.heard(Offer::decode(pco));
        }
        let asked = match request.action {
            ConnectionAction::Release => Purpose::Release,
            _ if request.pco == bearer.offer().encode() => Purpose::NewTerms,
            // Later terms are on their way.
            _ => return true,
        };
        let Some((purpose, retry)) = &mut bearer.request else { return true };
        if *purpose != asked || !retry.holds(lease) {
            return true;
        }
        let tries_again = match (answer, asked) {
            // The next contact brings it round, and asking sooner would only page the device.
            (Err(Failure::Asleep { .. } | Failure::Unreachable), Purpose::NewTerms) => false,
            (answer, _) => answer.as_ref().is_err_and(Failure::is_transient),
        };
        if tries_again {
            retry.failed(tx, LONGEST_PAUSE);
            return true;
        }
        bearer.request = None;
        asked != Purpose::Release
    });
}
