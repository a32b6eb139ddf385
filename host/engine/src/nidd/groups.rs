//! Carrying a group's tasks to its members.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use scef_core::device::Device;
use scef_core::id::{PacketId, ResourceId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::group::{self, Group, Member, MemberOutcome, PAGE, Task, Turn};
use scef_core::nidd::membership::{self, Visit};
use scef_store::{Key, StoreError, Table};

use super::tally::Tally;
use crate::Engine;
use crate::owner::Owner;

/// Pages of members, with their outcomes, that a conclusion reads at a time.
const PAGES_PER_READ: usize = 8;

/// A full page of downlinks waits while the host has this many under way. It is a quarter of what
/// a Diameter connection may have open, so a large group leaves room there for other traffic.
const BUSY_TRANSMISSIONS: usize = 1024;
/// How often a page that waits looks again.
const BUSY_POLL: Duration = Duration::from_millis(10);
/// With only this much of its lease left, a page goes however busy the host is.
const TIME_FOR_VISITS: Duration = Duration::from_secs(8);

impl Engine {
    /// After any failure, the turn's lease brings it round again.
    pub(crate) async fn take_turn(self, id: ResourceId, turn: Box<Turn>) -> Option<()> {
        let outcomes = match turn.task {
            Task::Conclude(packet) => self
                .read_outcomes(id, packet, turn.size)
                .await
                .inspect_err(|error| tracing::error!(%error, "cannot read a group's outcomes"))
                .ok()?,
            _ => {
                self.visit_page(id, &turn).await?;
                Vec::new()
            }
        };
        self.absorb(Group::unknown(id), turn.request, |group, step| {
            group::advance(group, step, &turn, &outcomes);
        })
        .await
    }

    /// Has each member of the turn's page take its task.
    async fn visit_page(&self, id: ResourceId, turn: &Turn) -> Option<()> {
        let owner = Owner::Group(id);
        let members: Vec<Member> = self.companion(&owner.members(turn.page)).await.ok()?;
        let data = match turn.task {
            Task::Deliver { packet, .. } => self.companion(&owner.payload(packet)).await.ok()?,
            _ => Bytes::new(),
        };
        // A small group adds little load, and is not kept waiting behind large ones.
        let _place =
            if members.len() < PAGE as usize { None } else { Some(self.await_room(turn).await?) };

        let indexes = turn.page * PAGE..;
        let visits = indexes.clone().zip(&members).map(|(index, Member { imsi, name })| {
            let data = &data;
            self.absorb(Device::unknown(imsi.clone()), turn.request, move |device, step| {
                membership::serve(device, step, turn, index, name, data)
            })
        });
        let mut absent = Vec::new();
        for (index, visit) in indexes.zip(join_all(visits).await) {
            match visit? {
                Visit::Served => {}
                Visit::Absent => absent.push(index),
                Visit::Late => return None,
            }
        }
        match turn.task {
            Task::Deliver { packet, .. } if !absent.is_empty() => {
                self.tally(id, packet, &absent, DeliveryStatus::Failure).await
            }
            _ => Some(()),
        }
    }

    /// Keeps a partner's groups to one full page at a time on this host, until the result is
    /// dropped, and paces their downlinks. `None` if the lease ran out meanwhile.
    async fn await_room(&self, turn: &Turn) -> Option<crate::turns::Turn> {
        let partner = turn.configuration.partner();
        let mut place = self.0.turns.join(Key::new(Table::Tally).text(partner.as_str()));
        place.wait().await;
        let time_left = || turn.lease.expiry().since(self.clock().now());
        while matches!(turn.task, Task::Deliver { .. })
            && self.0.transmissions.len() >= BUSY_TRANSMISSIONS
            && time_left() > TIME_FOR_VISITS
        {
            tokio::time::sleep(BUSY_POLL).await;
        }
        (!time_left().is_zero()).then_some(place)
    }

    /// Every member's name, with its outcome if that is a record of its own.
    async fn read_outcomes(
        &self,
        id: ResourceId,
        packet: PacketId,
        size: u32,
    ) -> Result<Vec<MemberOutcome>, StoreError> {
        let owner = Owner::Group(id);
        let tally = Tally::new(&owner, packet);
        let pages = Vec::from_iter((0..size.div_ceil(PAGE)).map(|page| owner.members(page)));
        let mut indexes = 0..size;
        let mut outcomes = Vec::new();
        for pages in pages.chunks(PAGES_PER_READ) {
            let mut members = Vec::new();
            for page in self.store().get_many::<Vec<Member>>(pages).await? {
                let gone = || StoreError::Corrupt("a page of members is not there".to_owned());
                members.extend(page.ok_or_else(gone)?.value);
            }
            let keys = indexes.by_ref().take(members.len()).map(|index| tally.outcome(index));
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
