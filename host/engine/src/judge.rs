//! Answers a step's questions, each by the rules of the request that it is about, and keeps a
//! record of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use scef_core::cp::CpSet;
use scef_core::identity::{Imsi, PartnerId, UserId};
use scef_core::meter::{Charge, Exceeded, Meter};
use scef_core::policy::{
    Case, Handling, Operation, PfdChange, PfdRuling, Policy, Procedure, Stalled, Terms, Traffic,
};
use scef_core::refusal::{Fault, Refusal};
use scef_core::step::Hindsight;
use scef_core::time::Timestamp;
use scef_policy::text::{DurationText, UserIdText};
use scef_policy::{Answer, Budget, Decision, Question};

use crate::asking::{Answered, Asker, Query};
use crate::owner::Owner;
use crate::slow::{Account, Answers, Deferred};
use crate::step::Cause;
use crate::{Engine, Rules};

/// A shorter time is charged as the wall clock tells it, which saves a system call.
const WORTH_A_SYSTEM_CALL: Duration = Duration::from_micros(50);

/// An answer of another kind than its question. No chain gives one.
const MISMATCH: Refusal = Refusal::PolicyFault(Fault::ResultInvalid);

pub(crate) struct Judge<'a> {
    engine: &'a Engine,
    cause: Cause<'a>,
    asker: Asker,
    timing: Option<Timing>,
    decisions: Vec<Decision>,
    earlier: &'a Answers,
    /// How far through `earlier` this run has come.
    cursor: usize,
    /// Once there is any, this run will be thrown away.
    deferred: Vec<Query>,
    /// The first partner that the step is found to concern, and whether there are others.
    partner: Option<PartnerId>,
    shared: bool,
    /// Whether it has been asked about a partner that this host does not know.
    pub met_stranger: bool,
}

/// The time that one partner's questions have taken in place.
struct Timing {
    partner: PartnerId,
    account: Arc<Account>,
    budget: Budget,
    elapsed: Duration,
}

impl<'a> Judge<'a> {
    pub(crate) fn new(engine: &'a Engine, cause: Cause<'a>, earlier: &'a Answers) -> Self {
        Self {
            engine,
            cause,
            asker: Asker::new(engine.0.parts.live),
            timing: None,
            decisions: Vec::new(),
            earlier,
            cursor: 0,
            deferred: Vec::new(),
            partner: cause.caller().map(|caller| caller.partner.clone()),
            shared: false,
            met_stranger: false,
        }
    }

    /// The run's decisions, unless it has deferred any question.
    pub(crate) fn finish(mut self) -> Result<Vec<Decision>, Deferred> {
        self.stop_timing();
        if self.deferred.is_empty() {
            return Ok(self.decisions);
        }
        Err(Deferred { queries: self.deferred, shared: self.shared })
    }

    /// `None` if this run will be thrown away. The procedure then goes on with the likeliest answer,
    /// so that one run finds all the questions that are to be deferred.
    fn decide(&mut self, case: &Case, question: Question) -> Result<Option<Answer>, Refusal> {
        let partner = &case.partner;
        self.shared |= self.partner.get_or_insert_with(|| partner.clone()) != partner;
        if let Some(answered) = self.earlier.find(case, &question, &mut self.cursor) {
            return self.record(answered.clone());
        }
        if self.earlier.has_shed(partner) && self.cause.may_shed(case) {
            return Err(Refusal::Overloaded);
        }
        let Some(rules) = self.last_rules(case).or_else(|| self.rules(case)) else {
            self.met_stranger = true;
            return Err(Refusal::Denied { reason: "the partner no longer exists".to_owned() });
        };
        let query = Query { case: case.clone(), question, rules };
        if self.must_defer(case) {
            self.deferred.push(query);
            return Ok(None);
        }
        if !self.deferred.is_empty() {
            return Ok(None);
        }
        let Some(timing) = &mut self.timing else {
            let answered = self.asker.ask(query, None);
            return self.record(answered);
        };
        let began = Instant::now();
        let answered = self.asker.ask(query, Some(timing.budget));
        timing.elapsed += began.elapsed();
        if answered.was_abandoned() {
            timing.account.note_overrun();
            self.deferred.push(answered.into_query());
            return Ok(None);
        }
        self.record(answered)
    }

    fn record(&mut self, answered: Answered) -> Result<Option<Answer>, Refusal> {
        self.decisions.push(answered.decision);
        answered.outcome.map(Some)
    }

    /// Whether the partner's policies are too slow to run here. If not, their time is being taken.
    fn must_defer(&mut self, case: &Case) -> bool {
        let Some(slow) = self.engine.0.slow.get() else { return false };
        let partner = &case.partner;
        if self.earlier.has_deferred(partner)
            || self.deferred.last().is_some_and(|query| query.case.partner == *partner)
        {
            return true;
        }
        if self.timing.as_ref().is_some_and(|timing| timing.partner == *partner) {
            return false;
        }
        self.stop_timing();
        let account = slow.account(partner);
        if account.is_slow(case.now) {
            return true;
        }
        if self.deferred.is_empty() {
            let partner = partner.clone();
            slow.note_fast_step();
            let budget = Budget::start();
            self.timing = Some(Timing { partner, account, budget, elapsed: Duration::ZERO });
        }
        false
    }

    fn stop_timing(&mut self) {
        let Some(Timing { account, budget, mut elapsed, .. }) = self.timing.take() else { return };
        // Resetting the instances' memory is part of the cost.
        let began = Instant::now();
        self.asker.close();
        elapsed += began.elapsed();
        account.charge(if elapsed < WORTH_A_SYSTEM_CALL {
            elapsed
        } else {
            elapsed.min(budget.used())
        });
    }

    /// Those of the question before, if that was about the same request.
    fn last_rules(&self, case: &Case) -> Option<Rules> {
        let last = self.decisions.last()?;
        let same = last.case.request == case.request && last.case.partner == case.partner;
        same.then(|| Rules { chain: last.chain.clone(), sla: last.sla.clone() })
    }

    /// A request that is still open keeps the rules that it began with, even in a later step.
    fn rules(&self, case: &Case) -> Option<Rules> {
        let caller = self.cause.caller().filter(|caller| caller.request == case.request);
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
    /// As in the run's [`Judge`].
    pub met_stranger: bool,
}

impl<'a> Minutes<'a> {
    pub(crate) fn new(engine: &'a Engine, owner: Option<&Owner>) -> Self {
        let subscriber = match owner {
            Some(Owner::Device(imsi)) => Some(imsi.clone()),
            _ => None,
        };
        Self { engine, subscriber, decisions: Vec::new(), met_stranger: false }
    }

    pub(crate) fn replace(&mut self, decisions: Vec<Decision>, hindsight: &Hindsight) {
        self.decisions = decisions;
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

fn name(device: &UserId) -> UserIdText {
    UserIdText(device.clone())
}

impl Policy for Judge<'_> {
    fn authorize(&mut self, case: &Case, operation: Operation<'_>) -> Result<(), Refusal> {
        let Operation { api, verb: action, device } = operation;
        let question = Question::Authorize { api, action, device: device.map(name) };
        self.decide(case, question).map(drop)
    }

    fn nidd_duration(
        &mut self,
        case: &Case,
        device: &UserId,
        requested: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        let question = Question::NiddDuration { device: name(device), requested };
        match self.decide(case, question)? {
            Some(Answer::Never) => Ok(None),
            Some(Answer::Until(end)) => Ok(Some(end)),
            Some(_) => Err(MISMATCH),
            None => Ok(requested),
        }
    }

    fn meters(&mut self, case: &Case, packet: Traffic<'_>) -> Result<Vec<Meter>, Refusal> {
        let Traffic { device, direction, size, exception_data } = packet;
        let question = Question::Meters { device: name(device), direction, size, exception_data };
        match self.decide(case, question)? {
            Some(Answer::Meters(meters)) => Ok(meters),
            Some(_) => Err(MISMATCH),
            None => Ok(Vec::new()),
        }
    }

    fn foresee(&mut self, charges: &[Charge]) -> Option<Exceeded> {
        let exceeded = self.engine.store().precheck_charges(charges)?;
        self.decisions.last_mut()?.exceeded = Some(exceeded.clone());
        Some(exceeded)
    }

    fn terms(&mut self, case: &Case, device: &UserId) -> Result<Terms, Refusal> {
        let question = Question::Connection { device: name(device) };
        match self.decide(case, question)? {
            Some(Answer::Terms(terms)) => Ok(terms),
            Some(_) => Err(MISMATCH),
            None => Ok(Terms::default()),
        }
    }

    fn delivery(&mut self, case: &Case, downlink: Stalled<'_>) -> Result<Handling, Refusal> {
        let Stalled { device, obstacle, size, priority, maximum_latency, preference } = downlink;
        let (device, maximum_latency) = (name(device), maximum_latency.map(DurationText));
        let question =
            Question::Delivery { device, obstacle, size, priority, maximum_latency, preference };
        match self.decide(case, question)? {
            Some(Answer::Refuse) => Ok(Handling::Refuse),
            Some(Answer::Wait(DurationText(hold))) => Ok(Handling::Wait(hold)),
            Some(Answer::Trigger(DurationText(hold))) => Ok(Handling::Trigger(hold)),
            Some(_) => Err(MISMATCH),
            None => Ok(Handling::Wait(Duration::MAX)),
        }
    }

    fn pfd(&mut self, case: &Case, change: PfdChange<'_>) -> Result<PfdRuling, Refusal> {
        let question = Question::Pfd {
            application: change.external_id.to_owned(),
            operation: change.operation,
            pfds: change.pfds.to_vec(),
            allowed_delay: change.allowed_delay.map(DurationText),
        };
        match self.decide(case, question)? {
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
        case: &Case,
        device: &UserId,
        offered: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        let question = Question::CpFilter { device: name(device), sets: offered.clone() };
        match self.decide(case, question)? {
            Some(Answer::Keep(sets)) => Ok(sets),
            Some(_) => Err(MISMATCH),
            None => Ok(offered),
        }
    }

    fn priority(&mut self, case: &Case, procedure: Procedure) -> Result<u8, Refusal> {
        match self.decide(case, Question::Priority { procedure })? {
            Some(Answer::Rank(rank)) => Ok(rank),
            Some(_) => Err(MISMATCH),
            None => Ok(0),
        }
    }
}
