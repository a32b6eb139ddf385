//! CP sets on S6t: the CIR, and the RIRs that leave the engine nothing to do.

use std::future::ready;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::network::{Answer, Failure, PatternRequest, PatternResults};
use scef_core::time::Timestamp;
use scef_diameter::node::{Node, Request, Response, Role, Served, Settings};
use scef_diameter::{Command, ConfigurePatterns, GroupReport, HssReport};
use scef_engine::Clock;

/// DIAMETER_ERROR_CONFIGURATION_EVENT_NON_EXISTANT.
const NOTHING_TO_DELETE: u32 = 5514;

/// How long an HSS that has said that it knows no CP sets is believed. It may be upgraded.
const BELIEVED_FOR: Duration = Duration::from_mins(5);

/// Sends CP sets to the HSS.
pub(crate) struct Provisioner {
    clock: Clock,
    /// Until when the HSS is sent no sets (TS 29.336 clause 8.4.23).
    unsupported_until: Mutex<Timestamp>,
}

impl Provisioner {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { clock, unsupported_until: Mutex::default() }
    }

    /// Asks the HSS to store and delete sets. To delete what it does not have is a success.
    pub(super) async fn provision(
        &self,
        node: &Node,
        request: PatternRequest,
        id: RequestId,
    ) -> Answer<PatternResults> {
        let only_deletes = request.entries.iter().all(|entry| entry.set.is_none());
        if !only_deletes && self.clock.now() < *self.unsupported_until.lock() {
            return Err(Failure::OperationNotAllowed);
        }
        let settings = node.settings();
        let command = ConfigurePatterns::new(settings.scef_id(), &settings.host, request);
        match node.request(&node.any(Role::Hss), &command, id, None).await {
            Err(Failure::Rejected { code: NOTHING_TO_DELETE }) if only_deletes => {
                Ok(PatternResults::default())
            }
            Ok(results) if results.unsupported && !only_deletes => {
                tracing::warn!("the HSS does not have the feature AESE-Communication-Pattern");
                if has_one_hss(settings) {
                    *self.unsupported_until.lock() = self.clock.now() + BELIEVED_FOR;
                }
                Err(Failure::OperationNotAllowed)
            }
            answer => answer,
        }
    }
}

/// Otherwise the next request may reach an HSS with other features.
fn has_one_hss(settings: &Settings) -> bool {
    let count = |role| settings.peers.iter().filter(|peer| peer.role == role).count();
    count(Role::Hss) == 1 && count(Role::Relay) == 0
}

/// T8 has no notification for CP sets, so a report on a group goes to the log.
pub(super) fn take_report(request: &Request<'_>) -> Served {
    let report = HssReport::decode(&request.message.avps)?;
    for GroupReport { reference, members, failed } in report.groups.iter().copied() {
        if failed == 0 {
            tracing::debug!(reference, members, "the HSS has given a CP set to a group's members");
        } else {
            tracing::warn!(reference, members, failed, "a CP set has failed for a group's members");
        }
    }
    let scef = request.destination.host.as_ref().unwrap_or(&request.destination.realm);
    let response =
        report.refusal(scef).map_or_else(|| Response::to::<HssReport>(Ok(())), Response::Own);
    Ok(ready(response).boxed())
}
