//! Creating, reading, changing and deleting NIDD configurations.

use scef_core::device::Device;
use scef_core::id::ResourceId;
use scef_core::identity::UserId;
use scef_core::network::{DeliveryStatus, Failure, Grant, Grantee};
use scef_core::nidd::configuration::{self, Granted, Holder, Patch, Request};
use scef_core::nidd::group::{self, Group};
use scef_core::nidd::mobile_terminated;
use scef_core::policy::{Api, Verb};
use scef_core::receipt::Stage;
use scef_core::refusal::Refusal;
use scef_core::step::Step;

use super::{ConfigurationView, Delivery, StoredConfiguration, Target};
use crate::{Caller, Engine, Error};

impl Engine {
    pub async fn configure(
        &self,
        caller: &Caller,
        request: Request,
    ) -> Result<ConfigurationView, Error> {
        let (partner, asked_at) = (&caller.partner, self.clock().now());
        let judged =
            self.consider(caller, |step| configuration::judge(step, partner, &request)).await?;
        self.check_count(caller, Api::Nidd).await?;
        let Grant { grantee, until } = self
            .ask_hss(caller.request, configuration::authorization_request(&judged, self.settings()))
            .await?;
        let (id, granted) = (judged.id(), Granted { until, asked_at });
        let subscriber = match (grantee, &request.user) {
            (Grantee::Group(members), UserId::Group(_)) => {
                let (configuration, _) = self
                    .serve_group(Group::unknown(id), caller, |group, step| {
                        step.open_receipt(Stage::Created)?;
                        group::create(group, step, judged.clone(), until, &members.subscribers)?;
                        group.configuration(partner, id, step.now).cloned()
                    })
                    .await?;
                return Ok(ConfigurationView { configuration, deliveries: Vec::new() });
            }
            (Grantee::Device(subscriber), UserId::External(_) | UserId::Msisdn(_)) => subscriber,
            _ => return Err(Refusal::Hss(Failure::UserUnknown).into()),
        };
        let (configuration, device) = self
            .serve(Device::unknown(subscriber.imsi), caller, |device, step| {
                step.open_receipt(Stage::Created)?;
                configuration::create(
                    device,
                    step,
                    judged.clone(),
                    granted,
                    request.downlink.clone(),
                )?;
                device.configuration(partner, id, step.now).cloned()
            })
            .await?;
        let delivery = request.downlink.map(|downlink| {
            let id = caller.request.into();
            let status = device.buffer.get(id).map(|_| mobile_terminated::status(&device, id));
            Delivery {
                id,
                user: request.user,
                downlink,
                status: status.unwrap_or(DeliveryStatus::Failure),
            }
        });
        let configuration = device.present(&configuration);
        Ok(ConfigurationView { configuration, deliveries: delivery.into_iter().collect() })
    }

    /// A step that gives a group a task, and a wait for its members to have it. The task is on disk,
    /// so it does no harm if the wait is cut short.
    async fn serve_group<T: Send>(
        &self,
        blank: Group,
        caller: &Caller,
        event: impl FnMut(&mut Group, &mut Step<'_>) -> Result<T, Refusal> + Send,
    ) -> Result<(T, Group), Error> {
        let done = self.0.completions.register(caller.request, ());
        let served = self.serve(blank, caller, event).await?;
        self.clock().before(self.clock().now() + self.settings().wait_time, done.answer()).await;
        Ok(served)
    }

    pub async fn configuration(
        &self,
        caller: &Caller,
        id: ResourceId,
    ) -> Result<StoredConfiguration, Error> {
        let target = self.load_target(self.target(caller, id).await?).await?;
        let configuration = self
            .consider(caller, |step| {
                configuration::open(target.holder(), step, &caller.partner, id, Verb::Read)
            })
            .await?;
        Ok(StoredConfiguration::new(&target, configuration))
    }

    pub async fn modify_configuration(
        &self,
        caller: &Caller,
        id: ResourceId,
        patch: Patch,
    ) -> Result<StoredConfiguration, Error> {
        let (blank, partner, asked_at) =
            (self.target(caller, id).await?, &caller.partner, self.clock().now());
        let target = self.load_target(blank.clone()).await?;
        let (patch, question) = self
            .consider(caller, |step| {
                configuration::judge_patch(target.holder(), step, partner, id, patch.clone())
            })
            .await?;
        let grant = match question {
            Some(question) => Some(self.ask_hss(caller.request, question).await?),
            None => None,
        };
        let granted = Granted { until: grant.as_ref().and_then(|grant| grant.until), asked_at };
        let (modified, target) = match (blank, grant.map(|grant| grant.grantee)) {
            // The name is another subscriber's now, so the grant is not for this one.
            (Target::Device(device), Some(Grantee::Device(now))) if now.imsi != device.imsi => {
                return Err(Refusal::Hss(Failure::Unauthorized).into());
            }
            (Target::Device(device), _) => {
                let served = self.serve(*device, caller, |device, step| {
                    configuration::modify(device, step, id, patch.clone(), granted)?;
                    device.configuration(partner, id, step.now).cloned()
                });
                served.await.map(|(modified, device)| (modified, device.into()))?
            }
            (Target::Group(group), grantee) => {
                if let Some(Grantee::Group(members)) = grantee {
                    let dismissed = self.dismiss_unlisted(id, &members, caller.request).await;
                    dismissed.ok_or(Refusal::Busy)?;
                }
                let served = self.serve_group(*group, caller, |group, step| {
                    group::modify(group, step, patch.clone(), granted.until)?;
                    group.configuration(partner, id, step.now).cloned()
                });
                served.await.map(|(modified, group)| (modified, group.into()))?
            }
        };
        Ok(StoredConfiguration::new(&target, &modified))
    }

    pub async fn delete_configuration(&self, caller: &Caller, id: ResourceId) -> Result<(), Error> {
        let partner = &caller.partner;
        match self.target(caller, id).await? {
            Target::Device(device) => self
                .serve(*device, caller, |it, step| configuration::delete(it, step, partner, id))
                .await
                .map(drop),
            Target::Group(group) => self
                .serve_group(*group, caller, |it, step| group::delete(it, step, partner))
                .await
                .map(drop),
        }
    }
}
