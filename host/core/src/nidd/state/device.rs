//! Everything that the SCEF knows of one subscriber.

use serde::{Deserialize, Serialize};

use super::apns::Apns;
use super::bearer::Bearer;
use super::buffer::{Buffer, Packet, Sender};
use super::configuration::{Configuration, ConfigurationHolder, NO_CONFIGURATION};
use super::facts;
use super::names::Names;
use super::rate_control::Rates;
use super::reachability::Reachability;
use super::reports::Reports;
use super::trigger::Trigger;
use crate::duplicates::RecentRequests;
use crate::format::Format;
use crate::id::ResourceId;
use crate::identity::{Imsi, PartnerId, UserId};
use crate::is_default;
use crate::nidd::rds::Ports;
use crate::nidd::rds::frame::Frame;
use crate::outbox::{Outbox, Outboxes};
use crate::pieces::Division;
use crate::policy::RequestContext;
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

/// One subscriber's NIDD configurations, connections and buffered downlinks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// The subscriber.
    pub imsi: Imsi,
    /// The names that the HSS has given for it. They need format 2.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) names: Names,
    /// Its configurations, oldest first. One that has ended stays until its last notification has
    /// gone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub configurations: Vec<Configuration>,
    /// Its PDN connections to the SCEF, oldest first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub bearers: Vec<Bearer>,
    /// Whether it can be sent a downlink now.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reachability: Reachability,
    /// The downlinks that it has yet to receive.
    #[serde(default, skip_serializing_if = "is_default")]
    pub buffer: Buffer,
    /// Its outstanding trigger, if it has one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trigger: Option<Trigger>,
    /// What rate control has counted.
    #[serde(default, skip_serializing_if = "Rates::is_unused")]
    pub rates: Rates,
    /// The outcomes that are owed to its groups or its home SCEF.
    #[serde(default, skip_serializing_if = "Reports::is_empty")]
    pub reports: Reports,
    /// The network's latest requests, by which retransmissions are recognized.
    #[serde(default, skip_serializing_if = "is_default")]
    pub repeats: RecentRequests,
    /// The end that the HSS set in its latest update, and when that update came. It is kept in case
    /// it has overtaken a grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) hss_update: Option<(Timestamp, Timestamp)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) apns: Apns,
    /// When a device with no configuration stops being known.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) forget_at: Option<Timestamp>,
    /// How it is divided, if it is stored in pieces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) division: Option<Division>,
}

impl Device {
    /// Whether "the User Identity exists in the SCEF", as TS 29.128 puts it.
    pub fn is_known(&self) -> bool {
        !self.configurations.is_empty() || self.forget_at.is_some()
    }

    /// The names that the HSS has given for the subscriber. No partner may learn of them.
    pub fn names(&self) -> impl Iterator<Item = &UserId> {
        self.names.iter()
    }

    /// Remembers names that the HSS has given for the subscriber, unless an older host might drop them.
    pub(crate) fn learn_names(
        &mut self,
        tx: &Transaction<'_, Self>,
        names: impl IntoIterator<Item = UserId>,
    ) {
        if tx.format >= Format::Two {
            names.into_iter().for_each(|name| self.names.learn(name));
        }
    }

    /// The configurations in force, oldest first.
    pub fn active(&self, now: Timestamp) -> impl DoubleEndedIterator<Item = &Configuration> {
        self.configurations.iter().filter(move |configuration| configuration.is_active(now))
    }

    pub(crate) fn configuration_mut(&mut self, id: ResourceId) -> Option<&mut Configuration> {
        self.configurations.iter_mut().find(|configuration| configuration.id() == id)
    }

    /// The bearer that downlinks take.
    pub fn bearer(&self) -> Option<&Bearer> {
        self.bearers.iter().rev().find(|bearer| bearer.is_open())
    }

    pub(crate) fn bearer_mut(&mut self) -> Option<&mut Bearer> {
        self.bearers.iter_mut().rev().find(|bearer| bearer.is_open())
    }

    /// The longest that a downlink may be, with any RDS header, if the device has been told.
    pub(crate) fn link_mtu(&self) -> Option<u16> {
        self.bearer()?.ue_limits().mtu
    }

    /// What is left of [`Device::link_mtu`] beside the RDS header, if the connection has one.
    pub(crate) fn payload_limit(&self, acknowledged: bool, ports: Option<Ports>) -> Option<u16> {
        let has_rds = self.bearer()?.rds.is_some();
        let header = if has_rds { Frame::header_length(acknowledged, ports) } else { 0 };
        Some(self.link_mtu()?.saturating_sub(header))
    }

    /// A configuration as its partner is to see it.
    ///
    /// Its Maximum Packet Size is no more than the device was told, which may be another
    /// configuration's (TS 23.682 clause 5.13.2, step 6).
    pub fn partner_view(&self, configuration: &Configuration) -> Configuration {
        let mut shown = configuration.clone();
        let size = &mut shown.terms.max_packet_size;
        // The longest header is that of an acknowledged frame with ports.
        *size = self.payload_limit(true, Ports::new(0, 0)).map_or(*size, |limit| limit.min(*size));
        shown
    }

    /// What the policies are told about a request that concerns one of the device's configurations.
    pub(crate) fn context(
        &self,
        tx: &Transaction<'_, impl Subject>,
        configuration: &Configuration,
    ) -> RequestContext {
        self.add_attributes(configuration.context(tx), configuration, tx.settings)
    }

    /// The configuration that a packet came through, even if it has ended.
    pub(crate) fn owner(&self, packet: &Packet) -> Option<&Configuration> {
        self.configurations
            .iter()
            .find(|configuration| packet.sender == Sender::Partner(configuration.id()))
    }
}

impl ConfigurationHolder for Device {
    fn configuration(
        &self,
        partner: &PartnerId,
        id: ResourceId,
        now: Timestamp,
    ) -> Result<&Configuration, Refusal> {
        self.active(now)
            .find(|configuration| configuration.id() == id && configuration.partner() == partner)
            .ok_or(NO_CONFIGURATION)
    }

    fn add_attributes(
        &self,
        context: RequestContext,
        configuration: &Configuration,
        settings: &Settings,
    ) -> RequestContext {
        facts::add(context, self, configuration, settings)
    }
}

impl Outboxes for Device {
    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox> {
        self.configuration_mut(resource).map(|configuration| &mut configuration.outbox)
    }
}
