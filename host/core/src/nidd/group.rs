//! NIDD for a group of UEs (TS 29.122 clauses 4.4.5.2.2 and 4.4.5.3.2).
//!
//! Each member gets a copy of the configuration (see [`membership`](super::membership)), so that
//! its packets take the ordinary procedures. The group keeps a queue of tasks, carries each to its
//! members a page at a time, and gathers their outcomes into one notification.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::buffer::{Downlink, Options};
use super::configuration::{self, Configuration, ConfigurationHolder, Patch};
use super::group_delivery::GroupDelivery;
use super::mobile_terminated;
use super::renewal::{self, Renewal};
use crate::api::Api;
use crate::format::Format;
use crate::id::{PacketId, RequestId, ResourceId};
use crate::identity::{Imsi, PartnerId, UserId};
use crate::lease::Lease;
use crate::network::{Answer, DeliveryStatus, Subscriber};
use crate::nidd::event::{ConfigurationStatus, Event};
use crate::outbox::{Outbox, Outboxes};
use crate::policy::Verb;
use crate::refusal::Refusal;
use crate::retry::Retry;
use crate::time::{Timestamp, earliest};
use crate::transaction::{Subject, Transaction, Write};

/// Members to a stored record, and to a turn of a task.
pub const PAGE: u32 = 128;

/// Tasks and deliveries that a group may have open.
const MAX_OPEN: usize = 32;

/// Far longer than a page of transactions takes, unless the store or a policy is slow.
const PAGE_TIME: Duration = Duration::from_secs(10);

/// A page that keeps running out of time is given twice as long, up to this many times.
const PAGE_TIME_DOUBLINGS: u32 = 4;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub imsi: Imsi,
    pub name: UserId,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    pub id: ResourceId,
    configuration: Option<Configuration>,
    size: u32,
    pub deliveries: Vec<GroupDelivery>,
    /// With the request that each is for.
    tasks: VecDeque<(RequestId, Task)>,
    /// Where the first task has got to.
    page: u32,
    #[serde(rename = "errand")]
    retry: Retry,
    deliveries_made: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    Enrol,
    /// Bring the members' copies up to date.
    Update,
    /// `number` lets a member tell a repeat, after a crash, from a new packet.
    Deliver {
        packet: PacketId,
        number: u64,
        options: Options,
    },
    /// Every member's outcome is in, and the notification needs their names.
    #[serde(rename = "conclude")]
    Notify(PacketId),
}

/// What a [`Task::Notify`] reads for each member.
#[derive(Clone, Debug)]
pub struct MemberOutcome {
    pub name: UserId,
    /// From the outcome's own record, if it has one.
    pub status: Option<DeliveryStatus>,
}

/// One page's share of a task.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupTask {
    pub request: RequestId,
    pub task: Task,
    pub page: u32,
    /// The number of members in the whole group.
    pub size: u32,
    pub configuration: Configuration,
    pub lease: Lease,
}

/// Work that starts once a transaction on a group is on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupAction {
    /// Carries a task to one page of members.
    Run(Box<GroupTask>),
    /// Asks the HSS to renew the group's grant.
    Renew(Renewal),
    /// Tells a request that its task has reached every member.
    Done(RequestId),
}

/// A change to the records that are kept beside a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupWrite {
    /// A page of members, by its number. `None` deletes it.
    Members(u32, Option<Vec<Member>>),
    /// Has the store take and count the members' outcomes of a delivery. Format 2.
    OpenTally {
        /// The delivery.
        packet: PacketId,
        /// How many outcomes are expected.
        members: u32,
    },
    /// Deletes those outcomes, and takes no more.
    CloseTally {
        /// The delivery.
        packet: PacketId,
        /// How many outcomes there may be.
        members: u32,
    },
}

impl Group {
    pub fn pages(&self) -> u32 {
        self.size.div_ceil(PAGE)
    }

    fn delivery(&mut self, packet: PacketId) -> Option<&mut GroupDelivery> {
        self.deliveries.iter_mut().find(|delivery| delivery.id == packet)
    }

    fn check_room(&self) -> Result<(), Refusal> {
        match self.tasks.len().max(self.deliveries.len()) < MAX_OPEN {
            true => Ok(()),
            false => Err(Refusal::Full { what: "open requests for one group", limit: MAX_OPEN }),
        }
    }
}

impl ConfigurationHolder for Group {
    fn configuration(
        &self,
        partner: &PartnerId,
        id: ResourceId,
        now: Timestamp,
    ) -> Result<&Configuration, Refusal> {
        let ours =
            |it: &&Configuration| it.id() == id && it.partner() == partner && it.is_active(now);
        self.configuration.as_ref().filter(ours).ok_or(Refusal::NotFound("NIDD configuration"))
    }
}

/// The HSS has named the members. An [`GroupAction::Done`] tells when they all have the configuration.
pub fn create(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    mut configuration: Configuration,
    authorized_until: Option<Timestamp>,
    subscribers: &[Subscriber],
) -> Result<(), Refusal> {
    let mut members: Vec<_> = (subscribers.iter())
        .filter_map(|it| Some(Member { imsi: it.imsi.clone(), name: it.name()? }))
        .collect();
    members.sort_by(|a, b| a.imsi.cmp(&b.imsi));
    members.dedup_by(|a, b| a.imsi == b.imsi);
    if members.is_empty() {
        return Err(Refusal::Hss(crate::network::Failure::UserUnknown));
    }
    configuration.begin(tx, authorized_until)?;
    for (page, members) in (0..).zip(members.chunks(PAGE as usize)) {
        tx.write(Write::Own(GroupWrite::Members(page, Some(members.to_vec()))));
    }
    (group.size, group.configuration) =
        (members.len().try_into().unwrap_or(u32::MAX), Some(configuration));
    group.tasks.push_back((tx.request, Task::Enrol));
    Ok(())
}

pub fn modify(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    patch: Patch,
    authorized_until: Option<Timestamp>,
) -> Result<(), Refusal> {
    group.check_room()?;
    let configuration =
        group.configuration.as_mut().ok_or(Refusal::NotFound("NIDD configuration"))?;
    configuration.apply(tx, patch, authorized_until)?;
    group.tasks.push_back((tx.request, Task::Update));
    Ok(())
}

/// The HSS's answer to a [`Renewal`] for the group: the end that it has granted.
pub fn renewed(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    renewal: &Renewal,
    granted: Answer<Option<Timestamp>>,
) {
    let Some(configuration) = &mut group.configuration else { return };
    // An update that has yet to begin will carry the new end too.
    let is_queued = group.tasks.iter().skip(1).any(|(_, task)| *task == Task::Update);
    if renewal.conclude(configuration, tx.now, granted) && !is_queued {
        group.tasks.push_back((tx.request, Task::Update));
    }
    group.catch_up(tx);
}

pub fn delete(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    partner: &PartnerId,
) -> Result<(), Refusal> {
    configuration::open(group, tx, partner, group.id, Verb::Delete)?;
    withdraw(group, tx);
    Ok(())
}

/// Ends the configuration, for the group and then for each member.
pub fn withdraw(group: &mut Group, tx: &mut Transaction<'_, Group>) {
    let Some(configuration) =
        group.configuration.as_mut().filter(|it| it.status == ConfigurationStatus::Active)
    else {
        return;
    };
    // Members end by themselves when the time runs out, and tell the partner so.
    if configuration.is_active(tx.now) {
        group.tasks.push_back((tx.request, Task::Update));
    }
    configuration.status = ConfigurationStatus::Terminated;
    tx.unlist(Api::Nidd, configuration.partner(), group.id);
}

/// Meters are charged for each member, as its turn comes.
pub fn submit(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    partner: &PartnerId,
    downlink: Downlink,
) -> Result<(), Refusal> {
    let Downlink { data, options } = downlink;
    let configuration = configuration::open(group, tx, partner, group.id, Verb::Downlink)?;
    mobile_terminated::check_packet(configuration, data.len(), &options)?;
    configuration.outbox.check_room(tx)?;
    group.check_room()?;
    let packet = tx.request.into();
    tx.write(Write::Payload(packet, Some(data)));
    group.deliveries_made += 1;
    let delivery = GroupDelivery::new(packet, options, group.size, tx.format);
    if !delivery.is_inline() {
        tx.write(Write::Own(GroupWrite::OpenTally { packet, members: group.size }));
    }
    group.deliveries.push(delivery);
    group
        .tasks
        .push_back((tx.request, Task::Deliver { packet, number: group.deliveries_made, options }));
    Ok(())
}

/// One member's outcome of a delivery that was begun in format 1. Only the first counts.
pub fn tally(group: &mut Group, packet: PacketId, member: u32, status: DeliveryStatus) {
    if group.delivery(packet).is_some_and(|delivery| delivery.keep_inline(member, status)) {
        group.tasks.push_back((packet.into(), Task::Notify(packet)));
    }
}

/// The store has an outcome for every member. The group may hear of that more than once.
pub fn counted(group: &mut Group, packet: PacketId) {
    if group.delivery(packet).is_some_and(GroupDelivery::mark_counted) {
        group.tasks.push_back((packet.into(), Task::Notify(packet)));
    }
}

/// A [`GroupTask`] is done. `members` are all of them, and are needed only for [`Task::Notify`].
pub fn advance(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    work: &GroupTask,
    members: &[MemberOutcome],
) {
    if !group.retry.holds(work.lease) {
        return;
    }
    group.retry.succeeded();
    group.page += 1;
    if let Task::Notify(packet) = work.task {
        conclude(group, tx, packet, members);
    } else if group.page < group.pages() {
        return;
    }
    (_, group.page) = (group.tasks.pop_front(), 0);
    tx.act(GroupAction::Done(work.request));
}

fn conclude(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    packet: PacketId,
    members: &[MemberOutcome],
) {
    let Some(place) = group.deliveries.iter().position(|delivery| delivery.id == packet) else {
        return;
    };
    let delivery = group.deliveries.remove(place);
    let result = |(index, member): (usize, &MemberOutcome)| {
        let status = member.status.or_else(|| delivery.inline_outcome(index));
        (member.name.clone(), status.unwrap_or(DeliveryStatus::Failure))
    };
    let results = members.iter().enumerate().map(result).collect();
    if !delivery.is_inline() {
        tx.write(Write::Own(GroupWrite::CloseTally { packet, members: group.size }));
    }
    tx.write(Write::Payload(packet, None));
    if let Some(configuration) = &mut group.configuration {
        configuration.outbox.push(tx, Event::GroupDelivery { packet, results });
    }
}

impl Subject for Group {
    type Id = ResourceId;
    type Action = GroupAction;
    type Write = GroupWrite;
    type Event = Event;

    fn empty(id: ResourceId) -> Self {
        let (deliveries, tasks, retry) = Default::default();
        Self {
            id,
            configuration: None,
            size: 0,
            deliveries,
            tasks,
            page: 0,
            retry,
            deliveries_made: 0,
        }
    }

    fn catch_up(&mut self, tx: &mut Transaction<'_, Group>) {
        if self.configuration.as_ref().is_some_and(|it| !it.is_active(tx.now)) {
            withdraw(self, tx);
        }
    }

    fn proceed(&mut self, tx: &mut Transaction<'_, Group>) {
        let Some(configuration) = &mut self.configuration else { return };
        if let Some(renewal) = renewal::proceed(configuration, tx.now, tx.settings) {
            tx.act(GroupAction::Renew(renewal));
        }
        configuration.outbox.proceed(tx);
        if !configuration.is_active(tx.now) {
            configuration.outbox.outlive(tx);
        }
        if let Some(&(request, task)) = self.tasks.front() {
            let time = PAGE_TIME * 2_u32.pow(self.retry.failures().min(PAGE_TIME_DOUBLINGS));
            if let Some(lease) = self.retry.start(tx, time) {
                let work = GroupTask {
                    request,
                    task,
                    page: self.page,
                    size: self.size,
                    configuration: configuration.clone(),
                    lease,
                };
                tx.act(GroupAction::Run(Box::new(work)));
            }
        } else if !configuration.is_active(tx.now)
            && configuration.outbox.is_empty()
            && self.deliveries.is_empty()
        {
            (0..self.pages())
                .for_each(|page| tx.write(Write::Own(GroupWrite::Members(page, None))));
            self.configuration = None;
        }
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

impl Outboxes for Group {
    fn outbox(&mut self, _: ResourceId) -> Option<&mut Outbox> {
        self.configuration.as_mut().map(|configuration| &mut configuration.outbox)
    }
}
