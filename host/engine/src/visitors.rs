//! An IWK-SCEF's share of the requests that pass through it. Like those of `inbound.rs`, each takes
//! its device's turn before it returns its future.

use scef_core::device::Device;
use scef_core::id::{PacketId, RequestId};
use scef_core::identity::Imsi;
use scef_core::network::{Answer, ConnectionRequest, Delivered, Failure, MoData, MtData, Node};
use scef_core::nidd::interworking::{self, Intake};
use scef_core::repeats::Fingerprint;

use crate::Engine;
use crate::inbound::answer;
use crate::step::Cause;

impl Engine {
    /// A downlink from `home` for a device at `node`. `None` means that it is only to be passed on.
    /// [`Failure::Timeout`] means that it may have been sent or kept, and must not be refused.
    pub fn visitor_downlink(
        &self,
        home: Node,
        node: Node,
        downlink: MtData,
        id: RequestId,
    ) -> impl Future<Output = Answer<Option<Delivered>>> + use<> {
        let id = downlink.keep.map_or(id, |keep| keep.packet.into());
        let engine = self.clone();
        let answer_id = PacketId::from(id).for_visitor(&downlink.imsi);
        let waiter = self.0.submitters.register(answer_id.into(), None);
        let too_late = self.clock().now() + self.settings().wait_time;
        let may_keep = downlink.keep.is_some();
        let intake = answer(self.step(
            Device::unknown(downlink.imsi.clone()),
            Cause::Event(id),
            move |device, step| interworking::take(device, step, &home, &node, &downlink),
        ));
        async move {
            match intake.await {
                // This host has stood still, and the home SCEF may have sent the next packet.
                Ok(Intake::Relayed) if engine.clock().now() >= too_late => Err(Failure::Timeout),
                Ok(Intake::Relayed) => Ok(None),
                Ok(Intake::Buffered) => {
                    interworking::answer(engine.outcome(waiter).await).map(Some)
                }
                // A commit that fails may have been applied.
                Err(failure) if may_keep && failure == Failure::cannot_store() => {
                    Err(Failure::Timeout)
                }
                Err(failure) => Err(failure),
            }
        }
    }

    /// `node` is absent when the request is the home SCEF's.
    pub fn overhear(
        &self,
        node: Option<Node>,
        request: ConnectionRequest,
        fingerprint: Fingerprint,
        id: RequestId,
    ) -> impl Future<Output = Answer<()>> + use<> {
        answer(self.step(
            Device::unknown(request.imsi.clone()),
            Cause::Event(id),
            move |device, step| {
                // The home SCEF ignores a copy too.
                if device.repeats.contains(Some(fingerprint)) {
                    return Ok(());
                }
                device.repeats.remember(Some(fingerprint), step.now);
                interworking::overhear(device, step, node.as_ref(), &request);
                Ok::<_, Failure>(())
            },
        ))
    }

    /// An uplink from `node`, on its way to the home SCEF.
    pub fn overhear_uplink(
        &self,
        node: Node,
        imsi: Imsi,
        id: RequestId,
    ) -> impl Future<Output = Answer<()>> + use<> {
        answer(self.step(Device::unknown(imsi), Cause::Event(id), move |device, step| {
            interworking::overhear_uplink(device, step, &node);
            Ok::<_, Failure>(())
        }))
    }

    pub async fn relayed_uplink(
        &self,
        home: &Node,
        node: &Node,
        uplink: &MoData,
        fingerprint: Fingerprint,
        id: RequestId,
    ) {
        let device = Device::unknown(uplink.imsi.clone());
        self.absorb(device, id, |device, step| {
            if !device.repeats.contains(Some(fingerprint)) {
                device.repeats.remember(Some(fingerprint), step.now);
                interworking::relayed_uplink(device, step, home, node, uplink);
            }
        })
        .await;
    }

    pub async fn relayed_downlink(
        &self,
        home: &Node,
        node: &Node,
        downlink: &MtData,
        id: RequestId,
    ) {
        let device = Device::unknown(downlink.imsi.clone());
        self.absorb(device, id, |_, step| {
            interworking::relayed_downlink(step, home, node, downlink)
        })
        .await;
    }
}
