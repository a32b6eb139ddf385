//! Turns the procedures' calls of [`Policy`] into [`Question`]s, and their [`Answer`]s back.

use std::time::Duration;

use scef_core::api::Procedure;
use scef_core::cp::CpSet;
use scef_core::identity::UserId;
use scef_core::meter::{Account, Exceeded, Tariff, Usage};
use scef_core::policy::{
    BlockedDownlink, Handling, Operation, PfdChange, PfdRuling, Policy, RequestContext, Terms,
    Traffic,
};
use scef_core::refusal::{Fault, Refusal};
use scef_core::time::Timestamp;

use crate::text::{DurationText, UserIdText};
use crate::{Answer, Question};

/// An answer of another kind than its question. No chain gives one.
const MISMATCH: Refusal = Refusal::PolicyFault(Fault::ResultInvalid);

/// Answers questions of every kind.
pub trait Decide {
    /// Answers a question, or returns `None` if the answer is not known yet.
    ///
    /// After `None`, the procedure goes on with the likeliest answer, and its result must be thrown
    /// away. That way, one run finds all the questions that need an answer.
    fn decide(
        &mut self,
        context: &RequestContext,
        question: Question,
    ) -> Result<Option<Answer>, Refusal>;

    /// See [`Policy::peek_usage`].
    fn peek_usage(&mut self, account: &Account) -> Option<Usage>;

    /// See [`Policy::note_exceeded`].
    fn note_exceeded(&mut self, exceeded: &Exceeded);
}

/// The [`Policy`] that puts every question to a [`Decide`].
pub struct AsPolicy<'a> {
    decider: &'a mut dyn Decide,
}

impl<'a> AsPolicy<'a> {
    /// The policy of `decider`.
    pub fn new(decider: &'a mut dyn Decide) -> Self {
        Self { decider }
    }
}

fn name(device: &UserId) -> UserIdText {
    UserIdText(device.clone())
}

impl Policy for AsPolicy<'_> {
    fn authorize(
        &mut self,
        context: &RequestContext,
        operation: Operation<'_>,
    ) -> Result<(), Refusal> {
        let Operation { api, verb: action, device } = operation;
        let question = Question::Authorize { api, action, device: device.map(name) };
        self.decider.decide(context, question).map(drop)
    }

    fn nidd_duration(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        requested: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        let question = Question::NiddDuration { device: name(device), requested };
        match self.decider.decide(context, question)? {
            Some(Answer::Never) => Ok(None),
            Some(Answer::Until(end)) => Ok(Some(end)),
            Some(_) => Err(MISMATCH),
            None => Ok(requested),
        }
    }

    fn meters(&mut self, context: &RequestContext, packet: Traffic<'_>) -> Result<Tariff, Refusal> {
        let Traffic { device, direction, size, exception_data } = packet;
        let question = Question::Meters { device: name(device), direction, size, exception_data };
        match self.decider.decide(context, question)? {
            Some(Answer::Meters(tariff)) => Ok(tariff),
            Some(_) => Err(MISMATCH),
            None => Ok(Tariff::default()),
        }
    }

    fn peek_usage(&mut self, account: &Account) -> Option<Usage> {
        self.decider.peek_usage(account)
    }

    fn note_exceeded(&mut self, exceeded: &Exceeded) {
        self.decider.note_exceeded(exceeded);
    }

    fn terms(&mut self, context: &RequestContext, device: &UserId) -> Result<Terms, Refusal> {
        let question = Question::Connection { device: name(device) };
        match self.decider.decide(context, question)? {
            Some(Answer::Terms(terms)) => Ok(terms),
            Some(_) => Err(MISMATCH),
            None => Ok(Terms::default()),
        }
    }

    fn delivery(
        &mut self,
        context: &RequestContext,
        downlink: BlockedDownlink<'_>,
    ) -> Result<Handling, Refusal> {
        let BlockedDownlink { device, obstacle, size, priority, maximum_latency, preference } =
            downlink;
        let device = name(device);
        let maximum_latency = maximum_latency.map(DurationText);
        let question =
            Question::Delivery { device, obstacle, size, priority, maximum_latency, preference };
        match self.decider.decide(context, question)? {
            Some(Answer::Refuse) => Ok(Handling::Refuse),
            Some(Answer::Wait(DurationText(hold))) => Ok(Handling::Wait(hold)),
            Some(Answer::Trigger(DurationText(hold))) => Ok(Handling::Trigger(hold)),
            Some(_) => Err(MISMATCH),
            None => Ok(Handling::Wait(Duration::MAX)),
        }
    }

    fn pfd(
        &mut self,
        context: &RequestContext,
        change: PfdChange<'_>,
    ) -> Result<PfdRuling, Refusal> {
        let question = Question::Pfd {
            application: change.external_id.to_owned(),
            operation: change.operation,
            pfds: change.pfds.to_vec(),
            allowed_delay: change.allowed_delay.map(DurationText),
        };
        match self.decider.decide(context, question)? {
            Some(Answer::Accept(id)) => Ok(PfdRuling::Accept(id)),
            Some(Answer::DelayTooShort(DurationText(minimum))) => {
                Ok(PfdRuling::DelayTooShort { minimum })
            }
            Some(Answer::Deny(reason)) => Ok(PfdRuling::Refuse { reason }),
            Some(_) => Err(MISMATCH),
            None => Ok(PfdRuling::Accept(change.external_id.to_owned())),
        }
    }

    fn cp_filter(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        let question = Question::CpFilter { device: name(device), sets: offered.clone() };
        match self.decider.decide(context, question)? {
            Some(Answer::Keep(sets)) => Ok(sets),
            Some(_) => Err(MISMATCH),
            None => Ok(offered),
        }
    }

    fn priority(&mut self, context: &RequestContext, procedure: Procedure) -> Result<u8, Refusal> {
        match self.decider.decide(context, Question::Priority { procedure })? {
            Some(Answer::Rank(rank)) => Ok(rank),
            Some(_) => Err(MISMATCH),
            None => Ok(0),
        }
    }
}
