//! Submitting, reading, amending and cancelling downlinks.

use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::UserId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::amendment::{self, Amendment};
use scef_core::nidd::buffer::Downlink;
use scef_core::nidd::configuration::{self, Holder};
use scef_core::nidd::{group, mobile_terminated};
use scef_core::policy::Verb;
use scef_core::receipt::Stage;
use scef_core::refusal::{Refusal, Undelivered};

use super::{Delivery, StoredConfiguration, Target};
use crate::waiters::Waiter;
use crate::{Caller, Engine, Error, Rules};

type Outcome = Result<DeliveryStatus, Refusal>;

impl Engine {
    /// Returns once the packet has been delivered or buffered.
    pub async fn submit(
        &self,
        caller: &Caller,
        configuration: ResourceId,
        user: UserId,
        downlink: Downlink,
    ) -> Result<Delivery, Error> {
        let partner = &caller.partner;
        let status = match self.target(caller, configuration).await? {
            Target::Device(device) => {
                let waiter = self.0.submitters.register(caller.request, Some(caller.rules.clone()));
                self.serve(*device, caller, |device, step| {
                    step.open_receipt(Stage::Begun)?;
                    device.configuration(partner, configuration, step.now)?.check_user(&user)?;
                    mobile_terminated::submit(
                        device,
                        step,
                        partner,
                        configuration,
                        downlink.clone(),
                    )
                })
                .await?;
                self.outcome(waiter).await?
            }
            Target::Group(group) => {
                self.serve(*group, caller, |group, step| {
                    step.open_receipt(Stage::Submitted(DeliveryStatus::Sending))?;
                    group.configuration(partner, configuration, step.now)?.check_user(&user)?;
                    group::submit(group, step, partner, downlink.clone())
                })
                .await?;
                DeliveryStatus::Sending
            }
        };
        Ok(Delivery { id: caller.request.into(), user, downlink, status })
    }

    /// The procedure answers within a wait in the queue, a trigger and a transmission. This limit
    /// matters only if the store fails meanwhile.
    pub(crate) async fn outcome(&self, waiter: Waiter<Option<Rules>, Outcome>) -> Outcome {
        let limit = (self.settings().wait_time + self.settings().network_timeout).saturating_mul(4);
        let answer = self.clock().before(self.clock().now() + limit, waiter.answer()).await;
        answer.flatten().unwrap_or(Err(Undelivered::Timeout.into()))
    }

    pub async fn delivery(
        &self,
        caller: &Caller,
        configuration: ResourceId,
        id: PacketId,
    ) -> Result<Delivery, Error> {
        let target = self.load_target(self.target(caller, configuration).await?).await?;
        let owner = self
            .consider(caller, |step| {
                configuration::open(
                    target.holder(),
                    step,
                    &caller.partner,
                    configuration,
                    Verb::Read,
                )
            })
            .await?;
        if let Target::Device(device) = &target {
            amendment::find(device, configuration, id)?;
        }
        let delivery = StoredConfiguration::new(&target, owner).delivery(self, id).await?;
        Ok(delivery.ok_or(Refusal::NotFound("downlink data delivery"))?)
    }

    /// `user` is the device that a replacement names. Returns the packet, unless it has gone already.
    pub async fn amend(
        &self,
        caller: &Caller,
        configuration: ResourceId,
        id: PacketId,
        user: Option<UserId>,
        amendment: Amendment,
    ) -> Result<Option<Delivery>, Error> {
        let device = self.target(caller, configuration).await?.device()?;
        let (owner, device) = self
            .serve(device, caller, |device, step| {
                let owner = device.configuration(&caller.partner, configuration, step.now)?.clone();
                user.iter().try_for_each(|user| owner.check_user(user))?;
                amendment::amend(
                    device,
                    step,
                    &caller.partner,
                    configuration,
                    id,
                    amendment.clone(),
                )
                .map(|()| owner)
            })
            .await?;
        let stored = StoredConfiguration::new(&device.into(), &owner);
        Ok(stored.delivery(self, id).await.ok().flatten())
    }

    pub async fn cancel(
        &self,
        caller: &Caller,
        configuration: ResourceId,
        id: PacketId,
    ) -> Result<(), Error> {
        let device = self.target(caller, configuration).await?.device()?;
        self.serve(device, caller, |it, step| {
            amendment::cancel(it, step, &caller.partner, configuration, id)
        })
        .await
        .map(drop)
    }
}
