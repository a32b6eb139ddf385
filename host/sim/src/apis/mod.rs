//! The list of the APIs that the simulated network serves.
//!
//! NIDD is built into the network itself, since it is how devices attach. Each other API has a module
//! here, with its state, its answers to Diameter commands, and its port for a sandbox.

mod cp;
mod nidd;
mod pfd;

use std::sync::Arc;

use scef_core::cp::messages::PatternsCancelled;
use scef_core::cp::network::CpHandler;
use scef_core::identity::NodeName;
use scef_core::network::{Answer, TriggerReport};
use scef_core::nidd::messages::{AuthorizationUpdate, MemberSegment};
use scef_core::nidd::network::{NiddHandler, NiddNetwork};
use scef_diameter::Command;
use scef_diameter::adapters::Commands;
use scef_diameter::node::Role;
use scef_engine::new_request_id;
use scef_t8::{Apis, Networks};

use crate::network::Network;
use crate::pfdf::Pfdf;

/// What the network keeps for each API, besides its devices.
#[derive(Default)]
pub(crate) struct State {
    cp: cp::State,
}

/// What the HSS or the SMS-SC tells the SCEF.
pub enum Signal {
    /// A device's authorization for NIDD has changed.
    Authorization(AuthorizationUpdate),
    /// A further segment of a group's list of members.
    Members(MemberSegment),
    /// The HSS has dropped a device's CP sets.
    PatternsCancelled(PatternsCancelled),
    /// A device trigger has been delivered, or has failed.
    TriggerReport(TriggerReport),
}

/// Sends Diameter commands to the SCEF.
pub(crate) trait DiameterSender {
    /// Sends `command` from a node that has this role.
    fn send<C: Command<Answer = ()> + Send + Sync>(
        &self,
        from: Role,
        command: C,
    ) -> impl Future<Output = Answer<()>> + Send;
}

impl Signal {
    /// Sends the signal to a host, over Diameter.
    pub(crate) async fn send(self, diameter: &impl DiameterSender) -> Answer<()> {
        match self {
            Self::Authorization(update) => diameter.send(Role::Hss, update).await,
            Self::Members(segment) => diameter.send(Role::Hss, segment).await,
            Self::PatternsCancelled(cancelled) => diameter.send(Role::Hss, cancelled).await,
            Self::TriggerReport(report) => diameter.send(Role::SmsSc, report).await,
        }
    }

    /// Gives the signal to a sandbox's APIs, by a plain call.
    pub async fn deliver(self, apis: &Apis) -> Answer<()> {
        let id = new_request_id();
        match self {
            Self::Authorization(update) => apis.nidd.authorization_update(update, id).await,
            Self::Members(segment) => apis.nidd.member_segment(segment).await,
            Self::PatternsCancelled(cancelled) => apis.cp.patterns_cancelled(cancelled, id).await,
            Self::TriggerReport(report) => apis.nidd.trigger_report(report, id).await,
        }
    }
}

impl Network {
    /// What the node named `host` serves over Diameter. Its role decides which commands reach it.
    pub(crate) fn commands(&self, host: NodeName) -> Vec<Box<dyn Commands>> {
        vec![
            Box::new(nidd::NiddCommands { network: self.clone(), host }),
            Box::new(cp::CpCommands { network: self.clone() }),
        ]
    }

    /// Every API's port to this network, by plain calls. The caller gives NIDD's.
    pub fn ports(&self, nidd: Arc<dyn NiddNetwork>) -> Networks {
        Networks {
            nidd,
            pfd: Arc::new(Pfdf::default()),
            cp: Arc::new(self.clone()),
            other_hosts: None,
        }
    }
}
