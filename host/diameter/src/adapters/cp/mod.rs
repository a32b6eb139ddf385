//! CP provisioning over Diameter: S6t and S6m to the HSS.

mod configure;
mod reports;

use std::future::ready;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use parking_lot::Mutex;
use scef_core::cp::messages::{PatternRequest, PatternResults};
use scef_core::cp::network::{CpHandler, CpNetwork};
use scef_core::id::RequestId;
use scef_core::identity::{Msisdn, UserId};
use scef_core::network::{Answer, Failure, Subscriber, SubscriberQuery};
use scef_core::time::Timestamp;

pub use self::configure::ConfigurePatterns;
use self::configure::NOTHING_TO_DELETE;
pub use self::reports::{GroupReport, HssReport};
use super::{Commands, serve};
use crate::Command;
use crate::node::{Node, Request, Response, Role, Served, Settings};

/// How long an HSS that has said that it knows no CP sets is believed. It may be upgraded.
const BELIEVED_FOR: Duration = Duration::from_mins(5);

/// Sends the SCEF's CP requests.
pub struct CpClient {
    node: Node,
    trigger_from: Msisdn,
    now: Box<dyn Fn() -> Timestamp + Send + Sync>,
    /// Until when the HSS is sent no sets (TS 29.336 clause 8.4.23).
    unsupported_until: Mutex<Timestamp>,
}

impl CpClient {
    /// `trigger_from` is the number that device triggers come from, which the HSS must be given even
    /// to say who a name is. `now` tells the time.
    pub fn new(
        node: Node,
        trigger_from: Msisdn,
        now: impl Fn() -> Timestamp + Send + Sync + 'static,
    ) -> Self {
        Self { node, trigger_from, now: Box::new(now), unsupported_until: Mutex::default() }
    }
}

#[async_trait]
impl CpNetwork for CpClient {
    async fn identify(&self, user: UserId, id: RequestId) -> Answer<Subscriber> {
        let query = SubscriberQuery { user, from: self.trigger_from.clone(), urgent: false };
        let information = self.node.request(&self.node.any(Role::Hss), &query, id, None).await?;
        Ok(information.subscriber)
    }

    /// Deleting a set that the HSS does not have counts as a success.
    async fn provision(&self, request: PatternRequest, id: RequestId) -> Answer<PatternResults> {
        let node = &self.node;
        let only_deletes = request.entries.iter().all(|entry| entry.set.is_none());
        if !only_deletes && (self.now)() < *self.unsupported_until.lock() {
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
                    *self.unsupported_until.lock() = (self.now)() + BELIEVED_FOR;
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

/// Passes the HSS's CP requests to their handler.
pub struct CpCommands {
    /// What serves them.
    pub handler: Box<dyn CpHandler>,
}

impl Commands for CpCommands {
    fn serve(&self, request: &Request<'_>) -> Option<Served> {
        serve(request, |cancelled, id| self.handler.patterns_cancelled(cancelled, id))
    }
}

/// Answers every Reporting-Information-Request, so it must come after the APIs that serve any.
pub struct OtherReports;

impl Commands for OtherReports {
    fn serve(&self, request: &Request<'_>) -> Option<Served> {
        request.is::<HssReport>().then(|| take_report(request))
    }
}

/// T8 has no notification for CP sets, so a report on a group goes to the log.
fn take_report(request: &Request<'_>) -> Served {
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
