//! The SCEF EPS bearer context (TS 23.682 clause 5.3.2), and what its UE has been told.

use serde::{Deserialize, Serialize};

use super::ue_limits::UeLimits;
use crate::accounting::Record;
use crate::identity::Apn;
use crate::is_default;
use crate::network::{Access, BearerId, Node};
use crate::nidd::messages::ConnectionRequest;
use crate::nidd::pco::{Offer, RequestedOptions};
use crate::nidd::rds::Rds;
use crate::policy::Terms;
use crate::retry::Retry;
use crate::time::{Timestamp, earliest};

/// One PDN connection between a UE and the SCEF.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bearer {
    /// The EPS Bearer ID, or the NSAPI.
    pub id: BearerId,
    /// The MME or SGSN that serves the connection.
    pub node: Node,
    /// Its APN. That is unknown at an IWK-SCEF, and for a connection that an older host
    /// established.
    #[serde(default, skip_serializing_if = "is_default")]
    pub apn: Option<Apn>,
    /// How the UE is attached.
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Access,
    /// The PDN Connection Charging ID. An IWK-SCEF assigns none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_id: Option<u32>,
    /// The operator's latest terms, which the UE may not have been told yet.
    pub terms: Terms,
    /// The serving PLMN's limit, in downlinks for a tenth of an hour.
    #[serde(default, skip_serializing_if = "is_default")]
    pub plmn_downlink_limit: Option<u32>,
    /// The state of the Reliable Data Service, if that was agreed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rds: Option<Rds>,
    /// Whether its node has said that it does not have the bearer. That also happens in the middle
    /// of a relocation, so the context is kept for the new node's update.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) lost: bool,
    /// The node that had the bearer before an uplink came from another.
    #[serde(rename = "former", default, skip_serializing_if = "is_default")]
    pub(crate) former_node: Option<Node>,
    /// The options that the UE has asked for in its PCO.
    #[serde(rename = "wishes", default, skip_serializing_if = "is_default")]
    pub(crate) requested: RequestedOptions,
    /// What the UE was last told, for as long as it is not known to have received `terms`.
    #[serde(rename = "outdated", default, skip_serializing_if = "is_default")]
    pub(crate) previous_limits: Option<UeLimits>,
    /// The request that the SCEF has yet to complete with the node.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) request: Option<(Purpose, Retry)>,
}

impl Bearer {
    pub(crate) fn new(id: BearerId, node: Node) -> Self {
        Self {
            id,
            node,
            apn: None,
            access: Access::default(),
            charging_id: None,
            terms: Terms::default(),
            plmn_downlink_limit: None,
            rds: None,
            lost: false,
            former_node: None,
            requested: RequestedOptions::default(),
            previous_limits: None,
            request: None,
        }
    }

    /// Whether downlinks may take it.
    pub fn is_open(&self) -> bool {
        !self.lost && !matches!(self.request, Some((Purpose::Release, _)))
    }

    /// The terms, as far as the UE has asked for them.
    pub(crate) fn offer(&self) -> Offer {
        let Self { terms, requested, .. } = self;
        let exception_rate =
            terms.exception_rate.filter(|rate| rate.messages > 0 && terms.uplink_rate.is_some());
        Offer {
            mtu: requested.mtu.then_some(terms.max_packet_size),
            uplink_rate: requested.apn_rate.then_some(terms.uplink_rate),
            exception_reports: requested.apn_rate && exception_rate.is_some(),
            exception_rate: exception_rate.filter(|_| requested.exception_rate),
            rds: self.rds.is_some(),
        }
    }

    /// The limits that the UE can be held to, whether or not it has received the latest terms.
    pub(crate) fn ue_limits(&self) -> UeLimits {
        let latest = UeLimits::from(self.offer());
        self.previous_limits.map_or(latest, |previous_limits| previous_limits.or(latest))
    }

    /// Takes new terms. Returns whether the UE has to be told.
    pub(crate) fn set_terms(&mut self, terms: Terms) -> bool {
        let before = self.offer();
        self.terms = terms;
        let differs = self.offer() != before;
        if differs {
            self.previous_limits.get_or_insert(before.into());
        }
        differs
    }

    /// Records that the node has accepted `offer`, to pass it on to the UE.
    pub(crate) fn offer_delivered(&mut self, offer: Offer) {
        if self.previous_limits.is_none() {
            return;
        }
        self.previous_limits = (offer != self.offer()).then(|| offer.into());
        if self.previous_limits.is_none() {
            self.request.take_if(|(purpose, _)| *purpose == Purpose::NewTerms);
        }
    }

    /// Takes in what a request says of the connection. What it leaves out stays as it was.
    pub(crate) fn update_from(&mut self, request: &ConnectionRequest) {
        let new = request.access.clone();
        let old = std::mem::take(&mut self.access);
        self.access = Access {
            rat_type: new.rat_type.or(old.rat_type),
            visited_plmn: new.visited_plmn.or(old.visited_plmn),
            charging_characteristics: new.charging_characteristics.or(old.charging_characteristics),
        };
        self.plmn_downlink_limit =
            request.plmn_downlink_limit.or(self.plmn_downlink_limit).filter(|limit| *limit > 0);
        if let Some(pco) = &request.pco {
            self.requested = self.requested.and(RequestedOptions::decode(pco));
        }
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        let request = self.request.and_then(|(_, retry)| retry.due());
        earliest(request, self.rds.as_ref().and_then(Rds::due))
    }
}

impl Record {
    /// Adds what the bearer says about the packet: its node, its charging id and its access.
    pub(crate) fn with_bearer(self, bearer: Option<&Bearer>) -> Self {
        let Some(bearer) = bearer else { return self };
        let node = Some(bearer.node.host.clone());
        let access = bearer.access.clone();
        Self { node, charging_id: bearer.charging_id, access, ..self }
    }
}

/// Why the SCEF sends a Connection-Management-Request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Purpose {
    NewTerms,
    Release,
}
