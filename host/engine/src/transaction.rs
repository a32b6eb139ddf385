//! Running one transaction, and committing it.
//!
//! A procedure may have to run more than once: after a full meter, another host's commit, or a wait
//! for a slow policy. Only its last run counts.

use std::time::Duration;

use scef_core::refusal::Refusal;
use scef_core::transaction::{Conflicts, Effects, Subject, Transaction, Write};
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Stored};
use serde::de::IgnoredAny;

use crate::cause::Cause;
use crate::commit::Target;
use crate::decisions::DecisionBuffer;
use crate::driver::{Driver, IdOf};
use crate::evaluator::{Evaluator, MAX_RUNS};
use crate::locks::KeyLock;
use crate::slow::{Deferral, Deferred};
use crate::{Engine, Error, keys, notifications, pieces};

/// How far a deadline is put off while its transaction waits for a slow policy. The transaction's own
/// commit sets the next deadline, so this one passes only if it is lost or is still waiting.
const POSTPONEMENT: Duration = Duration::from_secs(30);

/// Why a run must be thrown away and made again.
enum Rerun {
    /// A question was about a partner that this host does not know. Another may have just added it.
    UnknownPartner,
    /// Some questions must be answered on a thread for slow policies.
    Deferred(Deferred),
}

/// One transaction, from its lock to its commit.
pub(crate) struct Runner<'a, D: Driver> {
    engine: &'a Engine,
    driver: &'a D,
    id: IdOf<D>,
    key: Key,
    cause: Cause<'a>,
    conflicts: Conflicts,
    has_reloaded_rules: bool,
    // These three are dropped in this order, so that decisions are logged before the next
    // transaction on the subject begins.
    decisions: DecisionBuffer<'a>,
    deferral: Deferral,
    /// Absent only while the transaction waits for something other than the store.
    lock: Option<KeyLock>,
}

impl<'a, D: Driver> Runner<'a, D> {
    /// `lock` is a place in the queue for the subject's key.
    pub(crate) fn new(
        engine: &'a Engine,
        driver: &'a D,
        id: IdOf<D>,
        cause: Cause<'a>,
        lock: KeyLock,
    ) -> Self {
        Self {
            engine,
            driver,
            key: lock.key().clone(),
            cause,
            conflicts: Conflicts::default(),
            has_reloaded_rules: false,
            decisions: DecisionBuffer::new(&*engine.inner.rule_source, D::subscriber(&id)),
            deferral: Deferral::default(),
            lock: Some(lock),
            id,
        }
    }

    /// Runs `procedure` until it refuses or its effects are committed. Returns its result, with the
    /// subject as it left it.
    ///
    /// This is compiled again for each procedure, so keep it small, and put the work in its stages.
    pub(crate) async fn run<T, E>(
        mut self,
        mut procedure: impl FnMut(&mut D::Subject, &mut Transaction<'_, D::Subject>) -> Result<T, E>,
    ) -> Result<Result<(T, D::Subject), E>, Error> {
        self.wait_in_order().await?;
        for _ in 0..MAX_RUNS {
            let before = self.engine.fetch::<D::Subject>(&self.key).await?;
            let mut subject = match &before {
                Some(stored) => stored.value.clone(),
                None => D::Subject::empty(self.id.clone()),
            };
            match self.evaluate(|tx| tx.run(&mut subject, &mut procedure)) {
                Err(rerun) => Box::pin(self.prepare(rerun, before)).await?,
                Ok(Err(refusal)) => return Ok(Err(refusal)),
                Ok(Ok((value, effects))) => {
                    if self.commit(before, &mut subject, effects).await? {
                        return Ok(Ok((value, subject)));
                    }
                }
            }
        }
        Err(StoreError::Io("a record kept changing under this transaction".to_owned()).into())
    }

    /// Acquires the lock. A request from the network also waits for any earlier one that has given
    /// the lock up to wait for a slow policy.
    async fn wait_in_order(&mut self) -> Result<(), Refusal> {
        self.acquire_lock().await;
        if matches!(self.cause, Cause::Network(_))
            && self.deferral.follow(self.engine, &self.key)?
        {
            self.lock = None;
            self.deferral.wait_for_earlier().await;
            self.acquire_lock().await;
        }
        Ok(())
    }

    async fn acquire_lock(&mut self) {
        self.lock.get_or_insert_with(|| self.engine.lock(self.key.clone())).acquire().await;
    }

    /// Makes one run. This is not async, so no Wasm instance is held across a wait.
    fn evaluate<T>(
        &mut self,
        run: impl FnOnce(Transaction<'_, D::Subject>) -> T,
    ) -> Result<T, Rerun> {
        let pinned_rules = |request| self.driver.pinned_rules(request);
        let mut evaluator =
            Evaluator::new(self.engine, self.cause, &self.deferral.answers, &pinned_rules);
        let value = evaluator.run(&self.conflicts, run);

        let needs_rules = evaluator.met_unknown_partner() && !self.has_reloaded_rules;
        let deferred = match evaluator.finish() {
            Ok(decisions) => {
                self.decisions.replace(decisions);
                None
            }
            Err(deferred) => Some(deferred),
        };
        match deferred {
            _ if needs_rules => Err(Rerun::UnknownPartner),
            Some(deferred) => Err(Rerun::Deferred(deferred)),
            None => Ok(value),
        }
    }

    /// Gets what the last run lacked.
    async fn prepare(
        &mut self,
        rerun: Rerun,
        before: Option<Stored<D::Subject>>,
    ) -> Result<(), Error> {
        let Rerun::Deferred(deferred) = rerun else {
            self.has_reloaded_rules = true;
            return Ok(self.engine.inner.rule_source.reload().await?);
        };
        match self.cause {
            Cause::Deadline(_) => {
                self.postpone(before).await?;
                return Err(Refusal::Overloaded.into());
            }
            Cause::Network(_) => self.deferral.keep_order(self.engine, &self.key),
            Cause::Partner(_) | Cause::Outcome(_) => {}
        }
        // Another partner may need the same subject meanwhile.
        self.lock = None;
        self.deferral.resolve(self.engine, self.cause, Some(&self.key), deferred).await?;
        self.acquire_lock().await;
        Ok(())
    }

    /// Moves the subject behind the others that are due, and changes nothing else.
    async fn postpone(&self, stored: Option<Stored<D::Subject>>) -> Result<(), StoreError> {
        let Some(stored) = stored else { return Ok(()) };
        let due = self.engine.clock().now() + POSTPONEMENT;
        let expect = Expect::Version(stored.version);
        let mut commit = Commit::default();
        pieces::put_head(&mut commit, self.key.clone(), expect, &stored.value, Some(due))?;
        self.engine.store().commit_unless_changed(commit).await
    }

    /// Commits a run, and starts its actions. Returns false if it met a conflict and must run again.
    async fn commit(
        &mut self,
        before: Option<Stored<D::Subject>>,
        after: &mut D::Subject,
        mut effects: Effects<D::Subject>,
    ) -> Result<bool, StoreError> {
        if self.find_conflicts(&effects).await? {
            return Ok(false);
        }
        if !self.engine.is_live() {
            effects.writes.retain(|write| !matches!(write, Write::Accounting(_)));
        }

        let store = self.engine.store();
        let target = Target::<D> { id: &self.id, key: &self.key };
        let commit = target.commit(before.as_ref(), after, store.format(), &mut effects)?;
        let committed = if commit.is_empty() {
            store.make_reads_durable().await
        } else {
            store.commit(commit).await
        };
        match committed {
            Ok(()) => {}
            Err(CommitError::Store(error)) => return Err(error),
            Err(CommitError::Conflict) => return Ok(false),
            Err(CommitError::Exceeded(_, usages)) => {
                self.conflicts.usages.extend(usages);
                return Ok(false);
            }
        }

        self.engine.inner.large_subjects.update(&self.key, before.as_ref(), after);
        self.engine.inner.alarm.schedule(after.due());
        self.start(effects);
        Ok(true)
    }

    /// Looks for claims and receipts that the run wants and another has, and returns whether there
    /// are any. One that is taken after this check fails the commit, and is found after the next run.
    async fn find_conflicts(&mut self, effects: &Effects<D::Subject>) -> Result<bool, StoreError> {
        let (wanted, keys): (Vec<_>, Vec<_>) = effects
            .writes
            .iter()
            .filter_map(|write| match write {
                Write::Claim { claim, held: true } => Some((Some(claim), keys::claim(claim))),
                Write::Receipt { receipt, first: true } => Some((None, keys::receipt(receipt.key))),
                _ => None,
            })
            .unzip();
        if keys.is_empty() {
            return Ok(false);
        }

        let holders = self.engine.store().get_many::<IgnoredAny>(&keys).await?;
        for (claim, _) in wanted.into_iter().zip(&holders).filter(|(_, holder)| holder.is_some()) {
            match claim {
                Some(claim) => _ = self.conflicts.taken_claims.insert(claim.clone()),
                None => self.conflicts.duplicate_request = true,
            }
        }
        Ok(holders.iter().any(Option::is_some))
    }

    /// Starts the work of a run that is on disk.
    fn start(&self, effects: Effects<D::Subject>) {
        if self.engine.is_live() {
            D::count(&effects);
        }
        for action in effects.actions {
            self.driver.perform(self.engine, &self.id, self.cause.request(), action);
        }
        for attempt in effects.attempts {
            notifications::start_attempt(self.engine, self.driver, &self.id, attempt);
        }
    }
}
