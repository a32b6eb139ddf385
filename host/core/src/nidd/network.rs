//! NIDD's ports to the mobile network, in both directions.
//!
//! Diameter implements [`NiddNetwork`] for a host, and the simulator does for a sandbox. They call
//! [`NiddHandler`] or [`InterworkingHandler`] with the network's own requests.

use async_trait::async_trait;

use super::action::Submission;
use super::messages::{
    AuthorizationRequest, AuthorizationUpdate, ConnectionAnswer, ConnectionRequest, Delivered,
    Grant, MemberSegment, MoData, MtData,
};
use crate::duplicates::Fingerprint;
use crate::id::RequestId;
use crate::identity::Imsi;
use crate::network::{Answer, FutureAnswer, Node, TriggerReport};

/// The SCEF's NIDD requests to the network.
///
/// Every call times out by itself, and a call to a serving node does so within the wait time.
#[async_trait]
pub trait NiddNetwork: Send + Sync {
    /// Asks the HSS to authorize NIDD for a device or a group.
    async fn authorize(&self, request: AuthorizationRequest, id: RequestId) -> Answer<Grant>;

    /// Looks a device up at the HSS, and hands its trigger to the SMS-SC.
    async fn trigger(&self, submission: &Submission, id: RequestId) -> Answer<()>;

    /// Sends a downlink. `origin` is the home SCEF, when an IWK-SCEF sends in its name.
    async fn transmit(
        &self,
        to: &Node,
        origin: Option<&Node>,
        request: MtData,
        id: RequestId,
    ) -> Answer<Delivered>;

    /// Asks a node to update or release a connection.
    async fn manage_connection(
        &self,
        to: &Node,
        request: ConnectionRequest,
        id: RequestId,
    ) -> Answer<ConnectionAnswer>;
}

/// The network's NIDD requests to an SCEF.
///
/// Each method queues its request before it returns, and not when its future is first polled. So
/// calling them in the order of arrival keeps a device's messages in order. A `fingerprint` lets a
/// retransmission be told from a new request.
pub trait NiddHandler: Send + Sync {
    /// A serving node establishes, updates or releases a connection.
    fn connection_request(
        &self,
        from: Node,
        request: ConnectionRequest,
        fingerprint: Option<Fingerprint>,
        id: RequestId,
    ) -> FutureAnswer<ConnectionAnswer>;

    /// A serving node brings an uplink.
    ///
    /// The answer comes once the partner has acknowledged the packet or failed to, or after a short
    /// wait. By then the packet is on disk, unless the partner has refused it.
    fn uplink(
        &self,
        from: Node,
        uplink: MoData,
        fingerprint: Option<Fingerprint>,
        id: RequestId,
    ) -> FutureAnswer<()>;

    /// The HSS changes or revokes its grants for a subscriber.
    fn authorization_update(&self, update: AuthorizationUpdate, id: RequestId) -> FutureAnswer<()>;

    /// The HSS sends more of a group's members. This succeeds only once the request that waits for
    /// them has them, on whichever host.
    fn member_segment(&self, segment: MemberSegment) -> FutureAnswer<()>;

    /// The SMS-SC says whether a trigger was delivered.
    fn trigger_report(&self, report: TriggerReport, id: RequestId) -> FutureAnswer<()>;
}

/// An IWK-SCEF's part in the requests that pass through it, between a serving node and a home SCEF.
///
/// Requests are queued in the order of the calls, as for [`NiddHandler`].
pub trait InterworkingHandler: Send + Sync {
    /// A downlink from `home` for a device at `node`.
    ///
    /// `None` means that the caller is to relay it. [`Timeout`](crate::network::Failure::Timeout)
    /// means that it may have been sent or buffered, so it must not be refused.
    fn visitor_downlink(
        &self,
        home: Node,
        node: Node,
        downlink: MtData,
        id: RequestId,
    ) -> FutureAnswer<Option<Delivered>>;

    /// A connection request is being relayed. `node` is absent if it comes from the home SCEF.
    fn observe_connection(
        &self,
        node: Option<Node>,
        request: ConnectionRequest,
        fingerprint: Fingerprint,
        id: RequestId,
    ) -> FutureAnswer<()>;

    /// An uplink from `node` is being relayed to the home SCEF.
    fn observe_uplink(&self, node: Node, imsi: Imsi, id: RequestId) -> FutureAnswer<()>;

    /// The home SCEF has accepted a relayed uplink, which is now to be accounted for.
    fn relayed_uplink(
        &self,
        home: Node,
        node: Node,
        uplink: MoData,
        fingerprint: Fingerprint,
        id: RequestId,
    ) -> FutureAnswer<()>;

    /// The serving node has delivered a relayed downlink, which is now to be accounted for.
    fn relayed_downlink(
        &self,
        home: Node,
        node: Node,
        downlink: MtData,
        id: RequestId,
    ) -> FutureAnswer<()>;
}
