//! The simulated HSS's side of CP provisioning.

use std::future::ready;
use std::sync::atomic::{AtomicU32, Ordering};

use async_trait::async_trait;
use scef_core::cp::messages::{PatternRequest, PatternResults};
use scef_core::cp::network::CpNetwork;
use scef_core::id::RequestId;
use scef_core::identity::UserId;
use scef_core::network::{Answer, Failure, Subscriber};
use scef_diameter::adapters::Commands;
use scef_diameter::adapters::cp::ConfigurePatterns;
use scef_diameter::node::{Request, Served};

use crate::device::Device;
use crate::network::Network;

#[derive(Default)]
pub(super) struct State {
    answers_to_lose: AtomicU32,
}

/// Serves the SCEF's CP commands.
pub(super) struct CpCommands {
    pub network: Network,
}

impl Commands for CpCommands {
    fn serve(&self, request: &Request<'_>) -> Option<Served> {
        let provision =
            |cir: ConfigurePatterns| ready(self.network.provision_patterns(cir.request));
        request.is::<ConfigurePatterns>().then(|| request.serve(provision))
    }
}

#[async_trait]
impl CpNetwork for Network {
    async fn identify(&self, user: UserId, _: RequestId) -> Answer<Subscriber> {
        // As in the answer to a Subscriber-Information-Request, there is no external identifier.
        self.with_subscriber(&user, |device| {
            Ok(Subscriber { external_id: None, ..device.subscriber.clone() })
        })
    }

    async fn provision(&self, request: PatternRequest, _: RequestId) -> Answer<PatternResults> {
        self.provision_patterns(request)
    }
}

impl Network {
    /// Has the HSS carry out its next `count` CP requests, but answer them with an error.
    pub fn lose_answers(&self, count: u32) {
        self.shared.apis.cp.answers_to_lose.store(count, Ordering::Relaxed);
    }

    /// Whether the next answer is one of those to lose. Asking counts it off.
    fn loses_answer(&self) -> bool {
        self.shared
            .apis
            .cp
            .answers_to_lose
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1))
            .is_ok()
    }

    /// Answers a Configuration-Information-Request (TS 29.336 clause 7.2.1.2, and steps 4 and 7 of TS 23.682
    /// clause 5.10.2). A group's sets are kept under the group's name, and go to no MME.
    fn provision_patterns(&self, request: PatternRequest) -> Answer<PatternResults> {
        let results = self.with_subscriber(&request.user, |device| {
            let mut results = PatternResults { deletes_all: true, ..PatternResults::default() };
            device
                .patterns
                .retain(|_, set| !request.delete_all && set.end() > self.shared.clock.now());
            for entry in request.entries {
                let mut patterns = device.patterns.clone();
                patterns.retain(|reference, _| !entry.deletions.contains(reference));
                patterns.extend(entry.set.clone());
                match entry.set.filter(|_| patterns.len() > device.room_for_patterns) {
                    Some((reference, _)) => results.failed.push(reference),
                    None => device.patterns = patterns,
                }
            }
            self.insert_subscriber_data(device);
            Ok(results)
        });
        if self.loses_answer() { Err(Failure::Rejected { code: 5012 }) } else { results }
    }

    /// Copies the CP sets to the device's MME. An SGSN gets none (TS 23.682 clause 5.10.2, note 3).
    pub(crate) fn insert_subscriber_data(&self, device: &mut Device) {
        let is_mme = self
            .shared
            .nodes
            .iter()
            .any(|node| Some(&node.name) == device.node.as_ref() && node.is_mme);
        device.node_patterns = device.patterns.values().filter(|_| is_mme).cloned().collect();
        device.node_patterns.sort_by_key(|set| set.end());
    }
}
