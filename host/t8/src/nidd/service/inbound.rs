//! The network's requests to an SCEF.

use scef_core::duplicates::Fingerprint;
use scef_core::id::RequestId;
use scef_core::network::{Answer, Failure, FutureAnswer, Node, TriggerReport};
use scef_core::nidd::messages::{
    AuthorizationUpdate, ConnectionAnswer, ConnectionRequest, MemberSegment, MoData,
};
use scef_core::nidd::mobile_originated::{self, Reception};
use scef_core::nidd::network::NiddHandler;
use scef_core::nidd::{authorization, connection, trigger};

use super::cluster::Completion;
use super::{Nidd, counts};

impl NiddHandler for Nidd {
    fn connection_request(
        &self,
        from: Node,
        request: ConnectionRequest,
        fingerprint: Option<Fingerprint>,
        id: RequestId,
    ) -> FutureAnswer<ConnectionAnswer> {
        Box::pin(self.devices().handle(request.imsi.clone(), id, move |device, tx| {
            if device.repeats.contains(fingerprint) {
                return Ok(connection::repeated(device, &request));
            }
            device.repeats.remember(fingerprint, tx.now);
            connection::manage(device, tx, &from, &request)
        }))
    }

    fn uplink(
        &self,
        from: Node,
        uplink: MoData,
        fingerprint: Option<Fingerprint>,
        id: RequestId,
    ) -> FutureAnswer<()> {
        let attempt = self.shared.completions.register(id, ());
        let deadline = self.clock().now() + self.settings().uplink_wait;
        let imsi = uplink.imsi.clone();
        let has_room = self.engine.check_room().is_ok();

        let reception = self.devices().handle(imsi.clone(), id, move |device, tx| {
            if device.repeats.contains(fingerprint) {
                return Ok(mobile_originated::repeated(device, tx));
            }
            if !has_room {
                return Err(Failure::cannot_store());
            }
            let reception = mobile_originated::receive(device, tx, &from, &uplink)?;
            if !matches!(reception, Reception::Refused(_)) {
                device.repeats.remember(fingerprint, tx.now);
            }
            Ok(reception)
        });

        let nidd = self.clone();
        Box::pin(async move {
            let mut reception = reception.await;
            if reception == Ok(Reception::Forwarded)
                && let Some(Some(Completion::Refused)) =
                    nidd.clock().before(deadline, attempt.answer()).await
            {
                let devices = nidd.devices();
                let withdrawal = devices.apply(imsi, id, |device, tx| {
                    mobile_originated::withdraw(device, tx, fingerprint)
                });
                // Boxed, since it is rare and would add to the size of every uplink's future.
                reception = Box::pin(withdrawal).await.map_err(Failure::from);
            }
            nidd.answer_uplink(reception)
        })
    }

    fn authorization_update(&self, update: AuthorizationUpdate, id: RequestId) -> FutureAnswer<()> {
        let imsi = update.subscriber.imsi.clone();
        // The transaction is committed even if the HSS is to be answered with a failure.
        let answer = self
            .devices()
            .handle(imsi, id, move |device, tx| Ok(authorization::update(device, tx, &update)));
        Box::pin(async { answer.await? })
    }

    fn member_segment(&self, segment: MemberSegment) -> FutureAnswer<()> {
        self.pass_on_segment(segment)
    }

    fn trigger_report(&self, report: TriggerReport, id: RequestId) -> FutureAnswer<()> {
        Box::pin(self.devices().handle(report.subscriber.imsi.clone(), id, move |device, tx| {
            trigger::reported(device, tx, &report);
            Ok(())
        }))
    }
}

impl Nidd {
    /// Counts and logs what became of an uplink, and returns the serving node's answer.
    fn answer_uplink(&self, reception: Answer<Reception>) -> Answer<()> {
        if self.engine.is_live() {
            let is_accepted = matches!(reception, Ok(Reception::Forwarded | Reception::Stored));
            counts::packet("uplink", if is_accepted { "accepted" } else { "refused" });
        }
        let reception = reception?;
        if let Reception::Refused(refusal) = &reception {
            tracing::info!(%refusal, "discarded an uplink");
        }
        reception.into_answer()
    }
}
