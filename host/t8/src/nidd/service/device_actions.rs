//! Does what a transaction on a device has asked for, and applies the outcome in another.
//!
//! If that second transaction fails, its error is logged and dropped. The action's lease then expires,
//! and the device acts on that.

use bytes::Bytes;
use scef_core::id::RequestId;
use scef_core::identity::Imsi;
use scef_core::lease::Lease;
use scef_core::network::{Answer, Failure, Node};
use scef_core::nidd::action::Action;
use scef_core::nidd::connection;
use scef_core::nidd::messages::{ConnectionAction, ConnectionRequest, Delivered, MtData};
use scef_core::nidd::mobile_terminated::{self, Transmission};
use scef_core::nidd::reports::{Recipient, Report};
use scef_core::nidd::trigger::{self, Submission};
use scef_engine::{Driver, Engine, keys, new_request_id};
use tracing::{Instrument, Span, info_span};

use super::Nidd;
use super::drivers::Devices;

impl Nidd {
    /// Starts an action. `cause` is the request of the transaction that asked for it.
    pub(super) fn perform_for_device(
        self,
        engine: &Engine,
        imsi: &Imsi,
        cause: RequestId,
        action: Action,
    ) {
        match action {
            Action::Answer(packet, answer) => {
                self.shared.announce_answer(packet.into(), answer, engine.store().format());
            }
            Action::Transmit(transmission) => {
                // One packet's answer sends the next, which would otherwise make one endless trace.
                let is_first_try = cause == transmission.packet.into();
                let parent = if is_first_try { Span::current().id() } else { None };
                let span = info_span!(parent: parent, "downlink", id = %transmission.packet);

                let lease = transmission.lease;
                let transmissions = self.shared.transmissions.clone();
                let work = self.transmit(imsi.clone(), transmission).instrument(span);
                engine.spawn_leased(lease, transmissions.track_future(work));
            }
            Action::ManageConnection { node, request, lease } => {
                let id = new_request_id();
                let span = info_span!(parent: None, "connection", %id);
                let work = self.manage_connection(node, request, lease, id);
                engine.spawn_leased(lease, work.instrument(span));
            }
            Action::Trigger(submission) => {
                let lease = submission.lease;
                engine
                    .spawn_leased(lease, self.trigger(imsi.clone(), submission).in_current_span());
            }
            Action::Renew(renewal) => {
                engine.spawn(self.renew_device(imsi.clone(), renewal, cause).in_current_span());
            }
            Action::Report(report, lease) => {
                engine.spawn_leased(lease, self.report(imsi.clone(), report, lease));
            }
        }
    }

    /// Steps 3 and 4 of TS 23.682 clause 5.13.3: sends a downlink, and applies the node's answer.
    async fn transmit(self, imsi: Imsi, transmission: Transmission) {
        let answer = self.send_downlink(&imsi, &transmission).await;
        let node = &transmission.node.host;
        match &answer {
            Ok(_) => tracing::debug!(%node, "delivered"),
            Err(failure) => tracing::debug!(%node, %failure, "not delivered"),
        }

        let devices = self.devices();
        let outcome = devices.apply(imsi, transmission.packet.into(), |device, tx| {
            mobile_terminated::answered(device, tx, &transmission, &answer);
        });
        _ = outcome.await;
    }

    async fn send_downlink(&self, imsi: &Imsi, transmission: &Transmission) -> Answer<Delivered> {
        let payload = keys::payload(&Devices::key(imsi), transmission.packet);
        let data = match self.engine.read_attached::<Bytes>(&payload).await {
            Ok(data) => data,
            // The data will never be read. A failure that is not transient ends the packet.
            Err(_) if self.engine.is_lost(&payload).await => {
                return Err(Failure::OperationNotAllowed);
            }
            Err(error) => return Err(Failure::Transient { reason: error.to_string() }),
        };
        // The node would take a late packet for a new one, after those that have gone since.
        if transmission.wait_until <= self.clock().now() {
            return Err(Failure::NoRoute);
        }

        let downlink = MtData {
            imsi: imsi.clone(),
            bearer: transmission.bearer.clone(),
            data: transmission.framing.apply(data),
            wait_until: Some(transmission.wait_until),
            retransmit_until: transmission.retransmit_until,
            keep: transmission.keep,
            last: transmission.last,
        };
        let Transmission { node, origin, packet, .. } = transmission;
        self.shared.network.transmit(node, origin.as_ref(), downlink, (*packet).into()).await
    }

    async fn manage_connection(
        self,
        node: Node,
        request: ConnectionRequest,
        lease: Lease,
        id: RequestId,
    ) {
        let answer = self.shared.network.manage_connection(&node, request.clone(), id).await;

        let devices = self.devices();
        let outcome = devices.apply(request.imsi.clone(), id, |device, tx| {
            connection::answered(device, tx, &request, lease, &answer);
        });
        _ = outcome.await;
    }

    async fn trigger(self, imsi: Imsi, submission: Submission) {
        let id = submission.request;
        let answer = self.shared.network.trigger(&submission, id).await;
        if let Err(failure) = &answer {
            tracing::info!(%failure, "a device could not be triggered");
        }

        let devices = self.devices();
        let outcome = devices.apply(imsi, id, |device, tx| {
            trigger::submitted(device, tx, &submission, &answer);
        });
        _ = outcome.await;
    }

    /// Tells the packet's group, or the visitor's home SCEF, what became of it.
    async fn report(self, imsi: Imsi, report: Report, lease: Lease) {
        let Report { to, packet, status, .. } = report;
        let id = packet.into();
        let is_taken = match to {
            Recipient::Group { id: group, member } => {
                self.record_outcomes(group, packet, &[member], status).await.is_some()
            }
            Recipient::Home { scef, bearer } => {
                let update = ConnectionAction::Update { reachable: false };
                let mut request = ConnectionRequest::new(imsi.clone(), bearer, update);
                request.reports.push((packet, status));
                let answer = self.shared.network.manage_connection(&scef, request, id).await;
                !answer.is_err_and(|failure| failure.is_transient())
            }
        };

        let devices = self.devices();
        let outcome = devices.apply(imsi, id, |device, tx| {
            device.reports.attempted(tx, lease, is_taken);
        });
        _ = outcome.await;
    }
}
