//! Putting one question after another to the policies, in a session that is reused while it can be.

use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_core::policy::RequestContext;
use scef_core::refusal::Refusal;
use scef_policy::{Answer, Budget, Decision, Question, Session};

use crate::Rules;

/// A question, with all that its answer depends on.
pub(crate) struct Query {
    pub context: RequestContext,
    pub question: Question,
    pub rules: Rules,
}

/// A question with its answer.
#[derive(Clone)]
pub(crate) struct Answered {
    /// The record for the decision log.
    pub decision: Decision,
    /// The answer for the procedure.
    pub outcome: Result<Answer, Refusal>,
}

impl Answered {
    /// Whether this answers the same question. The time is not compared, since a transaction that
    /// runs again does so later.
    pub(crate) fn is_for(&self, context: &RequestContext, question: &Question) -> bool {
        let asked = &self.decision.context;
        asked.request == context.request
            && self.decision.question == *question
            && asked.partner == context.partner
            && asked.attributes == context.attributes
    }

    /// Whether a call went over its budget, so that there is no answer.
    pub(crate) fn was_abandoned(&self) -> bool {
        matches!(self.outcome, Err(Refusal::Overloaded))
    }

    pub(crate) fn into_query(self) -> Query {
        let Decision { context, question, chain, sla, .. } = self.decision;
        Query { context, question, rules: Rules { chain, sla } }
    }
}

/// Asks questions, and keeps the policy session open for the next about the same request.
pub(crate) struct SessionCache {
    live: bool,
    /// The most recent session. Only one is kept, so a transaction holds few Wasm instances.
    open: Option<OpenSession>,
}

struct OpenSession {
    request: RequestId,
    partner: PartnerId,
    canary: bool,
    recheck: bool,
    session: Session,
}

impl SessionCache {
    pub(crate) fn new(live: bool) -> Self {
        Self { live, open: None }
    }

    pub(crate) fn ask(&mut self, query: Query, budget: Option<Budget>) -> Answered {
        let Query { context, question, rules: Rules { chain, sla } } = query;
        let canary = chain.is_canary(&context.partner, question.device());
        self.open.take_if(|open| {
            open.request != context.request
                || open.partner != context.partner
                || open.canary != canary
                || open.recheck != context.is_recheck()
        });
        let open = self.open.get_or_insert_with(|| {
            let answering = chain.answering(canary).clone();
            let session =
                Session::new(answering, context.partner.clone(), sla.clone()).with_budget(budget);
            let session = if self.live { session } else { session.not_live() };
            OpenSession {
                request: context.request,
                partner: context.partner.clone(),
                canary,
                recheck: context.is_recheck(),
                session,
            }
        });
        let outcome = question.ask(&mut open.session, &context);
        let decision = Decision {
            context,
            question,
            answer: outcome.clone().unwrap_or_else(Answer::refused),
            calls: open.session.take_calls(),
            chain,
            canary,
            sla,
            subscriber: None,
            exceeded: None,
        };
        Answered { decision, outcome }
    }

    /// Closes the session, which frees its Wasm instances.
    pub(crate) fn close(&mut self) {
        self.open = None;
    }
}
