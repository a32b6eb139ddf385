//! A group's tasks, as they are applied to one member. Each is safe to repeat.

use bytes::Bytes;

use super::action::GroupTask;
use super::event::ConfigurationStatus;
use super::state::buffer::Downlink;
use super::state::configuration::Configuration;
pub use super::state::configuration::Membership;
use super::state::device::Device;
use super::state::group::{Member, Task};
use super::{configuration, mobile_terminated};
use crate::id::ResourceId;
use crate::identity::UserId;
use crate::time::earliest;
use crate::transaction::Transaction;

/// What came of applying a task to a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskOutcome {
    /// The task has taken effect, now or earlier.
    Applied,
    /// The device does not have the configuration, so no outcome will come from it.
    Absent,
    /// The task's lease has run out, so nothing was done. Later tasks may have reached the member,
    /// and must not be undone.
    LeaseExpired,
}

/// Applies a group's task to its member number `index`. `data` is the payload of a
/// [`Task::Deliver`].
pub fn apply_task(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    run: &GroupTask,
    index: u32,
    member: &Member,
    data: &Bytes,
) -> TaskOutcome {
    if run.lease.expiry() <= tx.now {
        return TaskOutcome::LeaseExpired;
    }

    let group = &run.configuration;
    let id = group.id();
    let has_room = configuration::check_room(device, tx, group.partner()).is_ok();
    match (run.task, device.configuration_mut(id)) {
        (Task::Enrol, None) if has_room && group.is_active(tx.now) => {
            device.learn_names(tx, member.other_name.iter().chain([&member.name]).cloned());
            device.configurations.push(new_copy(group, index, &member.name));
        }
        (_, None) => return TaskOutcome::Absent,
        (Task::Update, Some(copy))
            if copy.is_active(tx.now) && group.status == ConfigurationStatus::Active =>
        {
            update_copy(copy, group);
            configuration::expire(device, tx);
        }
        (Task::Update, Some(_)) => configuration::withdraw(device, tx, id),
        (Task::Deliver { number, options, .. }, Some(copy)) => {
            if let Some(membership) = &mut copy.membership
                && membership.last_delivery < number
            {
                membership.last_delivery = number;
                let downlink = Downlink { data: data.clone(), options };
                mobile_terminated::submit_unattended(device, tx, group.partner(), id, downlink);
            }
        }
        (Task::Enrol | Task::Notify(_), Some(_)) => {}
    }
    TaskOutcome::Applied
}

/// A member's copy of its group's configuration.
fn new_copy(group: &Configuration, index: u32, name: &UserId) -> Configuration {
    let membership = Membership {
        index,
        name: name.clone(),
        last_delivery: 0,
        group_until: group.authorized_until,
    };
    Configuration {
        membership: Some(membership),
        outbox: group.outbox.for_member(index),
        ..group.clone()
    }
}

/// Brings a member's copy up to date with its group's configuration.
fn update_copy(copy: &mut Configuration, group: &Configuration) {
    // The HSS may have shortened this one member's grant. That still holds unless the NIDD Duration
    // has changed, since the HSS was then asked again.
    let has_own_grant = copy.authorized_until != copy.group_until();
    let own_end =
        copy.authorized_until.filter(|_| has_own_grant && copy.duration == group.duration);
    copy.duration = group.duration;
    copy.authorized_until = earliest(own_end, group.authorized_until);
    if let Some(membership) = &mut copy.membership {
        membership.group_until = group.authorized_until;
    }

    copy.terms = group.terms;
    copy.preference = group.preference;
    copy.rds = group.rds.clone();
    copy.outbox.redirect(group.outbox.callback().clone());
}

/// Ends the device's copy of the configuration, because the HSS no longer lists it among the
/// members of `group`.
pub fn remove(device: &mut Device, tx: &mut Transaction<'_, Device>, group: ResourceId) {
    if let Some(copy) = device.configuration_mut(group).filter(|copy| copy.is_active(tx.now)) {
        copy.authorized_until = Some(tx.now);
        configuration::expire(device, tx);
    }
}
