//! Requests from the network.
//!
//! Each takes its device's turn before it returns its future, so calling them in the order of
//! arrival is enough to keep a device's messages in order.

use scef_core::device::Device;
use scef_core::id::RequestId;
use scef_core::network::{
    Answer, AuthorizationUpdate, ConnectionAnswer, ConnectionRequest, Failure, MoData, Node,
    TriggerReport,
};
use scef_core::nidd::mobile_originated::{self, Reception};
use scef_core::nidd::{authorization, connection, trigger};
use scef_core::repeats::Fingerprint;

use crate::news::Completion;
use crate::step::{Cause, Stepped, log_unstored};
use crate::{Engine, Error, counts};

impl Engine {
    pub fn connection_request(
        &self,
        from: Node,
        request: ConnectionRequest,
        fingerprint: Option<Fingerprint>,
        id: RequestId,
    ) -> impl Future<Output = Answer<ConnectionAnswer>> + use<> {
        let device = Device::unknown(request.imsi.clone());
        answer(self.step(device, Cause::Event(id), move |device, step| {
            if device.repeats.contains(fingerprint) {
                return Ok(connection::repeated(device, &request));
            }
            device.repeats.remember(fingerprint, step.now);
            connection::manage(device, step, &from, &request)
        }))
    }

    /// Answers once the partner has acknowledged the packet or failed to, or after a short wait.
    /// By then the packet is on disk, unless the partner has refused it.
    pub fn uplink(
        &self,
        from: Node,
        uplink: MoData,
        fingerprint: Option<Fingerprint>,
        id: RequestId,
    ) -> impl Future<Output = Answer<()>> + use<> {
        let engine = self.clone();
        let attempt = self.0.completions.register(id, ());
        let deadline = self.clock().now() + self.settings().uplink_wait;
        let imsi = uplink.imsi.clone();
        let device = Device::unknown(uplink.imsi.clone());
        let (room, live) = (self.check_room(), self.0.parts.live);
        let reception = answer(self.step(device, Cause::Event(id), move |device, step| {
            if device.repeats.contains(fingerprint) {
                return Ok(mobile_originated::repeated(device, step));
            }
            room.as_ref().map_err(|_| Failure::cannot_store())?;
            let reception = mobile_originated::receive(device, step, &from, &uplink)?;
            if !matches!(reception, Reception::Refused(_)) {
                device.repeats.remember(fingerprint, step.now);
            }
            Ok(reception)
        }));
        async move {
            let mut reception = reception.await;
            if reception == Ok(Reception::Forwarded)
                && let Some(Some(Completion::Refused)) =
                    engine.clock().before(deadline, attempt.answer()).await
            {
                let cause = Cause::Outcome(id);
                let withdrawal = engine.step(Device::unknown(imsi), cause, move |device, step| {
                    Ok(mobile_originated::withdraw(device, step, fingerprint))
                });
                reception = Box::pin(answer(withdrawal)).await;
            }
            if live {
                let accepted = matches!(reception, Ok(Reception::Forwarded | Reception::Stored));
                counts::packet("uplink", if accepted { "accepted" } else { "refused" });
            }
            let reception = reception?;
            if let Reception::Refused(refusal) = &reception {
                tracing::info!(%refusal, "discarded an uplink");
            }
            reception.into_answer()
        }
    }

    pub fn authorization_update(
        &self,
        update: AuthorizationUpdate,
        id: RequestId,
    ) -> impl Future<Output = Answer<()>> + use<> {
        let device = Device::unknown(update.subscriber.imsi.clone());
        let updated = answer(self.step(device, Cause::Event(id), move |device, step| {
            Ok(authorization::update(device, step, &update))
        }));
        async { updated.await? }
    }

    pub fn trigger_report(
        &self,
        report: TriggerReport,
        id: RequestId,
    ) -> impl Future<Output = Answer<()>> + use<> {
        answer(self.step(
            Device::unknown(report.subscriber.imsi.clone()),
            Cause::Event(id),
            move |device, step| {
                trigger::reported(device, step, &report);
                Ok(())
            },
        ))
    }
}

pub(crate) async fn answer<S, T>(step: impl Future<Output = Stepped<S, T, Failure>>) -> Answer<T> {
    let failure = |error| match error {
        Error::Refused(refusal) => Failure::Transient { reason: refusal.to_string() },
        Error::Store(_) => Failure::cannot_store(),
    };
    step.await.inspect_err(log_unstored).map_err(failure)?.map(|(value, _)| value)
}
