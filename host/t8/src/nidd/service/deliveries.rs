//! Submitting, reading, amending and cancelling downlinks.

use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::UserId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::amendment::{self, Amendment};
use scef_core::nidd::buffer::Downlink;
use scef_core::nidd::configuration::ConfigurationHolder;
use scef_core::nidd::{group, mobile_terminated};
use scef_core::receipt::Stage;
use scef_core::refusal::{Refusal, Undelivered};
use scef_engine::{Caller, Error, Rules};

use super::Nidd;
use super::drivers::Owner;
use super::reading::{DeviceOrGroup, StoredConfiguration};
use super::waiters::Waiter;
use crate::nidd::delivery::Delivery;

type Outcome = Result<DeliveryStatus, Refusal>;

impl Nidd {
    /// Submits a downlink (TS 23.682 clause 5.13.3). Returns once it has been delivered or buffered.
    ///
    /// The transaction here only buffers the packet and asks for it to be sent. `device_actions`
    /// sends it, and a later transaction answers the waiter.
    pub async fn submit(
        &self,
        caller: &Caller,
        configuration: ResourceId,
        user: UserId,
        downlink: Downlink,
    ) -> Result<Delivery, Error> {
        let partner = &caller.partner;
        let status = match self.owner(caller, configuration).await? {
            Owner::Device(imsi) => {
                let rules = Some(caller.rules.clone());
                let waiter = self.shared.submitters.register(caller.request, rules);
                let devices = self.devices();
                let submission = devices.serve(imsi, caller, |device, tx| {
                    tx.open_receipt(Stage::Begun)?;
                    device.configuration(partner, configuration, tx.now)?.check_user(&user)?;
                    mobile_terminated::submit(device, tx, partner, configuration, downlink.clone())
                });
                submission.await?;
                self.outcome(waiter).await?
            }
            Owner::Group(id) => {
                let groups = self.groups();
                let submission = groups.serve(id, caller, |group, tx| {
                    tx.open_receipt(Stage::Submitted(DeliveryStatus::Sending))?;
                    group.configuration(partner, configuration, tx.now)?.check_user(&user)?;
                    group::submit(group, tx, partner, downlink.clone())
                });
                submission.await?;
                DeliveryStatus::Sending
            }
        };
        Ok(Delivery { id: caller.request.into(), user, downlink, status })
    }

    /// Waits for a submitted packet's answer.
    ///
    /// The procedure answers within the time of a wait in the buffer, a trigger and a transmission.
    /// The limit here matters only if the store fails meanwhile.
    pub(super) async fn outcome(&self, waiter: Waiter<Option<Rules>, Outcome>) -> Outcome {
        let limit = (self.settings().wait_time + self.settings().network_timeout).saturating_mul(4);
        let answer = self.clock().before(self.clock().now() + limit, waiter.answer()).await;
        answer.flatten().unwrap_or(Err(Undelivered::Timeout.into()))
    }

    /// One of the caller's buffered downlinks, if the policies let it read that.
    pub(in crate::nidd) async fn delivery(
        &self,
        caller: &Caller,
        configuration_id: ResourceId,
        id: PacketId,
    ) -> Result<Delivery, Error> {
        let subject = self.read_owner(self.owner(caller, configuration_id).await?).await?;
        let configuration = self.authorize_read(caller, &subject, configuration_id).await?;
        if let DeviceOrGroup::Device(device) = &subject {
            amendment::find(device, configuration_id, id)?;
        }
        let stored = StoredConfiguration::new(&subject, configuration);
        let delivery = stored.delivery(self.store(), id).await?;
        Ok(delivery.ok_or(Refusal::NotFound("downlink data delivery"))?)
    }

    /// Changes a buffered downlink. `user` is the device that the request names, if it names one.
    /// Returns the packet, unless it has already gone.
    pub async fn amend(
        &self,
        caller: &Caller,
        configuration_id: ResourceId,
        id: PacketId,
        user: Option<UserId>,
        amendment: Amendment,
    ) -> Result<Option<Delivery>, Error> {
        let partner = &caller.partner;
        let imsi = self.owner(caller, configuration_id).await?.into_device()?;
        let devices = self.devices();
        let amended = devices.serve(imsi, caller, |device, tx| {
            let configuration = device.configuration(partner, configuration_id, tx.now)?.clone();
            if let Some(user) = &user {
                configuration.check_user(user)?;
            }
            amendment::amend(device, tx, partner, configuration_id, id, amendment.clone())?;
            Ok(configuration)
        });
        let (configuration, device) = amended.await?;

        let stored = StoredConfiguration::new(&device.into(), &configuration);
        Ok(stored.delivery(self.store(), id).await.ok().flatten())
    }

    /// Takes a downlink out of the buffer.
    pub async fn cancel(
        &self,
        caller: &Caller,
        configuration: ResourceId,
        id: PacketId,
    ) -> Result<(), Error> {
        let imsi = self.owner(caller, configuration).await?.into_device()?;
        let devices = self.devices();
        let cancellation = devices.serve(imsi, caller, |device, tx| {
            amendment::cancel(device, tx, &caller.partner, configuration, id)
        });
        cancellation.await.map(drop)
    }
}
