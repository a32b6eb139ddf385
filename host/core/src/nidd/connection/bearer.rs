//! The SCEF EPS bearer context (TS 23.682 clause 5.3.2), and what its UE has been told.

use serde::{Deserialize, Serialize};

use super::requests::Purpose;
use crate::accounting::Record;
use crate::identity::Apn;
use crate::is_default;
use crate::network::{Access, BearerId, Node};
use crate::nidd::messages::ConnectionRequest;
use crate::nidd::pco::{Offer, RequestedOptions};
use crate::nidd::rds::Rds;
use crate::nidd::told::Told;
use crate::policy::Terms;
use crate::retry::Retry;
use crate::time::{Timestamp, earliest};

/// One PDN connection between a UE and the SCEF.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bearer {
    pub id: BearerId,
    pub node: Node,
    /// Not known of a connection that an older host established, or at an IWK-SCEF.
    #[serde(default, skip_serializing_if = "is_default")]
    pub apn: Option<Apn>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Access,
    /// An IWK-SCEF gives none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_id: Option<u32>,
    /// The operator's latest terms, which the UE may not have heard yet.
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
    /// The node that had it before an uplink came from another.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) former: Option<Node>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) wishes: RequestedOptions,
    /// What the UE last heard, for as long as it is not known to have heard `terms`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) outdated: Option<Told>,
    /// What the SCEF has to ask of the node.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) request: Option<(Purpose, Retry)>,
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
            former: None,
            wishes: RequestedOptions::default(),
            outdated: None,
            request: None,
        }
    }

    /// Whether downlinks may take it.
    pub fn is_open(&self) -> bool {
        !self.lost && !matches!(self.request, Some((Purpose::Release, _)))
    }

    /// The terms, as far as the UE has asked for them.
    pub(super) fn offer(&self) -> Offer {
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

    /// The limits that are right whichever terms the UE has heard.
    pub(crate) fn told(&self) -> Told {
        let latest = Told::from(self.offer());
        self.outdated.map_or(latest, |outdated| outdated.or(latest))
    }

    /// Takes new terms. Returns whether the UE has to be told.
    pub(super) fn adopt(&mut self, terms: Terms) -> bool {
        let before = self.offer();
        self.terms = terms;
        let differs = self.offer() != before;
        if differs {
            self.outdated.get_or_insert(before.into());
        }
        differs
    }

    /// The node has taken `offer` for the UE.
    pub(super) fn heard(&mut self, offer: Offer) {
        if self.outdated.is_none() {
            return;
        }
        self.outdated = (offer != self.offer()).then(|| offer.into());
        if self.outdated.is_none() {
            self.request.take_if(|(purpose, _)| *purpose == Purpose::NewTerms);
        }
    }

    /// What a request leaves out stays as it was.
    pub(super) fn learn(&mut self, request: &ConnectionRequest) {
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
            self.wishes = self.wishes.and(RequestedOptions::decode(pco));
        }
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        let request = self.request.and_then(|(_, retry)| retry.due());
        earliest(request, self.rds.as_ref().and_then(Rds::due))
    }
}

impl Record {
    /// Adds what the bearer says about the packet: its node, its charging id and its access.
    pub(crate) fn on(self, bearer: Option<&Bearer>) -> Self {
        let Some(bearer) = bearer else { return self };
        let (node, access) = (Some(bearer.node.host.clone()), bearer.access.clone());
        Self { node, charging_id: bearer.charging_id, access, ..self }
    }
}
