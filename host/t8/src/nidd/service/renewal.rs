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
use scef_engine::Error;

use super::Nidd;
use super::drivers::Groups;

impl Nidd {
    /// Asks the HSS to renew a device's grant. After any failure, the configuration's schedule
    /// starts the renewal again.
    pub(super) async fn renew_device(self, imsi: Imsi, renewal: Renewal, id: RequestId) {
        let answer = self.request_renewal(&renewal, id).await;
        let devices = self.devices();
        let applied = devices.apply(imsi, id, |device, tx| {
            renewal::answered(device, tx, &renewal, &answer);
        });
        _ = applied.await;
    }

    /// Like [`Nidd::renew_device`], but for a group.
    pub(super) async fn renew_group(self, renewal: Renewal, id: RequestId) -> Option<()> {
        let granted = match self.request_renewal(&renewal, id).await {
            Ok(Grant { grantee: Grantee::Group(members), until }) => {
                self.dismiss_unlisted(renewal.configuration, &members, id).await?;
                Ok(until)
            }
            Ok(_) => Err(Failure::Unauthorized),
            Err(failure) => Err(failure),
        };

        let groups = self.groups();
        let applied = groups.apply(renewal.configuration, id, |group, tx| {
            group::renewed(group, tx, &renewal, granted.clone());
        });
        applied.await.ok()
    }

    async fn request_renewal(&self, renewal: &Renewal, id: RequestId) -> Answer<Grant> {
        let answer = self.ask_hss(id, renewal.request.clone()).await;
        answer.map_err(|error| {
            let configuration = renewal.configuration;
            tracing::warn!(%error, %configuration, "a grant was not renewed");
            match error {
                Error::Refused(Refusal::Hss(failure)) => failure,
                other => Failure::Transient { reason: other.to_string() },
            }
        })
    }

    /// Takes the group's configuration from each member that a new grant does not list. Returns
    /// `None` if the store fails.
    pub(super) async fn dismiss_unlisted(
        &self,
        group: ResourceId,
        listed: &Members,
        id: RequestId,
    ) -> Option<()> {
        let listed: HashSet<_> = listed.subscribers.iter().map(|member| &member.imsi).collect();
        let devices = self.devices();
        let pages = self.groups().read(group).await.ok()?.pages();
        for page in 0..pages {
            let key = Groups::members_key(group, page);
            let members: Vec<Member> = self.engine.read_attached(&key).await.ok()?;
            let unlisted = members.into_iter().filter(|member| !listed.contains(&member.imsi));
            let dismissals = unlisted.map(|member| {
                devices.apply(member.imsi, id, move |device, tx| {
                    membership::remove(device, tx, group);
                })
            });
            for dismissed in join_all(dismissals).await {
                dismissed.ok()?;
            }
        }
        Some(())
    }
}
