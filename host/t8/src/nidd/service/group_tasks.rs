//! Running a group's tasks on its members, a page of members at a time.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use scef_core::id::{PacketId, ResourceId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::group::{self, GroupAction, GroupTask, Member, MemberOutcome, PAGE, Task};
use scef_core::nidd::membership::{self, TaskOutcome};
use scef_engine::{Driver, Engine, KeyLock, keys, new_request_id};
use scef_store::{Key, StoreError, Table};
use tracing::Instrument;

use super::Nidd;
use super::cluster::ClusterMessage;
use super::drivers::Groups;
use super::tally::Tally;

/// How many pages of members, with their outcomes, are read at a time for a delivery's
/// notification.
const PAGES_PER_READ: usize = 8;

/// A full page of downlinks waits while the host has this many under way. It is a quarter of what
/// a Diameter connection may have open, so a large group leaves room there for other traffic.
const BUSY_TRANSMISSIONS: usize = 1024;
/// How often a waiting page checks the load again.
const BUSY_POLL: Duration = Duration::from_millis(10);
/// When only this much of its lease is left, a page is sent however busy the host is.
const TIME_FOR_PAGE: Duration = Duration::from_secs(8);

impl Nidd {
    /// Starts an action that a transaction on a group has asked for.
    pub(super) fn perform_for_group(self, engine: &Engine, id: ResourceId, action: GroupAction) {
        match action {
            GroupAction::Run(work) => engine.spawn(self.run_task(id, work)),
            GroupAction::Renew(renewal) => {
                engine.spawn(self.renew_group(renewal, new_request_id()).in_current_span());
            }
            GroupAction::Done(request) => self.shared.announce(ClusterMessage::Done(request)),
        }
    }

    /// Runs one task, and then advances the group. After any failure, the task is started again
    /// when its lease expires.
    async fn run_task(self, id: ResourceId, work: Box<GroupTask>) -> Option<()> {
        let outcomes = match work.task {
            Task::Notify(packet) => self
                .read_outcomes(id, packet, work.size)
                .await
                .inspect_err(|error| tracing::error!(%error, "cannot read a group's outcomes"))
                .ok()?,
            _ => {
                self.visit_page(id, &work).await?;
                Vec::new()
            }
        };

        let groups = self.groups();
        let advanced = groups.apply(id, work.request, |group, tx| {
            group::advance(group, tx, &work, &outcomes);
        });
        advanced.await.ok()
    }

    /// Runs the task on each member of its page. Returns `None` if the page must be repeated.
    async fn visit_page(&self, id: ResourceId, work: &GroupTask) -> Option<()> {
        let members: Vec<Member> =
            self.engine.read_attached(&Groups::members_key(id, work.page)).await.ok()?;
        let data = match work.task {
            Task::Deliver { packet, .. } => {
                self.engine.read_attached(&keys::payload(&Groups::key(&id), packet)).await.ok()?
            }
            _ => Bytes::new(),
        };
        // A small group adds little load, and is not kept waiting behind large ones.
        let _lock = if members.len() < PAGE as usize {
            None
        } else {
            Some(self.wait_for_capacity(work).await?)
        };

        let devices = self.devices();
        let indexes = work.page * PAGE..;
        let visits = indexes.clone().zip(&members).map(|(index, member)| {
            let data = &data;
            devices.apply(member.imsi.clone(), work.request, move |device, tx| {
                membership::apply_task(device, tx, work, index, member, data)
            })
        });

        let mut absent = Vec::new();
        for (index, visit) in indexes.zip(join_all(visits).await) {
            match visit.ok()? {
                TaskOutcome::Applied => {}
                TaskOutcome::Absent => absent.push(index),
                TaskOutcome::LeaseExpired => return None,
            }
        }
        match work.task {
            Task::Deliver { packet, .. } if !absent.is_empty() => {
                self.record_outcomes(id, packet, &absent, DeliveryStatus::Failure).await
            }
            _ => Some(()),
        }
    }

    /// Waits until a full page may be sent, and returns `None` if the lease expires first. The lock
    /// keeps a partner's groups to one full page at a time on this host.
    async fn wait_for_capacity(&self, work: &GroupTask) -> Option<KeyLock> {
        let partner = work.configuration.partner();
        let mut lock = self.engine.lock(Key::new(Table::Tally).text(partner.as_str()));
        lock.acquire().await;

        let time_left = || work.lease.expiry().since(self.clock().now());
        while matches!(work.task, Task::Deliver { .. })
            && self.shared.transmissions.len() >= BUSY_TRANSMISSIONS
            && time_left() > TIME_FOR_PAGE
        {
            tokio::time::sleep(BUSY_POLL).await;
        }
        (!time_left().is_zero()).then_some(lock)
    }

    /// Gives each of `members` this outcome, unless it has one already.
    ///
    /// Returns `None` after a failure, and the caller must then try again.
    pub(super) async fn record_outcomes(
        &self,
        id: ResourceId,
        packet: PacketId,
        members: &[u32],
        status: DeliveryStatus,
    ) -> Option<()> {
        let tally = Tally::new(&Groups::key(&id), packet);
        let missing = tally
            .record(self.store(), members, status)
            .await
            .inspect_err(|error| tracing::error!(%error, "a member's outcome was not stored"))
            .ok()?;
        if missing.is_some_and(|missing| missing > 0) {
            return Some(());
        }

        let has_tally_record = missing.is_some();
        let groups = self.groups();
        let recorded = groups.apply(id, packet.into(), |group, _| {
            if has_tally_record {
                group::counted(group, packet);
            } else {
                for member in members {
                    group::tally(group, packet, *member, status);
                }
            }
        });
        recorded.await.ok()
    }

    /// Reads every member's name, with its outcome if that is a record of its own.
    async fn read_outcomes(
        &self,
        id: ResourceId,
        packet: PacketId,
        size: u32,
    ) -> Result<Vec<MemberOutcome>, StoreError> {
        let tally = Tally::new(&Groups::key(&id), packet);
        let pages =
            Vec::from_iter((0..size.div_ceil(PAGE)).map(|page| Groups::members_key(id, page)));

        let mut indexes = 0..size;
        let mut outcomes = Vec::new();
        for pages in pages.chunks(PAGES_PER_READ) {
            let mut members = Vec::new();
            for page in self.store().get_many::<Vec<Member>>(pages).await? {
                let gone = || StoreError::Corrupt("a page of members is not there".to_owned());
                members.extend(page.ok_or_else(gone)?.value);
            }

            let keys = indexes.by_ref().take(members.len()).map(|index| tally.outcome_key(index));
            let statuses = self.store().get_many(&Vec::from_iter(keys)).await?;
            outcomes.extend(members.into_iter().zip(statuses).map(|(member, status)| {
                MemberOutcome { name: member.name, status: status.map(|stored| stored.value) }
            }));
            // The embedded store answers without waiting, and other tasks need this thread.
            tokio::task::yield_now().await;
        }
        Ok(outcomes)
    }
}
