//! Passing an answer to the request that waits for it, which may be on another host.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use scef_core::format::Format;
use scef_core::id::RequestId;
use scef_core::meter::Exceeded;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::messages::MemberSegment;
use scef_core::refusal::{Fault, Refusal, Undelivered};
use scef_store::{Key, StoreError};
use serde::{Deserialize, Serialize};

use super::{Nidd, Shared};

/// The other hosts on the same store.
#[async_trait]
pub trait OtherHosts: Send + Sync {
    /// Sends a message to all the other hosts, without blocking. The message may be lost.
    fn broadcast(&self, message: ClusterMessage);

    /// Sends a message at once, and resolves to whether another host has taken it.
    fn hand_over(&self, message: ClusterMessage) -> BoxFuture<'static, bool>;

    /// Takes the cluster's lock on `key`. It is held until the result is dropped, or for `longest`.
    async fn lock(&self, key: Key, longest: Duration) -> Result<Box<dyn Send>, StoreError>;
}

/// A message for a request that may be open on another host. Hosts of two releases exchange these,
/// so their serialized form must not change.
#[derive(Serialize, Deserialize)]
pub enum ClusterMessage {
    /// The answer to a request that submitted a packet.
    Answer(RequestId, Result<DeliveryStatus, RefusalReason>),
    /// The work that a request started has ended.
    Done(RequestId),
    /// More of a group's members, for the request that is gathering them.
    Members(MemberSegment),
    /// The partner has refused this request's uplink, which can still be withdrawn. This is
    /// sent only from format 2 on.
    Refused(RequestId),
}

/// How the work that a request waits for has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Completion {
    Done,
    Refused,
}

/// Why a packet was refused after it had been accepted. This is the part of [`Refusal`] that can
/// pass between hosts.
#[derive(Serialize, Deserialize)]
pub enum RefusalReason {
    /// The network could not deliver it.
    Undelivered(Undelivered),
    /// A policy failed to decide.
    PolicyFault(Fault),
    /// Its configuration has ended.
    Ended,
    /// Any other refusal, as text.
    Denied(String),
    /// A limit has no room for it. This is sent only from format 2 on.
    Exceeded(Box<Exceeded>),
    /// Its policies were too slow to be asked. This is sent only from format 2 on.
    Overloaded,
}

impl From<Refusal> for RefusalReason {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Undelivered(why) => Self::Undelivered(why),
            Refusal::PolicyFault(fault) => Self::PolicyFault(fault),
            Refusal::NotFound(_) => Self::Ended,
            Refusal::Exceeded(exceeded) => Self::Exceeded(exceeded),
            Refusal::Overloaded => Self::Overloaded,
            other => Self::Denied(other.to_string()),
        }
    }
}

impl From<RefusalReason> for Refusal {
    fn from(reason: RefusalReason) -> Self {
        match reason {
            RefusalReason::Undelivered(why) => why.into(),
            RefusalReason::PolicyFault(fault) => Self::PolicyFault(fault),
            RefusalReason::Ended => Self::NotFound("NIDD configuration"),
            RefusalReason::Denied(reason) => Self::Denied { reason },
            RefusalReason::Exceeded(exceeded) => Self::Exceeded(exceeded),
            RefusalReason::Overloaded => Self::Overloaded,
        }
    }
}

impl Nidd {
    /// Gives a message to the request that waits for it on this host. Returns it if there is none.
    pub fn receive(&self, message: ClusterMessage) -> Option<ClusterMessage> {
        self.shared.deliver(message)
    }
}

impl Shared {
    fn deliver(&self, message: ClusterMessage) -> Option<ClusterMessage> {
        match message {
            ClusterMessage::Answer(request, outcome) => {
                let unclaimed = self.submitters.answer(request, outcome.map_err(Into::into))?;
                Some(ClusterMessage::Answer(request, unclaimed.map_err(Into::into)))
            }
            ClusterMessage::Done(request) => {
                let unclaimed = self.completions.answer(request, Completion::Done);
                unclaimed.map(|_| ClusterMessage::Done(request))
            }
            ClusterMessage::Refused(request) => {
                let unclaimed = self.completions.answer(request, Completion::Refused);
                unclaimed.map(|_| ClusterMessage::Refused(request))
            }
            ClusterMessage::Members(segment) => {
                let segments = self.segments.lock();
                let unclaimed = match segments.get(&segment.group) {
                    Some(sender) => sender.try_send(segment).err()?.into_inner(),
                    None => segment,
                };
                Some(ClusterMessage::Members(unclaimed))
            }
        }
    }

    /// Answers the request that submitted a packet, on whichever host. `format` is the store's.
    pub(super) fn announce_answer(
        &self,
        request: RequestId,
        outcome: Result<DeliveryStatus, Refusal>,
        format: Format,
    ) {
        let Some(unclaimed) = self.submitters.answer(request, outcome) else { return };
        let Some(other_hosts) = &self.other_hosts else { return };
        let readable = |refusal| match refusal {
            Refusal::Exceeded(_) | Refusal::Overloaded if format < Format::Two => {
                RefusalReason::Denied(refusal.to_string())
            }
            refusal => refusal.into(),
        };
        other_hosts.broadcast(ClusterMessage::Answer(request, unclaimed.map_err(readable)));
    }

    /// Gives a message to the request that waits for it, on whichever host.
    pub(super) fn announce(&self, message: ClusterMessage) {
        if let Some(unclaimed) = self.deliver(message)
            && let Some(other_hosts) = &self.other_hosts
        {
            other_hosts.broadcast(unclaimed);
        }
    }
}
