//! Answers the questions of one run of a transaction, and keeps a record of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_core::meter::{self, Exceeded, Usage};
use scef_core::policy::{Policy, RequestContext};
use scef_core::refusal::Refusal;
use scef_core::transaction::{Conflicts, Subject, Transaction};
use scef_policy::{Answer, AsPolicy, Budget, Decide, Decision, Question};

use crate::cause::{Caller, Cause};
use crate::decisions::DecisionBuffer;
use crate::sessions::{Answered, Query, SessionCache};
use crate::slow::{Account, Answers, Deferral, Deferred};
use crate::{Engine, Rules};

/// A transaction that needs this many runs has met a fault.
pub(crate) const MAX_RUNS: usize = 64;

/// A shorter time than this is charged by the wall clock, which saves the system call that reads
/// processor time.
const MIN_CPU_TIMED: Duration = Duration::from_micros(50);

/// Puts each question to the rules of the request that it is about.
pub(crate) struct Evaluator<'a> {
    engine: &'a Engine,
    cause: Cause<'a>,
    pinned_rules: &'a dyn Fn(RequestId) -> Option<Rules>,
    sessions: SessionCache,
    timing: Option<Timing>,
    decisions: Vec<Decision>,
    earlier: &'a Answers,
    /// How far through `earlier` this run has come.
    cursor: usize,
    /// The questions that are left to the threads for slow policies. If there is any, this run is
    /// thrown away.
    deferred: Vec<Query>,
    /// The first partner that the transaction is found to concern.
    partner: Option<PartnerId>,
    /// Whether the transaction concerns other partners too.
    shared: bool,
    /// Whether it has been asked about a partner that this host does not know.
    met_unknown_partner: bool,
}

/// The time that one partner's questions have taken on the serving thread.
struct Timing {
    partner: PartnerId,
    account: Arc<Account>,
    budget: Budget,
    elapsed: Duration,
}

impl<'a> Evaluator<'a> {
    /// `earlier` has the answers to what the transaction's earlier runs deferred.
    pub(crate) fn new(
        engine: &'a Engine,
        cause: Cause<'a>,
        earlier: &'a Answers,
        pinned_rules: &'a dyn Fn(RequestId) -> Option<Rules>,
    ) -> Self {
        Self {
            engine,
            cause,
            pinned_rules,
            sessions: SessionCache::new(engine.inner.live),
            timing: None,
            decisions: Vec::new(),
            earlier,
            cursor: 0,
            deferred: Vec::new(),
            partner: cause.caller().map(|caller| caller.partner.clone()),
            shared: false,
            met_unknown_partner: false,
        }
    }

    /// Calls `run` with a transaction whose questions this answers.
    pub(crate) fn run<S: Subject, T>(
        &mut self,
        conflicts: &Conflicts,
        run: impl FnOnce(Transaction<'_, S>) -> T,
    ) -> T {
        let engine = self.engine;
        let cause = self.cause;
        let mut policy = AsPolicy::new(self);
        let now = engine.clock().now();
        let mut tx =
            Transaction::new(now, cause.request(), engine.settings(), &mut policy, conflicts);
        tx.format = engine.store().format();
        tx.key = cause.caller().and_then(|caller| caller.key);
        run(tx)
    }

    pub(crate) fn met_unknown_partner(&self) -> bool {
        self.met_unknown_partner
    }

    /// The run's decisions, unless it has deferred any question.
    pub(crate) fn finish(mut self) -> Result<Vec<Decision>, Deferred> {
        self.stop_timing();
        if self.deferred.is_empty() {
            return Ok(self.decisions);
        }
        Err(Deferred { queries: self.deferred, shared: self.shared })
    }

    fn record(&mut self, answered: Answered) -> Result<Option<Answer>, Refusal> {
        self.decisions.push(answered.decision);
        answered.outcome.map(Some)
    }

    /// Whether the partner's policies are too slow to run on this thread. If not, this starts
    /// timing them.
    fn must_defer(&mut self, context: &RequestContext) -> bool {
        let Some(slow) = self.engine.inner.slow.get() else { return false };
        let partner = &context.partner;
        if self.earlier.has_deferred(partner)
            || self.deferred.last().is_some_and(|query| query.context.partner == *partner)
        {
            return true;
        }
        if self.timing.as_ref().is_some_and(|timing| timing.partner == *partner) {
            return false;
        }
        self.stop_timing();
        let account = slow.account(partner);
        if account.is_slow(context.now) {
            return true;
        }
        if self.deferred.is_empty() {
            let partner = partner.clone();
            slow.count_fast_transaction();
            let budget = Budget::start();
            self.timing = Some(Timing { partner, account, budget, elapsed: Duration::ZERO });
        }
        false
    }

    fn stop_timing(&mut self) {
        let Some(Timing { account, budget, mut elapsed, .. }) = self.timing.take() else { return };
        // Resetting the instances' memory is part of the cost.
        let began = Instant::now();
        self.sessions.close();
        elapsed += began.elapsed();
        let cost = if elapsed < MIN_CPU_TIMED { elapsed } else { elapsed.min(budget.used()) };
        account.charge(cost);
    }

    /// The rules of the previous question, if that was about the same request.
    fn last_rules(&self, context: &RequestContext) -> Option<Rules> {
        let last = self.decisions.last()?;
        let same = last.context.request == context.request
            && last.context.partner == context.partner
            && last.context.is_recheck() == context.is_recheck();
        same.then(|| Rules { chain: last.chain.clone(), sla: last.sla.clone() })
    }

    /// A request that is still open keeps the rules that it began with, even in a later transaction.
    /// Only the question whether its packet may leave after a wait goes to the rules in force.
    fn rules(&self, context: &RequestContext) -> Option<Rules> {
        if context.is_recheck() {
            return self.engine.inner.rule_source.rules(&context.partner);
        }
        let caller = self.cause.caller().filter(|caller| caller.request == context.request);
        (caller.map(|caller| caller.rules.clone()))
            .or_else(|| (self.pinned_rules)(context.request))
            .or_else(|| self.engine.inner.rule_source.rules(&context.partner))
    }
}

impl Decide for Evaluator<'_> {
    fn decide(
        &mut self,
        context: &RequestContext,
        question: Question,
    ) -> Result<Option<Answer>, Refusal> {
        let partner = &context.partner;
        self.shared |= self.partner.get_or_insert_with(|| partner.clone()) != partner;
        if let Some(answered) = self.earlier.find(context, &question, &mut self.cursor) {
            return self.record(answered.clone());
        }
        if self.earlier.has_shed(partner) && self.cause.may_shed(context) {
            return Err(Refusal::Overloaded);
        }
        let Some(rules) = self.last_rules(context).or_else(|| self.rules(context)) else {
            self.met_unknown_partner = true;
            return Err(Refusal::Denied { reason: "the partner no longer exists".to_owned() });
        };
        let query = Query { context: context.clone(), question, rules };
        if self.must_defer(context) {
            self.deferred.push(query);
            return Ok(None);
        }
        if !self.deferred.is_empty() {
            return Ok(None);
        }
        let Some(timing) = &mut self.timing else {
            let answered = self.sessions.ask(query, None);
            return self.record(answered);
        };
        let began = Instant::now();
        let answered = self.sessions.ask(query, Some(timing.budget));
        timing.elapsed += began.elapsed();
        if answered.was_abandoned() {
            timing.account.record_overrun();
            self.deferred.push(answered.into_query());
            return Ok(None);
        }
        self.record(answered)
    }

    fn peek_usage(&mut self, account: &meter::Account) -> Option<Usage> {
        self.engine.store().peek_usage(account)
    }

    fn note_exceeded(&mut self, exceeded: &Exceeded) {
        if let Some(decision) = self.decisions.last_mut() {
            decision.exceeded = Some(exceeded.clone());
        }
    }
}

impl Engine {
    /// Asks the policies about the caller's request, apart from any subject.
    pub(crate) async fn ask<T>(
        &self,
        caller: &Caller,
        question: impl Fn(&mut dyn Policy, &RequestContext) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.evaluate(caller, |evaluator| {
            let context =
                RequestContext::new(caller.request, self.clock().now(), caller.partner.clone());
            question(&mut AsPolicy::new(evaluator), &context)
        })
        .await
    }

    /// Runs `procedure`, which changes nothing, again and again until none of its questions is deferred.
    pub(crate) async fn evaluate<T>(
        &self,
        caller: &Caller,
        mut procedure: impl FnMut(&mut Evaluator<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let cause = Cause::Partner(caller);
        let mut deferral = Deferral::default();
        for _ in 0..MAX_RUNS {
            let deferred = {
                let mut evaluator = Evaluator::new(self, cause, &deferral.answers, &|_| None);
                let outcome = procedure(&mut evaluator);
                match evaluator.finish() {
                    Err(deferred) => deferred,
                    Ok(decisions) => {
                        let mut buffer = DecisionBuffer::new(&*self.inner.rule_source, None);
                        buffer.replace(decisions);
                        return outcome;
                    }
                }
            };
            Box::pin(deferral.resolve(self, cause, None, deferred)).await?;
        }
        Err(Refusal::Overloaded)
    }
}
