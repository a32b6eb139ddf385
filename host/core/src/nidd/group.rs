//! NIDD for a group of UEs (TS 29.122 clauses 4.4.5.2.2 and 4.4.5.3.2).
//!
//! Each member gets a copy of the configuration (see [`membership`](super::membership)), so that
//! its packets take the ordinary procedures. The group keeps a queue of tasks, carries each to its
//! members a page at a time, and gathers their outcomes into one notification.

use std::time::Duration;

use super::action::Renewal;
pub use super::action::{GroupAction, GroupTask, GroupWrite};
use super::event::{ConfigurationStatus, Event};
use super::state::buffer::{Downlink, payload_size};
use super::state::configuration::{Configuration, NO_CONFIGURATION, Patch};
pub use super::state::group::{Group, Member, PAGE, Task};
use super::state::group_delivery::GroupDelivery;
use super::{access, mobile_terminated};
use crate::api::Api;
use crate::id::PacketId;
use crate::identity::{PartnerId, UserId};
use crate::network::{Answer, DeliveryStatus, Failure, Subscriber};
use crate::policy::Verb;
use crate::refusal::Refusal;
use crate::time::Timestamp;
use crate::transaction::{Transaction, Write};

/// The time that a task has for one page. That is far longer than a page's transactions take,
/// unless the store or a policy is slow.
const PAGE_TIME: Duration = Duration::from_secs(10);

/// A page that keeps running out of time is given twice as long, up to this many times.
const PAGE_TIME_DOUBLINGS: u32 = 4;

/// What a [`Task::Notify`] reads for each member.
#[derive(Clone, Debug)]
pub struct MemberOutcome {
    /// The name by which the partner is told of the member.
    pub name: UserId,
    /// The member's outcome, if that has a record of its own.
    pub status: Option<DeliveryStatus>,
}

/// Creates a group of the `subscribers` that the HSS has named. A [`GroupAction::Done`] follows
/// when they all have the configuration.
pub fn create(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    mut configuration: Configuration,
    authorized_until: Option<Timestamp>,
    subscribers: &[Subscriber],
) -> Result<(), Refusal> {
    let to_member = |subscriber: &Subscriber| {
        let mut names = subscriber.names();
        Some(Member {
            imsi: subscriber.imsi.clone(),
            name: names.next()?,
            other_name: names.next(),
        })
    };
    let mut members: Vec<_> = subscribers.iter().filter_map(to_member).collect();
    members.sort_by(|a, b| a.imsi.cmp(&b.imsi));
    members.dedup_by(|a, b| a.imsi == b.imsi);
    if members.is_empty() {
        return Err(Refusal::Hss(Failure::UserUnknown));
    }

    configuration.begin(tx, authorized_until)?;
    for (page, members) in (0..).zip(members.chunks(PAGE as usize)) {
        tx.write(Write::Own(GroupWrite::Members(page, Some(members.to_vec()))));
    }
    group.size = members.len().try_into().unwrap_or(u32::MAX);
    group.configuration = Some(configuration);
    group.tasks.push_back((tx.request, Task::Enrol));
    Ok(())
}

/// Applies a patch that [`authorize_patch`](super::configuration::authorize_patch) has granted, and
/// queues it for the members.
pub fn modify(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    patch: Patch,
    authorized_until: Option<Timestamp>,
) -> Result<(), Refusal> {
    group.check_room()?;
    let configuration = group.configuration.as_mut().ok_or(NO_CONFIGURATION)?;
    configuration.apply(tx, patch, authorized_until)?;
    group.tasks.push_back((tx.request, Task::Update));
    Ok(())
}

/// Takes in the HSS's answer to a [`Renewal`] for the group, which is the end that it has granted.
pub fn renewed(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    renewal: &Renewal,
    granted: Answer<Option<Timestamp>>,
) {
    let Some(configuration) = &mut group.configuration else { return };
    // An update that has yet to begin will carry the new end too.
    let is_queued = group.tasks.iter().skip(1).any(|(_, task)| *task == Task::Update);
    if renewal.apply(configuration, tx.now, granted) && !is_queued {
        group.tasks.push_back((tx.request, Task::Update));
    }
    expire(group, tx);
}

/// Deletes the group's configuration at its partner's request.
pub fn delete(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    partner: &PartnerId,
) -> Result<(), Refusal> {
    access::open(group, tx, partner, group.id, Verb::Delete)?;
    withdraw(group, tx);
    Ok(())
}

/// Ends the configuration, for the group and then for each member.
pub fn withdraw(group: &mut Group, tx: &mut Transaction<'_, Group>) {
    let Some(configuration) = &mut group.configuration else { return };
    if configuration.status != ConfigurationStatus::Active {
        return;
    }

    // Members end by themselves when the time runs out, and tell the partner so.
    if configuration.is_active(tx.now) {
        group.tasks.push_back((tx.request, Task::Update));
    }
    configuration.status = ConfigurationStatus::Terminated;
    tx.unlist(Api::Nidd, configuration.partner(), group.id);
}

/// Queues a downlink for every member. Meters are charged for each member when the packet reaches
/// it.
pub fn submit(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    partner: &PartnerId,
    downlink: Downlink,
) -> Result<(), Refusal> {
    let Downlink { data, options } = downlink;
    let size = Some(payload_size(&data));
    let configuration =
        access::open_for_packet(group, tx, partner, group.id, Verb::Downlink, size)?;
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
    let task = Task::Deliver { packet, number: group.deliveries_made, options };
    group.tasks.push_back((tx.request, task));
    Ok(())
}

/// Records one member's outcome of a delivery that was begun in format 1. Only its first counts.
pub fn tally(group: &mut Group, packet: PacketId, member: u32, status: DeliveryStatus) {
    if group.delivery_mut(packet).is_some_and(|delivery| delivery.record_inline(member, status)) {
        group.tasks.push_back((packet.into(), Task::Notify(packet)));
    }
}

/// Records that the store has an outcome for every member. It is safe to repeat.
pub fn counted(group: &mut Group, packet: PacketId) {
    if group.delivery_mut(packet).is_some_and(GroupDelivery::mark_counted) {
        group.tasks.push_back((packet.into(), Task::Notify(packet)));
    }
}

/// Moves on after a [`GroupTask`] has finished its page. `members` is the whole group, and is
/// needed only for [`Task::Notify`].
pub fn advance(
    group: &mut Group,
    tx: &mut Transaction<'_, Group>,
    run: &GroupTask,
    members: &[MemberOutcome],
) {
    if !group.retry.holds(run.lease) {
        return;
    }
    group.retry.succeeded();
    group.page += 1;
    if let Task::Notify(packet) = run.task {
        notify(group, tx, packet, members);
    } else if group.page < group.pages() {
        return;
    }

    group.tasks.pop_front();
    group.page = 0;
    tx.act(GroupAction::Done(run.request));
}

/// Queues the one notification of a delivery's outcomes, and deletes the delivery.
fn notify(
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

/// Ends the group's configuration if its NIDD Duration or its grant has run out.
pub(crate) fn expire(group: &mut Group, tx: &mut Transaction<'_, Group>) {
    if group.configuration.as_ref().is_some_and(|configuration| !configuration.is_active(tx.now)) {
        withdraw(group, tx);
    }
}

/// Starts the next page of the first task. With no tasks, it deletes a group that has ended and has
/// nothing left to notify.
pub(crate) fn proceed(group: &mut Group, tx: &mut Transaction<'_, Group>) {
    let Some(configuration) = &group.configuration else { return };
    if let Some(&(request, task)) = group.tasks.front() {
        let time = PAGE_TIME * 2_u32.pow(group.retry.failures().min(PAGE_TIME_DOUBLINGS));
        if let Some(lease) = group.retry.start(tx, time) {
            let run = GroupTask {
                request,
                task,
                page: group.page,
                size: group.size,
                configuration: configuration.clone(),
                lease,
            };
            tx.act(GroupAction::Run(Box::new(run)));
        }
    } else if !configuration.is_active(tx.now)
        && configuration.outbox.is_empty()
        && group.deliveries.is_empty()
    {
        for page in 0..group.pages() {
            tx.write(Write::Own(GroupWrite::Members(page, None)));
        }
        group.configuration = None;
    }
}
