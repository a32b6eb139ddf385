//! The MME's and SGSN's side of T6a and T6b (TS 29.128 clauses 5.5 to 5.8).

use bytes::Bytes;
use scef_core::identity::{Imsi, NodeName};
use scef_core::network::{Answer, BearerId, DeliveryStatus, Failure};
use scef_core::nidd::messages::{
    ConnectionAction, ConnectionAnswer, ConnectionRequest, Delivered, MoData, MtData,
};
use scef_core::nidd::pco::{Offer, RequestedOptions};

use crate::device::{BEARER, Device, Power};
use crate::network::Network;

/// The RRC establishment cause of an uplink.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum UplinkCause {
    Normal,
    /// MO exception data, which has a rate limit of its own.
    Exception,
}

fn check_bearer(device: &Device, node: &NodeName, bearer: &BearerId) -> Answer<()> {
    match &device.node {
        Some(serving) if serving != node => Err(Failure::UserUnknown),
        Some(_) if *bearer == BEARER => Ok(()),
        _ => Err(Failure::InvalidBearer),
    }
}

/// What the SCEF asks of the node.
impl Network {
    /// Answers an MT-Data-Request to `node`.
    pub async fn downlink(&self, node: &NodeName, request: MtData) -> Answer<Delivered> {
        let clock = &self.shared.clock;
        let imsi = &request.imsi;
        let power = self.with_imsi(imsi, |device| {
            device.downlink_requests += 1;
            device.told_no_more = request.last;
            device.power_at(clock.now())
        });

        // TS 23.682 clause 5.13.3, step 4. Without our own AVPs, a node can only hold a packet by
        // delaying its answer.
        if let Some(Power::Asleep { until, hold: true }) = power
            && let Some(deadline) = request.wait_until
            && request.keep.is_none()
        {
            let woken = self.until_imsi(imsi, |device| {
                device.power == Power::Awake || device.whereabouts.is_unreported
            });
            clock.before(until.map_or(deadline, |until| until.min(deadline)), woken).await;
        }

        let reply = self.with_imsi(imsi, |device| {
            check_bearer(device, node, &request.bearer)?;
            device.kept = None;
            match device.power_at(clock.now()) {
                // It has woken somewhere else, and is about to say so.
                Power::Awake if device.whereabouts.is_unreported => {
                    device.owes_indication = true;
                    Err(Failure::Asleep { retry_at: None, kept: false })
                }
                Power::Awake => Ok(device.receive(request.data.clone())),
                Power::Asleep { until, hold } => {
                    device.owes_indication = true;
                    device.kept = request
                        .keep
                        .filter(|_| hold && !device.whereabouts.is_unreported)
                        .map(|keep| (keep.packet, request.data.clone()));
                    let in_time = |at: &_| request.retransmit_until.is_some_and(|last| *at <= last);
                    Err(Failure::Asleep {
                        retry_at: until.filter(in_time),
                        kept: device.kept.is_some(),
                    })
                }
                Power::Unreachable => Err(Failure::Unreachable),
            }
        });

        if let Some(frame) = reply.unwrap_or(Err(Failure::UserUnknown))? {
            let _ = self.uplink(imsi, node, frame, UplinkCause::Normal).await;
        }
        Ok(Delivered { acknowledged: true })
    }

    /// Answers a Connection-Management-Request from the SCEF to `node`.
    pub fn manage_connection(
        &self,
        node: &NodeName,
        request: &ConnectionRequest,
    ) -> Answer<ConnectionAnswer> {
        let answer = self.with_imsi(&request.imsi, |device| {
            if !matches!(
                request.action,
                ConnectionAction::Release | ConnectionAction::Update { .. }
            ) {
                return Err(Failure::OperationNotAllowed);
            }
            check_bearer(device, node, &request.bearer)?;
            // Clause 5.8.3: an update succeeds only if its PCO can be passed on.
            match device.power_at(self.shared.clock.now()) {
                _ if request.action == ConnectionAction::Release => device.node = None,
                Power::Awake => {}
                Power::Asleep { .. } => {
                    device.owes_indication = true;
                    return Err(Failure::Asleep { retry_at: None, kept: false });
                }
                Power::Unreachable => return Err(Failure::Unreachable),
            }
            device.offer = request.pco.as_deref().map_or(device.offer, Offer::decode);
            Ok(ConnectionAnswer::default())
        });
        answer.unwrap_or(Err(Failure::UserUnknown))
    }
}

/// What the node asks of the SCEF.
impl Network {
    /// Establishes or moves the connection. The node takes the device before it asks, since a
    /// downlink may overtake the answer.
    pub(crate) async fn connect_through(
        &self,
        imsi: &Imsi,
        node: NodeName,
        action: ConnectionAction,
    ) -> Answer<()> {
        self.with_imsi(imsi, |device| {
            device.wake();
            device.node = Some(node.clone());
            device.whereabouts.is_unreported = false;
            if let ConnectionAction::Establish { .. } = action {
                device.rds = device.supports_rds.then(Default::default);
            }
            self.insert_subscriber_data(device);
        });

        let answer = self.send_connection_request(imsi, &node, action).await;
        if answer.is_err() {
            self.with_imsi(imsi, |device| device.node = None);
        }
        answer
    }

    /// Establishes a new connection through the first node of the device's network.
    pub(crate) async fn reattach(&self, imsi: &Imsi) -> Answer<()> {
        let node = self.with_imsi(imsi, |device| self.node_for(device, None));
        let node = node.flatten().ok_or(Failure::NoRoute)?;
        self.connect_through(
            imsi,
            node,
            ConnectionAction::Establish { apn: self.shared.apn.clone() },
        )
        .await
    }

    /// Sends the SCEF a Connection-Management-Request. If it says that the device is reachable, a
    /// packet that the node has kept is delivered first, and the request reports that (step 6).
    pub(crate) async fn send_connection_request(
        &self,
        imsi: &Imsi,
        node: &NodeName,
        action: ConnectionAction,
    ) -> Answer<()> {
        let mut request = ConnectionRequest::new(imsi.clone(), BEARER, action);
        self.with_imsi(imsi, |device| request.access = self.access(device, node));
        self.with_imsi(imsi, |device| match request.action {
            ConnectionAction::Establish { .. } => {
                request.pco = RequestedOptions {
                    mtu: true,
                    apn_rate: true,
                    exception_rate: true,
                    rds: device.supports_rds,
                }
                .encode();
                request.plmn_downlink_limit = device.plmn_downlink_limit;
                device.kept = None;
            }
            ConnectionAction::Update { reachable: true } => {
                if let Some((packet, data)) = device.kept.take() {
                    device.receive(data);
                    request.reports.push((packet, DeliveryStatus::NextHopAcknowledged));
                }
            }
            _ => device.kept = None,
        });

        if let Some(pco) = self.shared.scef.connection(node, request).await?.pco {
            self.with_imsi(imsi, |device| {
                device.offer = Offer::decode(&pco);
                device.rds.take_if(|_| !device.offer.rds);
            });
        }
        Ok(())
    }

    /// Sends the SCEF an MO-Data-Request. A permanent failure costs the device its connection
    /// (clause 5.5.2).
    pub(crate) async fn uplink(
        &self,
        imsi: &Imsi,
        node: &NodeName,
        data: Bytes,
        cause: UplinkCause,
    ) -> Answer<()> {
        let exception = cause == UplinkCause::Exception;
        let uplink = MoData {
            exception_count: exception.then_some(1),
            exception_mark: Some(exception),
            ..MoData::new(imsi.clone(), BEARER, data)
        };
        let answer = self.shared.scef.uplink(node, uplink).await;
        if answer.as_ref().is_err_and(|failure| !failure.is_transient()) {
            self.with_imsi(imsi, |device| device.node = None);
        }
        answer
    }
}
