//! Passing an answer to the request that waits for it, which may be on another host.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use scef_core::id::RequestId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::messages::MemberSegment;
use scef_core::refusal::{Fault, Refusal, Undelivered};
use scef_store::{Key, StoreError};
use serde::{Deserialize, Serialize};

use super::{Nidd, Shared};

/// The other hosts on the same store.
#[async_trait]
pub trait OtherHosts: Send + Sync {
    /// Sends a message to all of them. It may be lost. This must not block.
    fn broadcast(&self, message: ClusterMessage);

    /// Sends a message at once. The result is whether one of them has taken it.
    fn hand_over(&self, message: ClusterMessage) -> BoxFuture<'static, bool>;

    /// Takes the cluster's lock on `key`. It is held until the result is dropped, or for `longest`.
    async fn lock(&self, key: Key, longest: Duration) -> Result<Box<dyn Send>, StoreError>;
}

/// What one host has for a request that may be open on another.
#[derive(Serialize, Deserialize)]
pub enum ClusterMessage {
    /// The answer to a request that submitted a packet.
    Answer(RequestId, Result<DeliveryStatus, Reason>),
    /// The work that a request started has ended.
    Done(RequestId),
    /// More of a group's members, for the request that is gathering them.
    Members(MemberSegment),
    /// The partner has refused this request's uplink, which can still be withdrawn. Format 2.
    Refused(RequestId),
}

/// How the work that a request waits for has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Completion {
    Done,
    Refused,
}

/// Why a packet that had been taken in was refused.
#[derive(Serialize, Deserialize)]
pub enum Reason {
    Undelivered(Undelivered),
    PolicyFault(Fault),
    Ended,
    Denied(String),
}

impl From<Refusal> for Reason {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Undelivered(why) => Self::Undelivered(why),
            Refusal::PolicyFault(fault) => Self::PolicyFault(fault),
            Refusal::NotFound(_) => Self::Ended,
            other => Self::Denied(other.to_string()),
        }
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        match reason {
            Reason::Undelivered(why) => why.into(),
            Reason::PolicyFault(fault) => Self::PolicyFault(fault),
            Reason::Ended => Self::NotFound("NIDD configuration"),
            Reason::Denied(reason) => Self::Denied { reason },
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
                let unwanted = self.submitters.answer(request, outcome.map_err(Into::into))?;
                Some(ClusterMessage::Answer(request, unwanted.map_err(Into::into)))
            }
            ClusterMessage::Done(request) => self
                .completions
                .answer(request, Completion::Done)
                .map(|_| ClusterMessage::Done(request)),
            ClusterMessage::Refused(request) => {
                let unwanted = self.completions.answer(request, Completion::Refused);
                unwanted.map(|_| ClusterMessage::Refused(request))
            }
            ClusterMessage::Members(segment) => match self.segments.lock().get(&segment.group) {
                Some(gatherer) => gatherer
                    .try_send(segment)
                    .err()
                    .map(|full| ClusterMessage::Members(full.into_inner())),
                None => Some(ClusterMessage::Members(segment)),
            },
        }
    }

    /// Gives a message to the request that waits for it, on whichever host.
    pub(super) fn announce(&self, message: ClusterMessage) {
        if let Some((message, other_hosts)) = self.deliver(message).zip(self.other_hosts.as_ref()) {
            other_hosts.broadcast(message);
        }
    }
}
