//! An IWK-SCEF's part in the requests that pass through it.

use scef_core::duplicates::Fingerprint;
use scef_core::id::{PacketId, RequestId};
use scef_core::identity::Imsi;
use scef_core::network::{Failure, FutureAnswer, Node};
use scef_core::nidd::interworking::{self, Disposition};
use scef_core::nidd::messages::{ConnectionRequest, Delivered, MoData, MtData};
use scef_core::nidd::network::InterworkingHandler;

use super::Nidd;

impl InterworkingHandler for Nidd {
    fn visitor_downlink(
        &self,
        home: Node,
        node: Node,
        downlink: MtData,
        id: RequestId,
    ) -> FutureAnswer<Option<Delivered>> {
        let id = downlink.keep.map_or(id, |keep| keep.packet.into());
        let answer_id = PacketId::from(id).for_visitor(&downlink.imsi);
        let waiter = self.shared.submitters.register(answer_id.into(), None);
        let too_late = self.clock().now() + self.settings().wait_time;
        let may_keep = downlink.keep.is_some();
        let intake = self.devices().handle(downlink.imsi.clone(), id, move |device, tx| {
            interworking::receive_downlink(device, tx, &home, &node, &downlink)
        });

        let nidd = self.clone();
        Box::pin(async move {
            match intake.await {
                // This host has been paused, and the home SCEF may have sent the next packet.
                Ok(Disposition::Relayed) if nidd.clock().now() >= too_late => Err(Failure::Timeout),
                Ok(Disposition::Relayed) => Ok(None),
                Ok(Disposition::Buffered) => {
                    interworking::answer(nidd.outcome(waiter).await).map(Some)
                }
                // A commit that fails may have been applied.
                Err(failure) if may_keep && failure == Failure::cannot_store() => {
                    Err(Failure::Timeout)
                }
                Err(failure) => Err(failure),
            }
        })
    }

    fn observe_connection(
        &self,
        node: Option<Node>,
        request: ConnectionRequest,
        fingerprint: Fingerprint,
        id: RequestId,
    ) -> FutureAnswer<()> {
        Box::pin(self.devices().handle(request.imsi.clone(), id, move |device, tx| {
            // The home SCEF ignores a retransmission too.
            if !device.repeats.contains(Some(fingerprint)) {
                device.repeats.remember(Some(fingerprint), tx.now);
                interworking::observe_connection(device, tx, node.as_ref(), &request);
            }
            Ok(())
        }))
    }

    fn observe_uplink(&self, node: Node, imsi: Imsi, id: RequestId) -> FutureAnswer<()> {
        Box::pin(self.devices().handle(imsi, id, move |device, tx| {
            interworking::observe_uplink(device, tx, &node);
            Ok(())
        }))
    }

    fn relayed_uplink(
        &self,
        home: Node,
        node: Node,
        uplink: MoData,
        fingerprint: Fingerprint,
        id: RequestId,
    ) -> FutureAnswer<()> {
        let devices = self.devices();
        Box::pin(async move {
            let accounted = devices.apply(uplink.imsi.clone(), id, |device, tx| {
                if !device.repeats.contains(Some(fingerprint)) {
                    device.repeats.remember(Some(fingerprint), tx.now);
                    interworking::relayed_uplink(device, tx, &home, &node, &uplink);
                }
            });
            Ok(accounted.await?)
        })
    }

    fn relayed_downlink(
        &self,
        home: Node,
        node: Node,
        downlink: MtData,
        id: RequestId,
    ) -> FutureAnswer<()> {
        let devices = self.devices();
        Box::pin(async move {
            let accounted = devices.apply(downlink.imsi.clone(), id, |_, tx| {
                interworking::relayed_downlink(tx, &home, &node, &downlink);
            });
            Ok(accounted.await?)
        })
    }
}
