//! One transaction's wait for the answers that it could not get on the serving thread.

use std::collections::VecDeque;
use std::time::Duration;

use scef_core::identity::PartnerId;
use scef_core::policy::RequestContext;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use scef_policy::{Budget, Question};
use scef_store::Key;
use tokio::sync::OwnedSemaphorePermit;
use tracing::Span;

use super::workers::Urgency;
use super::{Account, SlowPolicies};
use crate::Engine;
use crate::cause::Cause;
use crate::locks::KeyLock;
use crate::sessions::{Answered, Query, SessionCache};

/// After this long, a transaction with more questions lets another partner have the thread.
const SLICE: Duration = Duration::from_millis(100);

/// The questions that one run of a transaction could not answer on the serving thread.
#[derive(Default)]
pub(crate) struct Deferred {
    pub queries: Vec<Query>,
    /// Whether the transaction concerns several partners, of whom some may not be slow.
    pub shared: bool,
}

/// The answers to the questions that a transaction's earlier runs have deferred.
#[derive(Default)]
pub(crate) struct Answers {
    answered: Vec<Answered>,
    partners: Vec<PartnerId>,
    /// The partners whose queues had no room, or no time, for the transaction's request.
    shed: Vec<PartnerId>,
}

impl Answers {
    /// Finds the answer to a question. A transaction asks in the same order each time, so the
    /// search begins at `cursor`, and moves it on.
    pub(crate) fn find(
        &self,
        context: &RequestContext,
        question: &Question,
        cursor: &mut usize,
    ) -> Option<&Answered> {
        let mut order = (*cursor..self.answered.len()).chain(0..*cursor);
        order.find_map(|index| {
            let answered =
                self.answered.get(index).filter(|earlier| earlier.is_for(context, question))?;
            *cursor = index + 1;
            Some(answered)
        })
    }

    pub(crate) fn has_deferred(&self, partner: &PartnerId) -> bool {
        self.partners.contains(partner)
    }

    pub(crate) fn has_shed(&self, partner: &PartnerId) -> bool {
        self.shed.contains(partner)
    }
}

/// All that a transaction holds between its runs. It is empty unless something is deferred.
#[derive(Default)]
pub(crate) struct Deferral {
    pub answers: Answers,
    /// When a request stops waiting for a thread.
    deadline: Option<Timestamp>,
    peer_lock: Option<KeyLock>,
    backlog_lock: Option<KeyLock>,
    permit: Option<OwnedSemaphorePermit>,
}

impl Deferral {
    /// Queues a peer's request behind any deferred one for the same subject, and returns whether
    /// there is one. The caller must hold the subject's lock.
    pub(crate) fn follow(&mut self, engine: &Engine, subject: &Key) -> Result<bool, Refusal> {
        let Some(slow) = engine.inner.slow.get().filter(|slow| slow.peer_queues.is_busy(subject))
        else {
            return Ok(false);
        };
        let permit = slow.followers.clone().try_acquire_owned();
        self.permit = Some(permit.map_err(|_| Refusal::Overloaded)?);
        self.deadline(engine);
        self.keep_order(engine, subject);
        Ok(true)
    }

    /// Makes peers' later requests for the subject follow this one. The caller must hold its lock.
    pub(crate) fn keep_order(&mut self, engine: &Engine, subject: &Key) {
        if let Some(slow) = engine.inner.slow.get() {
            self.peer_lock.get_or_insert_with(|| slow.peer_queues.enqueue(subject.clone()));
        }
    }

    /// Returns once the requests that this one follows have ended.
    pub(crate) async fn wait_for_earlier(&mut self) {
        if let Some(lock) = &mut self.peer_lock {
            lock.acquire().await;
        }
    }

    /// Has the deferred questions answered, and returns when the transaction is worth running
    /// again. This fails only for a transaction that no request waits for, when too many such are
    /// waiting.
    pub(crate) async fn resolve(
        &mut self,
        engine: &Engine,
        cause: Cause<'_>,
        subject: Option<&Key>,
        Deferred { mut queries, shared }: Deferred,
    ) -> Result<(), Refusal> {
        let Some(slow) = engine.inner.slow.get() else { return Ok(()) };
        if let Some(subject) = subject
            && let Some(other) = queries.iter().find(|query| !cause.may_shed(&query.context))
            && self.backlog_lock.is_none()
        {
            if matches!(cause, Cause::Outcome(_)) {
                let permit = slow.account(&other.context.partner).background_permit();
                self.permit = Some(permit.ok_or(Refusal::Overloaded)?);
            }
            let lock = self.backlog_lock.insert(slow.backlog_queues.enqueue(subject.clone()));
            if !lock.is_first() {
                // The transactions ahead may well settle these questions.
                lock.acquire().await;
                return Ok(());
            }
        }
        while let Some(partner) = queries.first().map(|query| query.context.partner.clone()) {
            let batch: VecDeque<_> =
                queries.extract_if(.., |query| query.context.partner == partner).collect();
            let begun = self.answers.has_deferred(&partner);
            let may_shed = !begun && batch.iter().any(|query| cause.may_shed(&query.context));
            let urgency = if begun || shared { Urgency::First } else { Urgency::InOrder };
            let deadline = may_shed.then(|| self.deadline(engine));
            match slow.answer(engine, &partner, batch, urgency, deadline).await {
                Some(answered) => self.answers.answered.extend(answered),
                None => self.answers.shed.push(partner.clone()),
            }
            if !begun {
                self.answers.partners.push(partner);
            }
        }
        Ok(())
    }

    fn deadline(&mut self, engine: &Engine) -> Timestamp {
        let max_wait = engine.inner.overload.max_wait;
        *self.deadline.get_or_insert_with(|| engine.clock().now() + max_wait)
    }
}

impl SlowPolicies {
    /// Whether some transaction on the subject is already waiting for answers about its earlier packets.
    pub(crate) fn is_catching_up(&self, subject: &Key) -> bool {
        self.backlog_queues.is_busy(subject)
    }

    /// Has a batch of one partner's questions answered. With a `deadline`, gives up if there is no
    /// place to wait in, or no thread by then.
    async fn answer(
        &self,
        engine: &Engine,
        partner: &PartnerId,
        mut batch: VecDeque<Query>,
        mut urgency: Urgency,
        mut deadline: Option<Timestamp>,
    ) -> Option<Vec<Answered>> {
        let _place = match deadline {
            Some(deadline) if deadline <= engine.clock().now() => return None,
            Some(_) => Some(self.places.take(partner)?),
            None => None,
        };
        let mut all = Vec::new();
        while !batch.is_empty() {
            let account = self.account(partner);
            let span = Span::current();
            let live = engine.inner.live;
            let work = move || span.in_scope(|| answer_for_a_slice(batch, &account, live));
            let job = self.workers.submit(partner, urgency, work);
            let (answered, rest) =
                self.workers.wait(engine.clock(), partner, job, deadline.take()).await?;
            all.extend(answered);
            batch = rest;
            urgency = Urgency::First;
        }
        Some(all)
    }
}

/// Returns the answers, and the queries that there was no time for.
fn answer_for_a_slice(
    mut batch: VecDeque<Query>,
    account: &Account,
    live: bool,
) -> (Vec<Answered>, VecDeque<Query>) {
    let stopwatch = Budget::start();
    let mut sessions = SessionCache::new(live);
    let mut all = Vec::new();
    while let Some(query) = batch.pop_front() {
        let answered = sessions.ask(query, None);
        if answered.outcome.is_err() {
            // The request's later questions were put on the guess that this one would pass.
            batch.retain(|query| query.context.request != answered.decision.context.request);
        }
        all.push(answered);
        if stopwatch.used() > SLICE {
            break;
        }
    }
    // Resetting the instances' memory is part of the cost.
    sessions.close();
    account.charge(stopwatch.used());
    (all, batch)
}
