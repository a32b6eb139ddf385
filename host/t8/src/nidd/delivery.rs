//! The downlink data delivery resource, which `service` reads and `bodies` writes out.

use scef_core::id::PacketId;
use scef_core::identity::UserId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::Downlink;

/// A downlink, as its partner may see it.
#[derive(Clone, Debug)]
pub struct Delivery {
    /// The packet's id.
    pub id: PacketId,
    /// The device or group that it is for.
    pub user: UserId,
    /// Its data and options.
    pub downlink: Downlink,
    /// How far its delivery has got.
    pub status: DeliveryStatus,
}
