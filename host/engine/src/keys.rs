//! The keys of the records that any subject can have beside it. Each takes the subject's own key.

use scef_core::claim::ClaimKey;
use scef_core::id::{PacketId, ResourceId};
use scef_core::notification::NotificationId;
use scef_core::receipt::IdempotencyKey;
use scef_store::{Key, Table};

/// The key of a packet's data.
pub fn payload(subject: &Key, packet: PacketId) -> Key {
    Key::new(Table::Payload).owner(subject).id(packet.bits())
}

/// The prefix of the notifications that wait in one resource's outbox.
pub fn notifications(subject: &Key, resource: ResourceId) -> Key {
    Key::new(Table::Notification).owner(subject).id(resource.bits())
}

/// The key of a notification that waits in an outbox.
pub(crate) fn notification(subject: &Key, id: NotificationId) -> Key {
    notifications(subject, id.resource).number(id.sequence)
}

/// The key of a claim. Its value is the [`Owner`](crate::Driver::Owner) that holds the claim.
pub fn claim(claim: &ClaimKey) -> Key {
    let prefix = Key::new(Table::Claim).text(claim.kind);
    claim.parts.iter().fold(prefix, |key, part| key.text(part))
}

/// The key of an idempotency key's receipt.
pub(crate) fn receipt(key: IdempotencyKey) -> Key {
    Key::new(Table::Receipt).id(key.name)
}
