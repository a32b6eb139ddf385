//! Everything that the SCEF knows of one subscriber.

use std::convert::Infallible;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::format::Format;
use crate::id::ResourceId;
use crate::identity::{Imsi, PartnerId};
use crate::is_default;
use crate::nidd::action::Action;
use crate::nidd::authorization::Apns;
use crate::nidd::buffer::{Buffer, Packet, Sender};
use crate::nidd::configuration::{self, Configuration, ConfigurationHolder};
use crate::nidd::connection::{self, Bearer};
use crate::nidd::event::Event;
use crate::nidd::mobile_terminated::{self, Reachability};
use crate::nidd::rate_control::Rates;
use crate::nidd::rds::Ports;
use crate::nidd::rds::frame::Frame;
use crate::nidd::reports::Reports;
use crate::nidd::trigger::{self, Trigger};
use crate::nidd::{interworking, ports, renewal};
use crate::outbox::{Outbox, Outboxes};
use crate::pieces::Division;
use crate::policy::RequestContext;
use crate::refusal::Refusal;
use crate::repeats::RecentRequests;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

/// How long a device stays known after its last configuration. Meanwhile its serving node is told
/// "no NIDD configuration", which says more than "user unknown".
const REMEMBERED_FOR: Duration = Duration::from_hours(24);

/// Longer than any grant takes to get from the HSS into a transaction.
const GRANT_TIME: Duration = Duration::from_mins(1);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    pub imsi: Imsi,
    /// Oldest first. One that has ended stays until its last notification has gone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub configurations: Vec<Configuration>,
    /// Oldest first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub bearers: Vec<Bearer>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reachability: Reachability,
    #[serde(default, skip_serializing_if = "is_default")]
    pub buffer: Buffer,
    #[serde(default, skip_serializing_if = "is_default")]
    pub trigger: Option<Trigger>,
    #[serde(default, skip_serializing_if = "Rates::is_unused")]
    pub rates: Rates,
    #[serde(default, skip_serializing_if = "Reports::is_empty")]
    pub reports: Reports,
    #[serde(default, skip_serializing_if = "is_default")]
    pub repeats: RecentRequests,
    /// The HSS's latest update and when it came, in case it has overtaken a grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) hss_update: Option<(Timestamp, Timestamp)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) apns: Apns,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) forget_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) division: Option<Division>,
}

impl Device {
    /// Whether "the User Identity exists in the SCEF", as TS 29.128 puts it.
    pub fn is_known(&self) -> bool {
        !self.configurations.is_empty() || self.forget_at.is_some()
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
        self.bearer()?.told().mtu
    }

    /// What is left of [`Device::link_mtu`] beside the RDS header, if the connection has one.
    pub(crate) fn payload_limit(&self, acknowledged: bool, ports: Option<Ports>) -> Option<u16> {
        let has_rds = self.bearer()?.rds.is_some();
        let header = if has_rds { Frame::header_length(acknowledged, ports) } else { 0 };
        Some(self.link_mtu()?.saturating_sub(header))
    }

    /// A configuration as its partner is to see it. Its Maximum Packet Size is no more than the
    /// device was told, which may be another configuration's (TS 23.682 clause 5.13.2, step 6).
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
        tx: &Transaction<'_, Self>,
        configuration: &Configuration,
    ) -> RequestContext {
        self.add_attributes(configuration.context(tx))
    }

    /// The configuration that a packet came through, even if it has ended.
    pub(crate) fn owner(&self, packet: &Packet) -> Option<&Configuration> {
        self.configurations.iter().find(|it| packet.sender == Sender::Partner(it.id()))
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
            .find(|found| found.id() == id && found.partner() == partner)
            .ok_or(Refusal::NotFound("NIDD configuration"))
    }

    /// Adds how the device is attached.
    fn add_attributes(&self, context: RequestContext) -> RequestContext {
        let access = self.bearer().map(|bearer| &bearer.access);
        context
            .with("rat-type", access.and_then(|access| access.rat_type))
            .with("visited-plmn", access.and_then(|access| access.visited_plmn.as_ref()))
    }
}

impl Subject for Device {
    type Id = Imsi;
    type Action = Action;
    type Write = Infallible;
    type Event = Event;

    fn empty(imsi: Imsi) -> Self {
        Self {
            imsi,
            configurations: Vec::new(),
            bearers: Vec::new(),
            reachability: Reachability::Reachable,
            buffer: Buffer::default(),
            trigger: None,
            rates: Rates::default(),
            reports: Reports::default(),
            repeats: RecentRequests::default(),
            hss_update: None,
            apns: Apns::default(),
            forget_at: None,
            division: None,
        }
    }

    fn catch_up(&mut self, tx: &mut Transaction<'_, Device>) {
        self.forget_at.take_if(|at| *at <= tx.now);
        self.hss_update.take_if(|(_, at)| *at + GRANT_TIME <= tx.now);
        self.repeats.catch_up(tx.now);
        self.apns.catch_up(tx);
        configuration::expire(self, tx);
        trigger::catch_up(self, tx);
        ports::catch_up(self, tx);
        mobile_terminated::catch_up(self, tx);
    }

    fn proceed(&mut self, tx: &mut Transaction<'_, Device>) {
        let was_in_use = !self.configurations.is_empty() || !self.bearers.is_empty();
        connection::proceed(self, tx);
        mobile_terminated::abandon_orphans(self, tx);
        mobile_terminated::proceed(self, tx);
        interworking::tidy(self, tx);
        self.reports.proceed(tx);

        let buffer = &self.buffer;
        self.configurations.retain_mut(|configuration| {
            if let Some(renewal) = renewal::proceed(configuration, tx.now, tx.settings) {
                tx.act(Action::Renew(renewal));
            }
            configuration.outbox.proceed(tx);
            if !configuration.is_active(tx.now) {
                configuration.outbox.outlive(tx);
            }
            configuration.is_active(tx.now)
                || !configuration.outbox.is_empty()
                || buffer.of(configuration.id()).next().is_some()
        });
        if was_in_use {
            self.forget_at = self.configurations.is_empty().then(|| tx.now + REMEMBERED_FOR);
        }
    }

    fn due(&self) -> Option<Timestamp> {
        let configurations = self.configurations.iter().map(Configuration::due);
        let bearers = self.bearers.iter().map(Bearer::due);
        let others = [
            self.reachability.due(),
            self.buffer.due(),
            self.trigger.as_ref().map(Trigger::due),
            self.reports.due(),
            self.hss_update.map(|(_, at)| at + GRANT_TIME),
            self.apns.due(&self.bearers),
            self.forget_at,
            // A visitor's record may hold nothing else.
            self.repeats.end().filter(|_| !self.is_known()),
        ];
        configurations.chain(bearers).chain(others).flatten().min()
    }

    fn is_vacant(&self) -> bool {
        let idle = self.bearers.is_empty() && self.buffer.is_empty() && self.reports.is_empty();
        idle && !self.is_known() && self.hss_update.is_none() && self.repeats.end().is_none()
    }

    fn format(&self) -> Format {
        let outboxes =
            self.configurations.iter().map(|configuration| configuration.outbox.format());
        outboxes.max().unwrap_or(Format::One)
    }
}

impl Outboxes for Device {
    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox> {
        self.configuration_mut(resource).map(|configuration| &mut configuration.outbox)
    }
}
