//! Answers a step's questions, each by the rules of the request that it is about, and keeps a
//! record of them.

use scef_core::cp::CpSet;
use scef_core::identity::{Imsi, UserId};
use scef_core::meter::{Charge, Exceeded, Meter};
use scef_core::policy::{
    Case, Handling, Operation, PfdChange, PfdRuling, Policy, Procedure, Stalled, Terms, Traffic,
};
use scef_core::refusal::Refusal;
use scef_core::step::Hindsight;
use scef_core::time::Timestamp;
use scef_policy::written::{Length, Name};
use scef_policy::{Answer, Decision, Question, Session};

use crate::owner::Owner;
use crate::{Caller, Engine, Rules};

pub(crate) struct Judge<'a> {
    engine: &'a Engine,
    caller: Option<&'a Caller>,
    /// That of the last decision. Keeping no other bounds the instances that a step holds.
    open: Option<Session>,
    decisions: Vec<Decision>,
}

impl<'a> Judge<'a> {
    pub(crate) fn new(engine: &'a Engine, caller: Option<&'a Caller>) -> Self {
        Self { engine, caller, open: None, decisions: Vec::new() }
    }

    fn decide<T: Clone>(
        &mut self,
        case: &Case,
        question: Question,
        ask: impl FnOnce(&mut Session) -> Result<T, Refusal>,
    ) -> Result<T, Refusal>
    where
        Answer: From<Result<T, Refusal>>,
    {
        let same = |last: &&Decision| {
            (last.case.request, &last.case.partner) == (case.request, &case.partner)
        };
        let last = self.decisions.last().filter(same);
        let rules = last.map(|last| Rules { chain: last.chain.clone(), sla: last.sla.clone() });
        let gone = || Refusal::Denied { reason: "the partner no longer exists".to_owned() };
        let Rules { chain, sla } = rules.or_else(|| self.rules(case)).ok_or_else(gone)?;
        let canary = chain.is_canary(&case.partner, question.device());
        self.open.take_if(|_| last.is_none_or(|last| last.canary != canary));
        let session = self.open.get_or_insert_with(|| {
            let session =
                Session::new(chain.answering(canary).clone(), case.partner.clone(), sla.clone());
            if self.engine.0.parts.live { session } else { session.quiet() }
        });
        let outcome = ask(session);
        let (case, answer, calls) = (case.clone(), outcome.clone().into(), session.take_calls());
        self.decisions.push(Decision {
            case,
            question,
            answer,
            calls,
            chain,
            canary,
            sla,
            subscriber: None,
            exceeded: None,
        });
        outcome
    }

    /// A request that is still open keeps the rules that it began with, even in a later step.
    fn rules(&self, case: &Case) -> Option<Rules> {
        let caller = self.caller.filter(|caller| caller.request == case.request);
        (caller.map(|caller| caller.rules.clone()))
            .or_else(|| self.engine.0.submitters.note(case.request).flatten())
            .or_else(|| self.engine.0.parts.rulebook.rules(&case.partner))
    }
}

/// The decisions of a step's last run. They go to the rulebook however the step ends.
pub(crate) struct Minutes<'a> {
    engine: &'a Engine,
    subscriber: Option<Imsi>,
    decisions: Vec<Decision>,
}

impl<'a> Minutes<'a> {
    pub(crate) fn new(engine: &'a Engine, owner: Option<&Owner>) -> Self {
        let subscriber = match owner {
            Some(Owner::Device(imsi)) => Some(imsi.clone()),
            _ => None,
        };
        Self { engine, subscriber, decisions: Vec::new() }
    }

    pub(crate) fn replace(&mut self, judge: Judge<'_>, hindsight: &Hindsight) {
        self.decisions = judge.decisions;
        for decision in &mut self.decisions {
            let Answer::Meters(meters) = &decision.answer else { continue };
            let mut full = hindsight
                .full
                .iter()
                .filter(|it| it.charge.entry.account.partner == decision.case.partner);
            decision.exceeded = full
                .find(|it| meters.iter().any(|meter| it.would_fill(meter)))
                .cloned()
                .or(decision.exceeded.take());
            decision.subscriber.clone_from(&self.subscriber);
        }
    }
}

impl Drop for Minutes<'_> {
    fn drop(&mut self) {
        if !self.decisions.is_empty() {
            self.engine.0.parts.rulebook.note(std::mem::take(&mut self.decisions));
        }
    }
}

fn name(device: &UserId) -> Name {
    Name(device.clone())
}

impl Policy for Judge<'_> {
    fn authorize(&mut self, case: &Case, operation: Operation<'_>) -> Result<(), Refusal> {
        let Operation { api, verb: action, device } = operation;
        let question = Question::Authorize { api, action, device: device.map(name) };
        self.decide(case, question, |session| session.authorize(case, operation))
    }

    fn nidd_duration(
        &mut self,
        case: &Case,
        device: &UserId,
        requested: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        let question = Question::NiddDuration { device: name(device), requested };
        self.decide(case, question, |session| session.nidd_duration(case, device, requested))
    }

    fn meters(&mut self, case: &Case, packet: Traffic<'_>) -> Result<Vec<Meter>, Refusal> {
        let Traffic { device, direction, size, exception_data } = packet;
        let question = Question::Meters { device: name(device), direction, size, exception_data };
        self.decide(case, question, |session| session.meters(case, packet))
    }

    fn foresee(&mut self, charges: &[Charge]) -> Option<Exceeded> {
        let exceeded = self.engine.store().foresee(charges)?;
        self.decisions.last_mut()?.exceeded = Some(exceeded.clone());
        Some(exceeded)
    }

    fn terms(&mut self, case: &Case, device: &UserId) -> Result<Terms, Refusal> {
        let question = Question::Connection { device: name(device) };
        self.decide(case, question, |session| session.terms(case, device))
    }

    fn delivery(&mut self, case: &Case, downlink: Stalled<'_>) -> Result<Handling, Refusal> {
        let Stalled { device, obstacle, size, priority, maximum_latency, preference } = downlink;
        let (device, maximum_latency) = (name(device), maximum_latency.map(Length));
        let question =
            Question::Delivery { device, obstacle, size, priority, maximum_latency, preference };
        self.decide(case, question, |session| session.delivery(case, downlink))
    }

    fn pfd(&mut self, case: &Case, change: PfdChange<'_>) -> Result<PfdRuling, Refusal> {
        let question = Question::Pfd {
            application: change.external_id.to_owned(),
            operation: change.operation,
            pfds: change.pfds.to_vec(),
            allowed_delay: change.allowed_delay.map(Length),
        };
        self.decide(case, question, |session| session.pfd(case, change))
    }

    fn cp_filter(
        &mut self,
        case: &Case,
        device: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        let question = Question::CpFilter { device: name(device), sets: offered.clone() };
        self.decide(case, question, |session| session.cp_filter(case, device, offered))
    }

    fn priority(&mut self, case: &Case, procedure: Procedure) -> Result<u8, Refusal> {
        self.decide(case, Question::Priority { procedure }, |session| {
            session.priority(case, procedure)
        })
    }
}
