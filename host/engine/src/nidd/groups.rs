//! Gathering a group's members from the HSS, and carrying the group's tasks to them.

use bytes::Bytes;
use futures_util::future::join_all;
use scef_core::device::Device;
use scef_core::id::ResourceId;
use scef_core::identity::UserId;
use scef_core::network::{
    Answer, AuthorizationRequest, DeliveryStatus, Failure, Grant, Grantee, MemberSegment,
};
use scef_core::nidd::group::{self, Group, Member, PAGE, Task, Turn};
use scef_core::nidd::membership;
use scef_core::refusal::Refusal;
use scef_store::{Key, Table};
use tokio::sync::mpsc;

use crate::owner::Owner;
use crate::{Caller, Engine, News};

/// Segments that may come before the last is read.
const SEGMENTS: usize = 1024;

impl Engine {
    /// Step 3 of TS 23.682 clause 5.13.2, with all of a group's segments (step 5).
    pub(super) async fn ask_hss(
        &self,
        caller: &Caller,
        request: AuthorizationRequest,
    ) -> Result<Grant, Refusal> {
        let UserId::Group(name) = request.user.clone() else {
            return self
                .0
                .parts
                .network
                .authorize(request, caller.request)
                .await
                .map_err(Refusal::Hss);
        };
        // A segment names only its group, so one list is gathered at a time.
        let mut turn = self.0.turns.join(Key::new(Table::Members).text(name.as_str()));
        turn.wait().await;
        let (sender, segments) = mpsc::channel(SEGMENTS);
        self.0.segments.lock().insert(name.clone(), sender);
        let grant = self.gather(caller, request, segments).await;
        self.0.segments.lock().remove(&name);
        grant
    }

    async fn gather(
        &self,
        caller: &Caller,
        request: AuthorizationRequest,
        mut segments: mpsc::Receiver<MemberSegment>,
    ) -> Result<Grant, Refusal> {
        let mut grant =
            self.0.parts.network.authorize(request, caller.request).await.map_err(Refusal::Hss)?;
        let (limit, deadline) = (
            self.settings().max_group_members,
            self.clock().now() + self.settings().network_timeout * 4,
        );
        while let Grantee::Group(members) = &mut grant.grantee {
            if members.subscribers.len() > limit {
                return Err(Refusal::Full { what: "members of a group", limit });
            }
            if !members.incomplete {
                break;
            }
            let more = self
                .clock()
                .before(deadline, segments.recv())
                .await
                .flatten()
                .ok_or(Refusal::Hss(Failure::Timeout))?;
            members.incomplete = more.members.incomplete;
            members.subscribers.extend(more.members.subscribers);
        }
        Ok(grant)
    }

    pub fn member_segment(&self, segment: MemberSegment) -> Answer<()> {
        self.announce(News::Members(segment)).then_some(()).ok_or(Failure::UserUnknown)
    }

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
