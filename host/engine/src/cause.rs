//! On whose behalf a transaction runs.

use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_core::policy::RequestContext;
use scef_core::receipt::IdempotencyKey;

use crate::rules::Rules;

/// An authenticated partner's request.
#[derive(Clone)]
pub struct Caller {
    /// The request's id, which a resource or packet that it creates has too.
    pub request: RequestId,
    /// Who made the request.
    pub partner: PartnerId,
    /// The rules when the request arrived. They decide all of it, even if they change meanwhile,
    /// except whether its packet may still leave after a wait.
    pub rules: Rules,
    /// The request's `Idempotency-Key`, if it has one.
    pub key: Option<IdempotencyKey>,
}

/// Why a transaction runs. This decides how it waits for slow policies.
#[derive(Clone, Copy)]
pub(crate) enum Cause<'a> {
    /// A partner's request.
    Partner(&'a Caller),
    /// A network node's request. Those for one subject take effect in the order of their arrival.
    Network(RequestId),
    /// The result of work that is under a lease, or anything else that must not be refused.
    Outcome(RequestId),
    /// The subject is due. This does not wait for a slow policy, since other subjects are due too.
    Deadline(RequestId),
}

impl<'a> Cause<'a> {
    pub(crate) fn request(self) -> RequestId {
        match self {
            Self::Partner(caller) => caller.request,
            Self::Network(request) | Self::Outcome(request) | Self::Deadline(request) => request,
        }
    }

    pub(crate) fn caller(self) -> Option<&'a Caller> {
        match self {
            Self::Partner(caller) => Some(caller),
            _ => None,
        }
    }

    /// Whether a question may go unasked under overload.
    ///
    /// It may if it is about this very request, whose sender is then told to try again. It may not
    /// if it is about something that has already been accepted.
    pub(crate) fn may_shed(self, context: &RequestContext) -> bool {
        matches!(self, Self::Partner(_) | Self::Network(_)) && context.request == self.request()
    }
}
