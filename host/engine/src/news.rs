//! What a step on one host has for a request that is open on another.

use scef_core::id::RequestId;
use scef_core::network::{DeliveryStatus, MemberSegment};
use scef_core::refusal::{Fault, Refusal, Undelivered};
use serde::{Deserialize, Serialize};

use crate::Engine;

#[derive(Serialize, Deserialize)]
pub enum News {
    Answer(RequestId, Result<DeliveryStatus, Reason>),
    Done(RequestId),
    Members(MemberSegment),
    /// The partner has refused this request's uplink, which can still be withdrawn. Format 2.
    Refused(RequestId),
}

/// How the work that a request waits for has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Completion {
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

impl Engine {
    /// Gives it to the request that waits for it here. Returns it if there is none.
    pub fn hear(&self, news: News) -> Option<News> {
        match news {
            News::Answer(request, outcome) => {
                let unwanted = self.0.submitters.answer(request, outcome.map_err(Into::into))?;
                Some(News::Answer(request, unwanted.map_err(Into::into)))
            }
            News::Done(request) => {
                self.0.completions.answer(request, Completion::Done).map(|_| News::Done(request))
            }
            News::Refused(request) => {
                let unwanted = self.0.completions.answer(request, Completion::Refused);
                unwanted.map(|_| News::Refused(request))
            }
            News::Members(segment) => match self.0.segments.lock().get(&segment.group) {
                Some(gatherer) => {
                    gatherer.try_send(segment).err().map(|full| News::Members(full.into_inner()))
                }
                None => Some(News::Members(segment)),
            },
        }
    }

    /// To the request that waits for it, on whichever host.
    pub(crate) fn announce(&self, news: News) {
        if let Some((news, siblings)) = self.hear(news).zip(self.0.parts.siblings.as_ref()) {
            siblings.tell(news);
        }
    }
}
