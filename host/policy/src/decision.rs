//! Asking a [`Question`] that is held as data, and the record of having asked one.

use std::sync::Arc;

use scef_core::identity::Imsi;
use scef_core::meter::Exceeded;
use scef_core::policy::{BlockedDownlink, Operation, PfdChange, RequestContext, Traffic};
use scef_core::refusal::Refusal;

use crate::text::{DurationText, UserIdText};
use crate::{Answer, Call, Chain, Document, Question, Session};

/// One question from live traffic, with its answer and all that is needed to ask it again.
#[derive(Clone)]
pub struct Decision {
    /// The request, the partner, the time and the attributes that the policies were given.
    pub context: RequestContext,
    /// What the policies were asked.
    pub question: Question,
    /// Their combined answer.
    pub answer: Answer,
    /// Each policy's part in the answer.
    pub calls: Vec<Call>,
    /// The chain that was in force.
    pub chain: Arc<Chain>,
    /// Whether the chain's [candidate](Chain::candidate) answered in its place.
    pub canary: bool,
    /// The partner's SLA at the time.
    pub sla: Document,
    /// The subscriber whose meters a packet counts against, whichever name the packet used.
    pub subscriber: Option<Imsi>,
    /// The meter that refused the packet, if one of those in the answer did.
    pub exceeded: Option<Exceeded>,
}

impl Question {
    /// Like [`Question::ask`], but a denial or a fault is returned as an [`Answer`] too.
    pub fn answer(&self, session: &mut Session, context: &RequestContext) -> Answer {
        self.ask(session, context).unwrap_or_else(Answer::refused)
    }

    /// Asks the session's chain. An `Err` is the refusal that the partner is to be given.
    pub fn ask(&self, session: &mut Session, context: &RequestContext) -> Result<Answer, Refusal> {
        let duration = |text: &Option<DurationText>| text.as_ref().map(|text| text.0);
        match *self {
            Self::Authorize { api, action, .. } => {
                let operation = Operation { api, verb: action, device: self.device() };
                session.authorize(context, operation).map(Answer::from)
            }
            Self::NiddDuration { device: UserIdText(ref device), requested } => {
                session.nidd_duration(context, device, requested).map(Answer::from)
            }
            Self::Meters { device: UserIdText(ref device), direction, size, exception_data } => {
                let packet = Traffic { device, direction, size, exception_data };
                session.meters(context, packet).map(Answer::from)
            }
            Self::Connection { device: UserIdText(ref device) } => {
                session.terms(context, device).map(Answer::from)
            }
            Self::Delivery {
                device: UserIdText(ref device),
                obstacle,
                size,
                priority,
                ref maximum_latency,
                preference,
            } => {
                let maximum_latency = duration(maximum_latency);
                let downlink = BlockedDownlink {
                    device,
                    obstacle,
                    size,
                    priority,
                    maximum_latency,
                    preference,
                };
                session.delivery(context, downlink).map(Answer::from)
            }
            Self::Pfd { ref application, operation, ref pfds, ref allowed_delay } => {
                let allowed_delay = duration(allowed_delay);
                let change = PfdChange { external_id: application, operation, pfds, allowed_delay };
                session.pfd(context, change).map(Answer::from)
            }
            Self::CpFilter { device: UserIdText(ref device), ref sets } => {
                session.cp_filter(context, device, sets.clone()).map(Answer::from)
            }
            Self::Priority { procedure } => session.priority(context, procedure).map(Answer::from),
        }
    }
}
