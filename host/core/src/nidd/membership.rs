//! A group's task, as one member sees it. Each is safe to repeat.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::buffer::Downlink;
use super::configuration::{self, Configuration};
use super::group::{GroupTask, Task};
use super::mobile_terminated;
use crate::id::ResourceId;
use crate::identity::UserId;
use crate::nidd::device::Device;
use crate::nidd::event::ConfigurationStatus;
use crate::time::{Timestamp, earliest};
use crate::transaction::Transaction;

/// What makes a configuration a member's copy of its group's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    pub index: u32,
    pub name: UserId,
    /// The number of the last group packet that it took.
    last_delivery: u64,
    /// The end of the group's authorization, which no member's may outlast.
    pub(crate) group_until: Option<Timestamp>,
}

/// What came of bringing a task to a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskOutcome {
    Applied,
    /// The device does not have the configuration, so no outcome will come from it.
    Absent,
    /// The turn's lease has run out. Later tasks may have reached the member, and must not be undone.
    LeaseExpired,
}

/// `data` is the payload of a [`Task::Deliver`].
pub fn apply_task(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    work: &GroupTask,
    index: u32,
    name: &UserId,
    data: &Bytes,
) -> TaskOutcome {
    if work.lease.expiry() <= tx.now {
        return TaskOutcome::LeaseExpired;
    }
    let group = &work.configuration;
    let (id, has_room) =
        (group.id(), configuration::check_room(device, tx, group.partner()).is_ok());
    match (work.task, device.configuration_mut(id)) {
        (Task::Enrol, None) if has_room && group.is_active(tx.now) => {
            let membership = Some(Membership {
                index,
                name: name.clone(),
                last_delivery: 0,
                group_until: group.authorized_until,
            });
            device.configurations.push(Configuration {
                membership,
                outbox: group.outbox.for_member(index),
                ..group.clone()
            });
        }
        (_, None) => return TaskOutcome::Absent,
        (Task::Update, Some(copy))
            if copy.is_active(tx.now) && group.status == ConfigurationStatus::Active =>
        {
            // The HSS may have shortened this one member's grant. That stands unless the NIDD
            // Duration has changed, for which it was asked again.
            let is_own = copy.authorized_until != copy.group_until();
            let own = copy.authorized_until.filter(|_| is_own && copy.duration == group.duration);
            copy.duration = group.duration;
            copy.authorized_until = earliest(own, group.authorized_until);
            copy.membership.iter_mut().for_each(|it| it.group_until = group.authorized_until);
            (copy.terms, copy.preference, copy.rds) =
                (group.terms, group.preference, group.rds.clone());
            copy.outbox.redirect(group.outbox.callback().clone());
            configuration::expire(device, tx);
        }
        (Task::Update, Some(_)) => configuration::withdraw(device, tx, id),
        (
            Task::Deliver { number, options, .. },
            Some(Configuration { membership: Some(membership), .. }),
        ) if membership.last_delivery < number => {
            membership.last_delivery = number;
            mobile_terminated::submit_unattended(
                device,
                tx,
                group.partner(),
                id,
                Downlink { data: data.clone(), options },
            );
        }
        _ => {}
    }
    TaskOutcome::Applied
}

/// The HSS no longer lists the device among the members of `group`.
pub fn remove(device: &mut Device, tx: &mut Transaction<'_, Device>, group: ResourceId) {
    if let Some(copy) = device.configuration_mut(group).filter(|copy| copy.is_active(tx.now)) {
        copy.authorized_until = Some(tx.now);
        configuration::expire(device, tx);
    }
}
