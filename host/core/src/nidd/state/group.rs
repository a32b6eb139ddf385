//! A group of UEs that share a NIDD configuration, and its queue of tasks.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::buffer::Options;
use super::configuration::{Configuration, ConfigurationHolder, NO_CONFIGURATION};
use super::group_delivery::GroupDelivery;
use crate::id::{PacketId, RequestId, ResourceId};
use crate::identity::{Imsi, PartnerId, UserId};
use crate::outbox::{Outbox, Outboxes};
use crate::refusal::Refusal;
use crate::retry::Retry;
use crate::time::Timestamp;

/// How many members are stored in one record, and served by one run of a task.
pub const PAGE: u32 = 128;

/// How many tasks, and how many deliveries, a group may have open.
const MAX_OPEN: usize = 32;

/// One device of a group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// The subscriber.
    pub imsi: Imsi,
    /// The name by which the partner is told of it.
    pub name: UserId,
    /// Its MSISDN, if it has one besides that name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub other_name: Option<UserId>,
}

/// A group's NIDD configuration, and the work that has yet to reach its members. The members are
/// stored beside it, in pages.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    /// The id of the configuration.
    pub id: ResourceId,
    pub(crate) configuration: Option<Configuration>,
    /// The number of members.
    pub(crate) size: u32,
    /// The downlinks whose notifications have yet to be queued.
    pub deliveries: Vec<GroupDelivery>,
    /// The tasks in order, each with the request that it is for.
    pub(crate) tasks: VecDeque<(RequestId, Task)>,
    /// The page of members that the first task has got to.
    pub(crate) page: u32,
    #[serde(rename = "errand")]
    pub(crate) retry: Retry,
    /// How many downlinks the group has been sent. It numbers them.
    pub(crate) deliveries_made: u64,
}

/// Something to be done for every member of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    /// Gives each member a copy of the configuration.
    Enrol,
    /// Brings the members' copies up to date.
    Update,
    /// Submits a downlink to each member.
    Deliver {
        /// The downlink.
        packet: PacketId,
        /// Its place among the group's downlinks. After a crash, that lets a member tell a repeat
        /// from a new packet.
        number: u64,
        /// How it is to be delivered.
        options: Options,
    },
    /// Notifies the partner of a downlink's outcomes, once all are in. It is a task because the
    /// notification needs the members' names.
    #[serde(rename = "conclude")]
    Notify(PacketId),
}

impl Group {
    /// How many pages its members fill.
    pub fn pages(&self) -> u32 {
        self.size.div_ceil(PAGE)
    }

    pub(crate) fn delivery_mut(&mut self, packet: PacketId) -> Option<&mut GroupDelivery> {
        self.deliveries.iter_mut().find(|delivery| delivery.id == packet)
    }

    pub(crate) fn check_room(&self) -> Result<(), Refusal> {
        if self.tasks.len().max(self.deliveries.len()) >= MAX_OPEN {
            return Err(Refusal::Full { what: "open requests for one group", limit: MAX_OPEN });
        }
        Ok(())
    }
}

impl ConfigurationHolder for Group {
    fn configuration(
        &self,
        partner: &PartnerId,
        id: ResourceId,
        now: Timestamp,
    ) -> Result<&Configuration, Refusal> {
        self.configuration
            .as_ref()
            .filter(|configuration| configuration.id() == id && configuration.partner() == partner)
            .filter(|configuration| configuration.is_active(now))
            .ok_or(NO_CONFIGURATION)
    }
}

impl Outboxes for Group {
    fn outbox(&mut self, _: ResourceId) -> Option<&mut Outbox> {
        self.configuration.as_mut().map(|configuration| &mut configuration.outbox)
    }
}
