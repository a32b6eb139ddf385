//! What a transaction on a device can ask to have done.

use super::messages::ConnectionRequest;
use super::mobile_terminated::Transmission;
use super::renewal::Renewal;
use super::reports::Report;
use super::trigger::Submission;
use crate::id::PacketId;
use crate::lease::Lease;
use crate::network::{DeliveryStatus, Node};
use crate::refusal::Refusal;

/// Work that starts once a transaction on a device is on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Sends a downlink to the serving node.
    Transmit(Transmission),
    /// Asks the serving node to update or release a connection.
    ManageConnection {
        /// The serving node.
        node: Node,
        /// What it is asked.
        request: ConnectionRequest,
        /// The lease that its answer must name.
        lease: Lease,
    },
    /// Has the SMS-SC trigger the device.
    Trigger(Submission),
    /// Asks the HSS to renew a configuration's grant.
    Renew(Renewal),
    /// Tells a group, or a visitor's home SCEF, what became of a packet.
    Report(Report, Lease),
    /// Answers the request that submitted a packet.
    Answer(PacketId, Result<DeliveryStatus, Refusal>),
}
