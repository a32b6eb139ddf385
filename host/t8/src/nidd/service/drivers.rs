//! Tells the engine about NIDD's two kinds of subject: devices and groups.

use std::convert::Infallible;
use std::sync::Arc;

use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::{Imsi, PartnerId};
use scef_core::nidd::action::Action;
use scef_core::nidd::device::Device;
use scef_core::nidd::event::Event;
use scef_core::nidd::group::{Group, GroupAction, GroupWrite};
use scef_core::notification::Notification;
use scef_core::refusal::Refusal;
use scef_core::transaction::Effects;
use scef_engine::{Driver, Engine, Rules};
use scef_store::{Commit, Key, StoreError, Table};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::cluster::ClusterMessage;
use super::tally::Tally;
use super::{Nidd, Shared, counts, names};
use crate::nidd::{bodies, links};

/// Says which device or group holds a configuration.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::nidd) enum Owner {
    Device(Imsi),
    Group(ResourceId),
}

impl Owner {
    pub(in crate::nidd) fn key(&self) -> Key {
        match self {
            Self::Device(imsi) => Devices::key(imsi),
            Self::Group(id) => Groups::key(id),
        }
    }

    pub(super) fn device(&self) -> Option<&Imsi> {
        match self {
            Self::Device(imsi) => Some(imsi),
            Self::Group(_) => None,
        }
    }

    pub(super) fn group(&self) -> Option<&ResourceId> {
        match self {
            Self::Device(_) => None,
            Self::Group(id) => Some(id),
        }
    }

    /// The device, for an operation that TS 29.122 does not allow on a group.
    pub(super) fn into_device(self) -> Result<Imsi, Refusal> {
        match self {
            Self::Device(imsi) => Ok(imsi),
            Self::Group(_) => Err(Refusal::Prohibited("this cannot be done for a group")),
        }
    }
}

/// The driver of devices.
#[derive(Clone)]
pub(super) struct Devices {
    pub shared: Arc<Shared>,
}

impl Driver for Devices {
    type Subject = Device;
    type Owner = Owner;

    const TABLE: Table = Table::Device;

    fn name(imsi: &Imsi) -> String {
        imsi.to_string()
    }

    fn parse_name(name: &str) -> Option<Imsi> {
        name.parse().ok()
    }

    fn owner(imsi: &Imsi) -> Owner {
        Owner::Device(imsi.clone())
    }

    fn write(_: &Imsi, write: &Infallible, _: &mut Commit) -> Result<(), StoreError> {
        match *write {}
    }

    fn update_indexes(
        before: Option<&Device>,
        after: &Device,
        commit: &mut Commit,
    ) -> Result<(), StoreError> {
        names::update_index(before, after, commit)
    }

    fn perform(&self, engine: &Engine, imsi: &Imsi, cause: RequestId, action: Action) {
        let nidd = Nidd { engine: engine.clone(), shared: self.shared.clone() };
        nidd.perform_for_device(engine, imsi, cause, action);
    }

    fn resource_path(partner: &PartnerId, configuration: ResourceId) -> String {
        links::configuration_path(partner, configuration)
    }

    fn notification_body(configuration_url: &str, event: &Event) -> Value {
        bodies::notification(configuration_url, event)
    }

    fn subscriber(imsi: &Imsi) -> Option<Imsi> {
        Some(imsi.clone())
    }

    fn pinned_rules(&self, request: RequestId) -> Option<Rules> {
        self.shared.submitters.context(request).flatten()
    }

    fn count(effects: &Effects<Device>) {
        counts::answered_downlinks(&effects.actions);
        counts::notified_downlinks(&effects.writes);
    }

    /// Answers the serving node that waits to hear how its uplink went. The outcome has been
    /// committed, so what the node is told has been billed, or can still be withdrawn.
    fn attempt_ended(&self, engine: &Engine, notification: &Notification<Event>, is_refused: bool) {
        let age = engine.clock().now().since(notification.queued_at);
        let is_uplink =
            matches!(notification.event, Event::Uplink { .. } | Event::UnknownPorts { .. });
        if is_refused {
            self.shared.announce(ClusterMessage::Refused(notification.request));
        } else if is_uplink && age <= engine.settings().uplink_wait {
            self.shared.announce(ClusterMessage::Done(notification.request));
        }
    }
}

/// The driver of groups.
#[derive(Clone)]
pub(super) struct Groups {
    pub shared: Arc<Shared>,
}

impl Groups {
    /// The key of one page of a group's members.
    pub(super) fn members_key(id: ResourceId, page: u32) -> Key {
        Key::new(Table::Members).owner(&Self::key(&id)).number(page.into())
    }
}

impl Driver for Groups {
    type Subject = Group;
    type Owner = Owner;

    const TABLE: Table = Table::Group;

    fn name(id: &ResourceId) -> String {
        id.to_string()
    }

    fn parse_name(name: &str) -> Option<ResourceId> {
        name.parse().ok()
    }

    fn owner(id: &ResourceId) -> Owner {
        Owner::Group(*id)
    }

    fn write(id: &ResourceId, write: &GroupWrite, commit: &mut Commit) -> Result<(), StoreError> {
        match *write {
            GroupWrite::Members(page, ref members) => {
                commit.set(Self::members_key(*id, page), members.as_ref())
            }
            GroupWrite::OpenTally { packet, members } => {
                Tally::new(&Self::key(id), packet).open(commit, members)
            }
            GroupWrite::CloseTally { packet, members } => {
                Tally::new(&Self::key(id), packet).close(commit, members);
                Ok(())
            }
        }
    }

    fn perform(&self, engine: &Engine, id: &ResourceId, _: RequestId, action: GroupAction) {
        let nidd = Nidd { engine: engine.clone(), shared: self.shared.clone() };
        nidd.perform_for_group(engine, *id, action);
    }

    fn resource_path(partner: &PartnerId, configuration: ResourceId) -> String {
        links::configuration_path(partner, configuration)
    }

    fn notification_body(configuration_url: &str, event: &Event) -> Value {
        bodies::notification(configuration_url, event)
    }

    fn count(effects: &Effects<Group>) {
        counts::notified_downlinks(&effects.writes);
    }
}
