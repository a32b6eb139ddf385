//! What every transaction on a device or a group does before and after its procedure.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use super::action::{Action, GroupAction, GroupWrite, Renewal};
use super::event::Event;
use super::state::apns::Apns;
use super::state::bearer::Bearer;
use super::state::buffer::Buffer;
use super::state::configuration::Configuration;
use super::state::device::Device;
use super::state::group::Group;
use super::state::group_delivery::GroupDelivery;
use super::state::rate_control::Rates;
use super::state::reachability::Reachability;
use super::state::reports::Reports;
use super::state::trigger::Trigger;
use super::{
    configuration, connection, group, interworking, mobile_terminated, ports, renewal, trigger,
};
use crate::duplicates::RecentRequests;
use crate::format::Format;
use crate::id::ResourceId;
use crate::identity::Imsi;
use crate::retry::Retry;
use crate::time::{Timestamp, earliest};
use crate::transaction::{Subject, Transaction};

/// How long a device stays known after its last configuration. Meanwhile its serving node is told
/// "no NIDD configuration", which says more than "user unknown".
const REMEMBERED_FOR: Duration = Duration::from_hours(24);

/// How long an update from the HSS is remembered. That is longer than any grant takes to get from
/// the HSS into a transaction.
const GRANT_TIME: Duration = Duration::from_mins(1);

impl Subject for Device {
    type Id = Imsi;
    type Action = Action;
    type Write = Infallible;
    type Event = Event;

    fn empty(imsi: Imsi) -> Self {
        Self {
            imsi,
            names: Default::default(),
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
        mobile_terminated::fail_without_configuration(self, tx);
        mobile_terminated::proceed(self, tx);
        interworking::clean_up(self, tx);
        if let Some((report, lease)) = self.reports.start(tx) {
            tx.act(Action::Report(report, lease));
        }

        self.configurations.retain_mut(|configuration| {
            if let Some(renewal) = proceed_configuration(configuration, tx) {
                tx.act(Action::Renew(renewal));
            }
            // One that has ended stays until its last packet and notification have gone.
            configuration.is_active(tx.now)
                || !configuration.outbox.is_empty()
                || self.buffer.of(configuration.id()).next().is_some()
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

impl Subject for Group {
    type Id = ResourceId;
    type Action = GroupAction;
    type Write = GroupWrite;
    type Event = Event;

    fn empty(id: ResourceId) -> Self {
        Self {
            id,
            configuration: None,
            size: 0,
            deliveries: Vec::new(),
            tasks: VecDeque::new(),
            page: 0,
            retry: Retry::default(),
            deliveries_made: 0,
        }
    }

    fn catch_up(&mut self, tx: &mut Transaction<'_, Group>) {
        group::expire(self, tx);
    }

    fn proceed(&mut self, tx: &mut Transaction<'_, Group>) {
        let Some(configuration) = &mut self.configuration else { return };
        if let Some(renewal) = proceed_configuration(configuration, tx) {
            tx.act(GroupAction::Renew(renewal));
        }
        group::proceed(self, tx);
    }

    fn due(&self) -> Option<Timestamp> {
        earliest(self.configuration.as_ref().and_then(Configuration::due), self.retry.due())
    }

    fn is_vacant(&self) -> bool {
        self.configuration.is_none()
    }

    fn format(&self) -> Format {
        if self.deliveries.iter().all(GroupDelivery::is_inline) { Format::One } else { Format::Two }
    }
}

/// Sends a configuration's next notifications. Returns the request to make if its grant is due to
/// be renewed.
fn proceed_configuration(
    configuration: &mut Configuration,
    tx: &mut Transaction<'_, impl Subject<Event = Event>>,
) -> Option<Renewal> {
    let renewal = renewal::proceed(configuration, tx.now, tx.settings);
    configuration.outbox.proceed(tx);
    if !configuration.is_active(tx.now) {
        configuration.outbox.resource_ended(tx);
    }
    renewal
}
