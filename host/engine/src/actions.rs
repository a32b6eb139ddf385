//! Doing what a committed step asked for, and feeding the outcome back as another step.

use bytes::Bytes;
use scef_core::device::Device;
use scef_core::id::RequestId;
use scef_core::identity::Imsi;
use scef_core::network::{ConnectionAction, ConnectionRequest, Failure, MtData, Node};
use scef_core::nidd::connection;
use scef_core::nidd::mobile_terminated::{self, Transmission};
use scef_core::nidd::reports::{Recipient, Report};
use scef_core::nidd::trigger::{self, Submission};
use scef_core::step::{Action, Lease};
use scef_store::{Key, StoreError};
use serde::de::DeserializeOwned;
use tracing::field::Empty;
use tracing::{Instrument, Span, info_span};

use crate::owner::Owner;
use crate::{Engine, News, new_request_id};

impl Engine {
    /// `cause` is the request that the step was for.
    pub(crate) fn perform(&self, owner: &Owner, cause: RequestId, action: Action) {
        let (engine, lease) = (self.clone(), action.lease());
        match (action, owner.clone()) {
            (Action::Answer(packet, answer), _) => {
                self.announce(News::Answer(packet.into(), answer.map_err(Into::into)));
            }
            (Action::Done(request), _) => {
                self.announce(News::Done(request));
            }
            (Action::Notify(attempt), owner) => {
                let span =
                    info_span!(parent: None, "notify", id = Empty, partner = %attempt.partner);
                span.follows_from(Span::current());
                self.start(lease, engine.notify(owner, attempt).instrument(span));
            }
            (Action::Transmit(transmission), Owner::Device(imsi)) => {
                // One packet's answer sends the next, which would make one trace without end.
                let parent = (cause == transmission.packet.into()).then(|| Span::current().id());
                let span =
                    info_span!(parent: parent.flatten(), "downlink", id = %transmission.packet);
                let work = engine.transmit(imsi, transmission).instrument(span);
                self.start(lease, self.0.transmissions.track_future(work));
            }
            (Action::ManageConnection { node, request, lease }, _) => {
                let id = new_request_id();
                let span = info_span!(parent: None, "connection", %id);
                self.start(
                    Some(lease),
                    engine.manage_connection(node, request, lease, id).instrument(span),
                );
            }
            (Action::Trigger(submission), Owner::Device(imsi)) => {
                self.start(lease, engine.trigger(imsi, submission).in_current_span());
            }
            (Action::Renew(renewal), Owner::Device(imsi)) => {
                self.start(lease, engine.renew_device(imsi, renewal, cause).in_current_span());
            }
            (Action::Renew(renewal), Owner::Group(_)) => {
                self.start(lease, engine.renew_group(renewal, new_request_id()).in_current_span());
            }
            (Action::Report(report, lease), Owner::Device(imsi)) => {
                self.start(Some(lease), engine.report(imsi, report, lease));
            }
            (Action::Turn(turn), Owner::Group(id)) => self.start(lease, engine.take_turn(id, turn)),
            (Action::RepairPfds(orders, ticket), Owner::Catalogue(partner)) => {
                self.start(lease, engine.repair_pfds(partner, orders, ticket));
            }
            (Action::RepairPatterns(request, ticket), Owner::Patterns(whose)) => {
                self.start(lease, engine.repair_patterns(whose, request, ticket));
            }
            (_, owner) => {
                tracing::error!(?owner, "a step asked for what its kind of subject cannot do");
            }
        }
    }

    fn start(&self, lease: Option<Lease>, work: impl Future + Send + 'static) {
        if lease.is_none_or(|lease| self.holds(lease)) {
            let work = Box::pin(work);
            self.0.tasks.spawn(async move { drop(work.await) });
        }
    }

    /// A host that has stood still may find that its work has passed to another.
    pub(crate) fn holds(&self, lease: Lease) -> bool {
        lease.expiry() > self.clock().now()
    }

    async fn trigger(self, imsi: Imsi, submission: Submission) {
        let id = submission.request;
        let answer = self.0.parts.network.trigger(&submission, id).await;
        if let Err(failure) = &answer {
            tracing::info!(%failure, "a device could not be triggered");
        }
        self.absorb(Device::unknown(imsi), id, |device, step| {
            trigger::submitted(device, step, &submission, &answer)
        })
        .await;
    }

    async fn report(self, imsi: Imsi, Report { to, packet, status, .. }: Report, lease: Lease) {
        let id = packet.into();
        let taken = match to {
            Recipient::Group { id: group, member } => {
                self.tally(group, packet, &[member], status).await.is_some()
            }
            Recipient::Home { scef, bearer } => {
                let update = ConnectionRequest::new(
                    imsi.clone(),
                    bearer,
                    ConnectionAction::Update { reachable: false },
                );
                let request = ConnectionRequest { reports: vec![(packet, status)], ..update };
                !self
                    .0
                    .parts
                    .network
                    .manage_connection(&scef, request, id)
                    .await
                    .is_err_and(|it| it.is_transient())
            }
        };
        self.absorb(Device::unknown(imsi), id, |device, step| {
            device.reports.attempted(step, lease, taken)
        })
        .await;
    }

    async fn transmit(self, imsi: Imsi, transmission: Transmission) {
        let Transmission { packet, ref node, ref origin, retransmit_until, keep, last, .. } =
            transmission;
        let request = packet.into();
        let payload = Owner::Device(imsi.clone()).payload(packet);
        let answer = match self.companion::<Bytes>(&payload).await {
            // The node would take a late packet for a new one, after those that have gone since.
            Ok(_) if transmission.wait_until <= self.clock().now() => Err(Failure::NoRoute),
            Ok(data) => {
                let (imsi, bearer, data) =
                    (imsi.clone(), transmission.bearer.clone(), transmission.framing.apply(data));
                let downlink = MtData {
                    imsi,
                    bearer,
                    data,
                    wait_until: Some(transmission.wait_until),
                    retransmit_until,
                    keep,
                    last,
                };
                self.0.parts.network.transmit(node, origin.as_ref(), downlink, request).await
            }
            Err(_) if self.is_lost(&payload).await => Err(Failure::OperationNotAllowed),
            Err(error) => Err(Failure::Transient { reason: error.to_string() }),
        };
        match &answer {
            Ok(_) => tracing::debug!(node = %node.host, "delivered"),
            Err(failure) => tracing::debug!(node = %node.host, %failure, "not delivered"),
        }
        self.absorb(Device::unknown(imsi), request, |device, step| {
            mobile_terminated::answered(device, step, &transmission, &answer);
        })
        .await;
    }

    async fn manage_connection(
        self,
        node: Node,
        request: ConnectionRequest,
        lease: Lease,
        id: RequestId,
    ) {
        let answer = self.0.parts.network.manage_connection(&node, request.clone(), id).await;
        self.absorb(Device::unknown(request.imsi.clone()), id, |device, step| {
            connection::answered(device, step, &request, lease, &answer);
        })
        .await;
    }

    /// Whether a salvage has left a record out, so that waiting for it would hold up those behind it.
    /// A shared store is never salvaged, and an old primary may only be out of date.
    pub(crate) async fn is_lost(&self, key: &Key) -> bool {
        !self.store().is_shared() && matches!(self.store().contains(key).await, Ok(false))
    }

    /// A record that was committed together with the subject that refers to it.
    pub(crate) async fn companion<T: DeserializeOwned>(&self, key: &Key) -> Result<T, StoreError> {
        let missing = || StoreError::Corrupt("it is referred to, and is not there".to_owned());
        let record = self.store().get(key).await.and_then(|stored| stored.ok_or_else(missing));
        record
            .map(|stored| stored.value)
            .inspect_err(|error| tracing::error!(%error, "cannot send"))
    }
}
