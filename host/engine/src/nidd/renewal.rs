//! Renewing the HSS's grants.

use std::collections::HashSet;

use futures_util::future::join_all;
use scef_core::device::Device;
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::Imsi;
use scef_core::network::{Answer, Failure, Grant, Grantee, Members};
use scef_core::nidd::group::{self, Group, Member};
use scef_core::nidd::membership;
use scef_core::nidd::renewal::{self, Renewal};
use scef_core::refusal::Refusal;

use crate::owner::Owner;
use crate::{Engine, Error};

impl Engine {
    /// After any failure, the configuration's schedule brings it round again.
    pub(crate) async fn renew_device(self, imsi: Imsi, renewal: Renewal, id: RequestId) {
        let answer = self.ask_again(&renewal, id).await;
        self.absorb(Device::unknown(imsi), id, |device, step| {
            renewal::answered(device, step, &renewal, &answer);
        })
        .await;
    }

    /// [`Engine::renew_device`], for a group.
    pub(crate) async fn renew_group(self, renewal: Renewal, id: RequestId) -> Option<()> {
        let granted = match self.ask_again(&renewal, id).await {
            Ok(Grant { grantee: Grantee::Group(members), until }) => {
                self.dismiss_unlisted(renewal.configuration, &members, id).await?;
                Ok(until)
            }
            Ok(_) => Err(Failure::Unauthorized),
            Err(failure) => Err(failure),
        };
        self.absorb(Group::unknown(renewal.configuration), id, |group, step| {
            group::renewed(group, step, &renewal, granted.clone());
        })
        .await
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
        for page in 0..self.read(Group::unknown(group)).await.ok()?.pages() {
            let key = Owner::Group(group).members(page);
            let members: Vec<Member> = self.companion(&key).await.ok()?;
            let unlisted = members.into_iter().filter(|member| !listed.contains(&member.imsi));
            let dismissals = unlisted.map(|member| {
                self.absorb(Device::unknown(member.imsi), id, move |device, step| {
                    membership::dismiss(device, step, group);
                })
            });
            join_all(dismissals).await.into_iter().collect::<Option<()>>()?;
        }
        Some(())
    }
}
