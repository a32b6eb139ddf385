//! Asking the HSS to authorize NIDD, and gathering a group's members from it.

use std::time::Duration;

use scef_core::identity::{ExternalId, UserId};
use scef_core::network::{Answer, AuthorizationRequest, Failure, Grant, Grantee, MemberSegment};
use scef_core::refusal::Refusal;
use scef_store::{Key, Lease, Table};
use tokio::sync::mpsc;

use crate::{Caller, Engine, Error, News};

/// Segments that may come before the last is read.
const SEGMENTS: usize = 1024;
/// How many of the network's timeouts they may take together.
const SEGMENT_TIMEOUTS: u32 = 4;

impl Engine {
    /// Step 3 of TS 23.682 clause 5.13.2, with all of a group's segments (step 5).
    pub(super) async fn ask_hss(
        &self,
        caller: &Caller,
        request: AuthorizationRequest,
    ) -> Result<Grant, Error> {
        let UserId::Group(name) = request.user.clone() else {
            let grant = self.0.parts.network.authorize(request, caller.request).await;
            return Ok(grant.map_err(Refusal::Hss)?);
        };
        // A segment names only its group, so one list is gathered at a time.
        let mut turn = self.0.turns.join(Key::new(Table::Members).text(name.as_str()));
        turn.wait().await;
        let lease = self.exclude_other_hosts(&name).await?;
        let (sender, segments) = mpsc::channel(SEGMENTS);
        self.0.segments.lock().insert(name.clone(), sender);
        let grant = self.gather(caller, request, segments).await;
        self.0.segments.lock().remove(&name);
        if let Some(lease) = lease {
            self.store().release(lease).await?;
        }
        Ok(grant?)
    }

    /// `None` if there can be no other host.
    async fn exclude_other_hosts(&self, group: &ExternalId) -> Result<Option<Lease>, Error> {
        if !self.store().is_shared() {
            return Ok(None);
        }
        let key = Key::new(Table::Host).text("gathering").text(group.as_str());
        let (clock, timeout) = (self.clock(), self.settings().network_timeout);
        let deadline = clock.now() + timeout * 2;
        while clock.now() < deadline {
            // Longer than the request and its segments may take.
            let until = clock.now() + timeout * (SEGMENT_TIMEOUTS + 2);
            if let Some(lease) = self.store().lease(&key, clock.now(), until).await? {
                return Ok(Some(lease));
            }
            tracing::debug!("another host is gathering this group");
            clock.sleep_until(clock.now() + Duration::from_millis(50)).await;
        }
        Err(Refusal::Busy.into())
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
            self.clock().now() + self.settings().network_timeout * SEGMENT_TIMEOUTS,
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
}
