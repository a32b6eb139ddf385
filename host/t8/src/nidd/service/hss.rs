//! Asking the HSS to authorize NIDD, and gathering a group's members from it.

use std::future::ready;

use futures_util::FutureExt;
use scef_core::id::RequestId;
use scef_core::identity::{ExternalId, UserId};
use scef_core::network::{Failure, FutureAnswer};
use scef_core::nidd::messages::{AuthorizationRequest, Grant, Grantee, MemberSegment};
use scef_core::refusal::Refusal;
use scef_engine::Error;
use scef_store::{Key, Table};
use tokio::sync::mpsc;

use super::Nidd;
use super::cluster::ClusterMessage;

/// How many of a group's segments may wait to be read.
const MAX_QUEUED_SEGMENTS: usize = 1024;
/// How many network timeouts all the segments of a group may take together.
const SEGMENT_TIMEOUTS: u32 = 4;

impl Nidd {
    /// Asks the HSS for a grant (TS 23.682 clause 5.13.2, step 3). For a group, this also waits for
    /// every segment of its list of members (step 5).
    pub(super) async fn ask_hss(
        &self,
        id: RequestId,
        request: AuthorizationRequest,
    ) -> Result<Grant, Error> {
        let UserId::Group(name) = request.user.clone() else {
            let grant = self.shared.network.authorize(request, id).await;
            return Ok(grant.map_err(Refusal::Hss)?);
        };

        // A segment names only its group, so one list is gathered at a time.
        let mut lock = self.engine.lock(Key::new(Table::Members).text(name.as_str()));
        lock.acquire().await;
        let _cluster_lock = self.lock_in_cluster(&name).await?;

        let (sender, segments) = mpsc::channel(MAX_QUEUED_SEGMENTS);
        self.shared.segments.lock().insert(name.clone(), sender);
        let grant = self.gather(id, request, segments).await;
        self.shared.segments.lock().remove(&name);
        Ok(grant?)
    }

    /// Keeps other hosts from gathering this group's members, until the result is dropped.
    async fn lock_in_cluster(&self, group: &ExternalId) -> Result<Box<dyn Send>, Error> {
        let Some(other_hosts) = &self.shared.other_hosts else { return Ok(Box::new(())) };
        let key = Key::new(Table::Host).text("gathering").text(group.as_str());
        let timeout = self.settings().network_timeout;

        // The lock must outlast the request and all its segments.
        let locking = other_hosts.lock(key, timeout * (SEGMENT_TIMEOUTS + 2));
        let deadline = self.clock().now() + timeout * 2;
        let locked = self.clock().before(deadline, locking).await.ok_or(Refusal::Busy)?;
        Ok(locked?)
    }

    /// Sends the request, and adds the segments that follow its answer to the grant.
    async fn gather(
        &self,
        id: RequestId,
        request: AuthorizationRequest,
        mut segments: mpsc::Receiver<MemberSegment>,
    ) -> Result<Grant, Refusal> {
        let mut grant = self.shared.network.authorize(request, id).await.map_err(Refusal::Hss)?;
        let Grantee::Group(members) = &mut grant.grantee else { return Ok(grant) };

        let limit = self.settings().max_group_members;
        let deadline = self.clock().now() + self.settings().network_timeout * SEGMENT_TIMEOUTS;
        // A list that is too long is still read to its end, or the next request would get its tail.
        while members.incomplete {
            let Some(segment) = self.clock().before(deadline, segments.recv()).await.flatten()
            else {
                break;
            };
            members.incomplete = segment.members.incomplete;
            if members.subscribers.len() <= limit {
                members.subscribers.extend(segment.members.subscribers);
            }
        }

        if members.subscribers.len() > limit {
            return Err(Refusal::Full { what: "members of a group", limit });
        }
        if members.incomplete { Err(Refusal::Hss(Failure::Timeout)) } else { Ok(grant) }
    }

    /// Gives a segment to the request that is gathering its group, on whichever host.
    ///
    /// To keep segments in order, this happens during the call, and not when the future is first
    /// polled.
    pub(super) fn pass_on_segment(&self, segment: MemberSegment) -> FutureAnswer<()> {
        let unclaimed = self.receive(ClusterMessage::Members(segment));
        let is_taken = match (unclaimed, &self.shared.other_hosts) {
            (Some(message), Some(other_hosts)) => other_hosts.hand_over(message),
            (unclaimed, _) => ready(unclaimed.is_none()).boxed(),
        };
        is_taken.map(|is_taken| is_taken.then_some(()).ok_or(Failure::UserUnknown)).boxed()
    }
}
