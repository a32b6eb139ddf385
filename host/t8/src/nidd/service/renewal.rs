//! Renewing the HSS's grants.

use std::collections::HashSet;

use futures_util::future::join_all;
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::Imsi;
use scef_core::network::{Answer, Failure};
use scef_core::nidd::group::{self, Member};
use scef_core::nidd::membership;
use scef_core::nidd::messages::{Grant, Grantee, Members};
use scef_core::nidd::renewal::{self, Renewal};
use scef_core::refusal::Refusal;

use super::Nidd;
use super::drivers::Groups;
use scef_engine::Error;

impl Nidd {
    /// After any failure, the configuration's schedule brings it round again.
    pub(super) async fn renew_device(self, imsi: Imsi, renewal: Renewal, id: RequestId) {
        let answer = self.ask_again(&renewal, id).await;
        _ = self
            .devices()
            .apply(imsi, id, |device, tx| {
                renewal::answered(device, tx, &renewal, &answer);
            })
            .await;
    }

    /// [`Nidd::renew_device`], for a group.
    pub(super) async fn renew_group(self, renewal: Renewal, id: RequestId) -> Option<()> {
        let granted = match self.ask_again(&renewal, id).await {
            Ok(Grant { grantee: Grantee::Group(members), until }) => {
                self.dismiss_unlisted(renewal.configuration, &members, id).await?;
                Ok(until)
            }
            Ok(_) => Err(Failure::Unauthorized),
            Err(failure) => Err(failure),
        };
        self.groups()
            .apply(renewal.configuration, id, |group, tx| {
                group::renewed(group, tx, &renewal, granted.clone());
            })
            .await
            .ok()
    }

    async fn ask_again(&self, renewal: &Renewal, id: RequestId) -> Answer<Grant> {
        let answer = self.ask_hss(id, renewal.request.clone()).await;
        answer.map_err(|error| {
            tracing::warn!(%error, configuration = %renewal.configuration, "a grant was not renewed");
            match error {
                Error::Refused(Refusal::Hss(failure)) => failure,
                other => Failure::Transient { reason: other.to_string() },
            }
        })
    }

    /// A new grant for a group covers only the members that it lists.
    pub(super) async fn dismiss_unlisted(
        &self,
        group: ResourceId,
        listed: &Members,
        id: RequestId,
    ) -> Option<()> {
        let listed: HashSet<_> = listed.subscribers.iter().map(|member| &member.imsi).collect();
        let devices = self.devices();
        for page in 0..self.groups().read(group).await.ok()?.pages() {
            let key = Groups::members_key(group, page);
            let members: Vec<Member> = self.engine.read_attached(&key).await.ok()?;
            let unlisted = members.into_iter().filter(|member| !listed.contains(&member.imsi));
            let dismissals = unlisted.map(|member| {
                devices.apply(member.imsi, id, move |device, tx| {
                    membership::remove(device, tx, group);
                })
            });
            join_all(dismissals).await.into_iter().collect::<Result<(), _>>().ok()?;
        }
        Some(())
    }
}
