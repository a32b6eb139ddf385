//! Carrying a group's tasks to its members.

use bytes::Bytes;
use futures_util::future::join_all;
use scef_core::device::Device;
use scef_core::id::ResourceId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::group::{self, Group, Member, PAGE, Task, Turn};
use scef_core::nidd::membership;

use crate::Engine;
use crate::owner::Owner;

impl Engine {
    /// After any failure, the turn's lease brings it round again.
    pub(crate) async fn take_turn(self, id: ResourceId, turn: Box<Turn>) -> Option<()> {
        let (owner, turn) = (Owner::Group(id), &*turn);
        let (mut members, mut absent) = (Vec::new(), Vec::new());
        if let Task::Conclude(_) = turn.task {
            for page in 0..self.read(Group::unknown(id)).await.ok()?.pages() {
                members.extend(self.companion::<Vec<Member>>(&owner.members(page)).await.ok()?);
            }
        } else {
            absent = self.visit_members(&owner, turn).await?;
        }
        self.absorb(Group::unknown(id), turn.request, |group, step| {
            if let Task::Deliver { packet, .. } = turn.task {
                absent.iter().for_each(|member| {
                    group::tally(group, packet, *member, DeliveryStatus::Failure)
                });
            }
            group::advance(group, step, turn, &members);
        })
        .await
    }

    /// Returns those of the page's members that do not have the configuration.
    async fn visit_members(&self, owner: &Owner, turn: &Turn) -> Option<Vec<u32>> {
        let data = &match turn.task {
            Task::Deliver { packet, .. } => self.companion(&owner.payload(packet)).await.ok()?,
            _ => Bytes::new(),
        };
        let members: Vec<Member> = self.companion(&owner.members(turn.page)).await.ok()?;
        let visits =
            (turn.page * PAGE..).zip(members).map(async |(index, Member { imsi, name })| {
                let serve = |device: &mut Device, step: &mut scef_core::step::Step<'_>| {
                    membership::serve(device, step, turn, index, &name, data)
                };
                Some(
                    (!self.absorb(Device::unknown(imsi), turn.request, serve).await?)
                        .then_some(index),
                )
            });
        Some(
            join_all(visits)
                .await
                .into_iter()
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .flatten()
                .collect(),
        )
    }
}
