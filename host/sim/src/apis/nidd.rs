//! The simulated nodes' answers to the SCEF's NIDD commands.

use std::future::ready;

use scef_core::identity::NodeName;
use scef_core::network::{SubscriberQuery, TriggerRequest};
use scef_core::nidd::messages::{AuthorizationRequest, ConnectionRequest, MtData};
use scef_diameter::adapters::Commands;
use scef_diameter::node::{Request, Served};

use crate::network::Network;

/// Serves the commands that reach the node named `host`.
#[derive(Clone)]
pub(super) struct NiddCommands {
    pub network: Network,
    pub host: NodeName,
}

impl Commands for NiddCommands {
    fn serve(&self, request: &Request<'_>) -> Option<Served> {
        let Self { network, host } = self.clone();
        Some(if request.is::<MtData>() {
            request.serve(|downlink: MtData| async move { network.downlink(&host, downlink).await })
        } else if request.is::<ConnectionRequest>() {
            request.serve(|cmr: ConnectionRequest| ready(network.manage_connection(&host, &cmr)))
        } else if request.is::<AuthorizationRequest>() {
            request.serve(|nir: AuthorizationRequest| async move { network.authorize(nir).await })
        } else if request.is::<SubscriberQuery>() {
            request.serve(|query: SubscriberQuery| ready(network.look_up(&query)))
        } else if request.is::<TriggerRequest>() {
            request.serve(|trigger: TriggerRequest| ready(network.submit_trigger(trigger)))
        } else {
            return None;
        })
    }
}
