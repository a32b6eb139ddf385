//! Reserving and releasing RDS ports.

use scef_core::id::ResourceId;
use scef_core::nidd::device::Device;
use scef_core::nidd::ports::{self, Progress, Reservation};
use scef_core::nidd::rds::Ports;
use scef_core::refusal::Refusal;
use scef_core::transaction::Transaction;
use scef_engine::{Caller, Error};

use super::Nidd;

impl Nidd {
    pub(in crate::nidd) async fn reserve_port(
        &self,
        caller: &Caller,
        id: ResourceId,
        reservation: &Reservation,
    ) -> Result<Progress, Error> {
        self.change_port(caller, id, |device, tx| {
            ports::reserve(device, tx, &caller.partner, id, reservation.clone())
        })
        .await
    }

    pub(in crate::nidd) async fn release_port(
        &self,
        caller: &Caller,
        id: ResourceId,
        ports: Ports,
    ) -> Result<Progress, Error> {
        self.change_port(caller, id, |device, tx| {
            ports::release(device, tx, &caller.partner, id, ports)
        })
        .await
    }

    /// Runs `change` on the configuration's device. If the device must be asked, this returns once
    /// the serving node has accepted the request.
    async fn change_port(
        &self,
        caller: &Caller,
        id: ResourceId,
        change: impl FnMut(&mut Device, &mut Transaction<'_, Device>) -> Result<Progress, Refusal>
        + Send,
    ) -> Result<Progress, Error> {
        let imsi = self.owner(caller, id).await?.into_device()?;
        let waiter = self.shared.submitters.register(caller.request, None);
        let (progress, _) = self.devices().serve(imsi, caller, change).await?;
        if progress == Progress::Asking {
            self.outcome(waiter).await?;
        }
        Ok(progress)
    }
}
