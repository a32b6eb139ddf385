//! Connection management by the SCEF (TS 29.128 clause 5.8): it sends a connection's new terms, and
//! releases it (TS 23.682 clause 5.13.5.3) once nothing needs it.

use std::time::Duration;

use crate::identity::Imsi;
use crate::lease::Lease;
use crate::network::{Answer, Failure};
use crate::nidd::action::Action;
use crate::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest};
use crate::nidd::pco::Offer;
use crate::nidd::state::bearer::{Bearer, Purpose};
use crate::nidd::state::device::Device;
use crate::policy::Terms;
use crate::retry::Retry;
use crate::transaction::Transaction;

/// A request that nobody answers is given up after this many tries, which take a few minutes. If it
/// was a release, the node learns of it from the answer to its next uplink.
const TRIES: u32 = 10;

/// The longest pause between those tries.
const LONGEST_PAUSE: Duration = Duration::from_mins(1);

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
        device.reachability.end_pause();
    }
}

/// Decides what the bearer's node has to be asked, if anything. `terms` is absent if no
/// configuration needs the connection.
fn plan(bearer: &mut Bearer, terms: Option<Terms>) {
    // A bearer without a charging id only records a visitor's route, and an IWK-SCEF does not
    // manage it.
    if bearer.charging_id.is_none() {
        return;
    }
    // A release that has not succeeded is called off if a new configuration needs the connection.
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
        Some(terms) if bearer.set_terms(terms) => Purpose::NewTerms,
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

/// Takes in the serving node's answer to an [`Action::ManageConnection`].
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
            bearer.offer_delivered(Offer::decode(pco));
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
            // The terms go when the device is next heard from. Asking sooner would only page it.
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
