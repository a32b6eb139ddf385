//! Running one step of a procedure, and committing it.

use std::convert::Infallible;
use std::time::Duration;

use scef_core::cp::Patterns;
use scef_core::device::Device;
use scef_core::id::RequestId;
use scef_core::nidd::group::Group;
use scef_core::pfd::Catalogue;
use scef_core::policy::Case;
use scef_core::refusal::Refusal;
use scef_core::step::{Effects, Hindsight, Step, Subject, Write};
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Stored};
use tracing::Instrument;

use crate::counts::Downlinks;
use crate::judge::{Judge, Minutes};
use crate::owner::{Owner, Record, claim_key};
use crate::slow::{Answers, Deferral, Deferred};
use crate::{Caller, Engine, Error, changes, pieces, receipts};

/// Each retry follows a full meter, another writer's commit or a slow policy's answers, so this many
/// means a fault.
const TRIES: usize = 64;

/// How far a deadline is put off while its step waits for a slow policy. The step's own commit sets
/// the next deadline, so this one passes only if the step is lost or is still waiting.
const POSTPONEMENT: Duration = Duration::from_secs(30);

/// On whose behalf a step runs.
#[derive(Clone, Copy)]
pub(crate) enum Cause<'a> {
    Partner(&'a Caller),
    /// A peer's request. Those for one subject take effect in the order of their arrival.
    Event(RequestId),
    /// The result of work that is under a lease, or anything else that must not be refused.
    Outcome(RequestId),
    /// The subject is due. The step does not wait for a slow policy, since other subjects wait for it.
    Deadline(RequestId),
}

impl<'a> Cause<'a> {
    fn request(self) -> RequestId {
        match self {
            Self::Partner(caller) => caller.request,
            Self::Event(request) | Self::Outcome(request) | Self::Deadline(request) => request,
        }
    }

    pub(crate) fn caller(self) -> Option<&'a Caller> {
        match self {
            Self::Partner(caller) => Some(caller),
            _ => None,
        }
    }

    /// Whether a question may go unasked under overload. It may if it is about the request in hand,
    /// whose sender is then told to try again, and not if it is about something already accepted.
    pub(crate) fn may_shed(self, case: &Case) -> bool {
        matches!(self, Self::Partner(_) | Self::Event(_)) && case.request == self.request()
    }
}

/// A step's own result, and the subject as the step left it. The outer error is the store's, or says
/// that too much is waiting for slow policies.
pub(crate) type Stepped<S, T, E> = Result<Result<(T, S), E>, Error>;

impl Engine {
    /// Runs `event` on the stored subject, or on `blank` if there is none. It may run more than
    /// once, and only its last run counts. An `Err` from it changes nothing.
    ///
    /// The subject's turn is taken by this call, not by the first poll. The future must be run to
    /// its end, or what the step sends will wait for its lease to expire.
    pub(crate) fn step<'a, S: Record, T: Send, E: Send, F>(
        &self,
        blank: S,
        cause: Cause<'a>,
        mut event: F,
    ) -> impl Future<Output = Stepped<S, T, E>> + Send + use<'a, S, T, E, F>
    where
        F: FnMut(&mut S, &mut Step<'_>) -> Result<T, E> + Send,
    {
        let (engine, owner) = (self.clone(), blank.owner());
        let mut turn = self.0.turns.join(owner.key());
        async move {
            turn.wait().await;
            let key = owner.key();
            let mut deferral = Deferral::default();
            if matches!(cause, Cause::Event(_)) && deferral.follow(&engine, &key)? {
                drop(turn);
                deferral.wait_for_earlier().await;
                turn = engine.0.turns.join(key.clone());
                turn.wait().await;
            }
            let (mut hindsight, mut minutes) =
                (Hindsight::default(), Minutes::new(&engine, Some(&owner)));
            let mut has_caught_up = false;
            for _ in 0..TRIES {
                let before = engine.fetch::<S>(&key).await?;
                let mut subject = before.as_ref().map_or(&blank, |stored| &stored.value).clone();
                let run =
                    engine.with_step(cause, &hindsight, &deferral.answers, &mut minutes, |step| {
                        step.run(&mut subject, &mut event)
                    });
                let (value, mut effects) = match run {
                    // Another host may only just have added the partner.
                    _ if minutes.met_stranger && !has_caught_up => {
                        has_caught_up = true;
                        engine.0.parts.rulebook.catch_up_with_store().await?;
                        continue;
                    }
                    Ok(Ok(done)) => done,
                    Ok(Err(refusal)) => return Ok(Err(refusal)),
                    Err(_) if matches!(cause, Cause::Deadline(_)) => {
                        Box::pin(engine.postpone(key, before)).await?;
                        return Err(Refusal::Overloaded.into());
                    }
                    Err(deferred) => {
                        if matches!(cause, Cause::Event(_)) {
                            deferral.keep_order(&engine, &key);
                        }
                        // Another partner may need the same device.
                        drop(turn);
                        Box::pin(deferral.resolve(&engine, cause, Some(&key), deferred)).await?;
                        turn = engine.0.turns.join(key.clone());
                        turn.wait().await;
                        continue;
                    }
                };
                if engine.finds_rivals(&effects, &mut hindsight).await? {
                    continue;
                }
                let downlinks = engine.0.parts.live.then(|| Downlinks::of(&effects));
                let actions = std::mem::take(&mut effects.actions);
                effects
                    .writes
                    .retain(|write| engine.0.parts.live || !matches!(write, Write::Accounting(_)));
                let format = engine.store().format();
                let commit =
                    changes::commit(&owner, before.as_ref(), &mut subject, format, effects)?;
                let committed = match commit.is_empty() {
                    true => engine.store().make_reads_durable().await,
                    false => engine.store().commit(commit).await,
                };
                match committed {
                    Ok(()) => {
                        engine.0.copies.update(before.as_ref(), &subject);
                        engine.0.alarm.note(subject.due());
                        downlinks.into_iter().for_each(Downlinks::count);
                        actions
                            .into_iter()
                            .for_each(|action| engine.perform(&owner, cause.request(), action));
                        return Ok(Ok((value, subject)));
                    }
                    Err(CommitError::Exceeded(exceeded)) => hindsight.full.push(*exceeded),
                    Err(CommitError::Conflict) => {}
                    Err(CommitError::Store(error)) => return Err(error.into()),
                }
            }
            Err(StoreError::Io("a record kept changing under this step".to_owned()).into())
        }
    }

    /// Takes a subject out of the way of the others that are due, and changes nothing else.
    async fn postpone<S: Record>(
        &self,
        key: Key,
        stored: Option<Stored<S>>,
    ) -> Result<(), StoreError> {
        let Some(stored) = stored else { return Ok(()) };
        let due = self.clock().now() + POSTPONEMENT;
        let mut commit = Commit::default();
        let expect = Expect::Version(stored.version);
        pieces::put_head(&mut commit, key, expect, &stored.value, Some(due))?;
        self.store().commit_unless_changed(commit).await
    }

    /// Whether another holds a claim or a receipt that the step wants. One that is taken after this
    /// check fails the commit, and is found on the next try.
    async fn finds_rivals(
        &self,
        effects: &Effects,
        hindsight: &mut Hindsight,
    ) -> Result<bool, StoreError> {
        let mut wanted = Vec::new();
        let mut keys = Vec::new();
        for write in &effects.writes {
            keys.push(match write {
                Write::Claim { claim, held: true } => claim_key(claim),
                Write::Receipt { receipt, first: true } => receipts::key(receipt.key),
                _ => continue,
            });
            wanted.push(write);
        }
        if keys.is_empty() {
            return Ok(false);
        }
        let rivals = self.store().get_many::<serde::de::IgnoredAny>(&keys).await?;
        for (write, _) in wanted.into_iter().zip(&rivals).filter(|(_, rival)| rival.is_some()) {
            match write {
                Write::Claim { claim, .. } => _ = hindsight.taken.insert(claim.clone()),
                _ => hindsight.twin = true,
            }
        }
        Ok(rivals.iter().any(Option::is_some))
    }

    /// [`Engine::serve`], waiting while an earlier change to the subject is with the network. That
    /// may be another host's change, so there is nothing here to be woken by.
    pub(crate) async fn serve_when_free<S: Record, T: Send>(
        &self,
        blank: &S,
        caller: &Caller,
        mut event: impl FnMut(&mut S, &mut Step<'_>) -> Result<T, Refusal> + Send,
    ) -> Result<T, Error> {
        let deadline = tokio::time::Instant::now() + self.settings().network_timeout * 2;
        loop {
            match self.serve(blank.clone(), caller, &mut event).await {
                Err(Error::Refused(Refusal::Busy)) if tokio::time::Instant::now() < deadline => {
                    tokio::time::sleep(Duration::from_millis(rand::random_range(5..50))).await;
                }
                outcome => return outcome.map(|(value, _)| value),
            }
        }
    }

    /// A step for a partner's request.
    pub(crate) async fn serve<S: Record, T: Send>(
        &self,
        blank: S,
        caller: &Caller,
        event: impl FnMut(&mut S, &mut Step<'_>) -> Result<T, Refusal> + Send,
    ) -> Result<(T, S), Error> {
        Ok(self.step(blank, Cause::Partner(caller), event).await??)
    }

    /// A step that nobody waits for and that cannot refuse. If the store fails, the lease or the
    /// deadline behind the event is still there, and brings it round again.
    pub(crate) async fn absorb<S: Record, T: Send>(
        &self,
        blank: S,
        request: RequestId,
        event: impl FnMut(&mut S, &mut Step<'_>) -> T + Send,
    ) -> Option<T> {
        self.apply(blank, Cause::Outcome(request), event).await.inspect_err(log_unstored).ok()
    }

    /// [`Engine::absorb`], for an event that any kind of subject can have.
    pub(crate) async fn absorb_any<T: Send>(
        &self,
        owner: Owner,
        request: RequestId,
        event: impl FnMut(&mut dyn Subject, &mut Step<'_>) -> T + Send,
    ) -> Option<T> {
        self.apply_any(owner, Cause::Outcome(request), event).await.inspect_err(log_unstored).ok()
    }

    /// Acts on a subject's deadlines. If that takes a slow policy, it goes on in the background.
    pub(crate) async fn catch_up(&self, owner: Owner, request: RequestId) -> Option<()> {
        // A step begins by catching up with the time, so it needs no event of its own.
        match self.apply_any(owner.clone(), Cause::Deadline(request), |_, _| ()).await {
            Err(Error::Refused(Refusal::Overloaded)) => {
                if !self.0.slow.get()?.is_catching_up(&owner.key()) {
                    let engine = self.clone();
                    let step = async move { engine.absorb_any(owner, request, |_, _| ()).await };
                    self.0.tasks.spawn(Box::pin(step).in_current_span());
                }
                Some(())
            }
            outcome => outcome.inspect_err(log_unstored).ok(),
        }
    }

    /// A step whose event cannot refuse.
    async fn apply<S: Record, T: Send>(
        &self,
        blank: S,
        cause: Cause<'_>,
        mut event: impl FnMut(&mut S, &mut Step<'_>) -> T + Send,
    ) -> Result<T, Error> {
        let step =
            self.step(blank, cause, |subject, step| Ok::<_, Infallible>(event(subject, step)));
        let Ok((value, _)) = step.await?;
        Ok(value)
    }

    async fn apply_any<T: Send>(
        &self,
        owner: Owner,
        cause: Cause<'_>,
        mut event: impl FnMut(&mut dyn Subject, &mut Step<'_>) -> T + Send,
    ) -> Result<T, Error> {
        match owner {
            Owner::Device(imsi) => {
                self.apply(Device::unknown(imsi), cause, |it, step| event(it, step)).await
            }
            Owner::Group(id) => {
                self.apply(Group::unknown(id), cause, |it, step| event(it, step)).await
            }
            Owner::Catalogue(partner) => {
                self.apply(Catalogue::empty(partner), cause, |it, step| event(it, step)).await
            }
            Owner::Patterns(whose) => {
                self.apply(Patterns::empty(whose), cause, |it, step| event(it, step)).await
            }
        }
    }

    /// Runs a part of a procedure that changes nothing, and so needs no turn. Like a step, it may
    /// run more than once.
    pub(crate) async fn consider<T: Send>(
        &self,
        caller: &Caller,
        mut part: impl FnMut(&mut Step<'_>) -> Result<T, Refusal> + Send,
    ) -> Result<T, Refusal> {
        let cause = Cause::Partner(caller);
        let hindsight = Hindsight::default();
        let mut minutes = Minutes::new(self, None);
        let mut deferral = Deferral::default();
        for _ in 0..TRIES {
            let run =
                self.with_step(cause, &hindsight, &deferral.answers, &mut minutes, |mut step| {
                    part(&mut step)
                });
            match run {
                Ok(outcome) => return outcome,
                Err(deferred) => Box::pin(deferral.resolve(self, cause, None, deferred)).await?,
            }
        }
        Err(Refusal::Overloaded)
    }

    /// The subject as last committed, or `blank`.
    pub(crate) async fn read<S: Record>(&self, blank: S) -> Result<S, StoreError> {
        Ok(self.fetch(&blank.owner().key()).await?.map_or(blank, |stored| stored.value))
    }

    /// Not async, so that no policy's instance is held across a wait. A run that defers any question
    /// has no result.
    fn with_step<T>(
        &self,
        cause: Cause<'_>,
        hindsight: &Hindsight,
        answers: &Answers,
        minutes: &mut Minutes<'_>,
        f: impl FnOnce(Step<'_>) -> T,
    ) -> Result<T, Deferred> {
        let mut judge = Judge::new(self, cause, answers);
        let mut step =
            Step::new(self.clock().now(), cause.request(), self.settings(), &mut judge, hindsight);
        step.format = self.store().format();
        step.key = cause.caller().and_then(|caller| caller.key);
        let value = f(step);
        minutes.met_stranger = judge.met_stranger;
        minutes.replace(judge.finish()?, hindsight);
        Ok(value)
    }
}

pub(crate) fn log_unstored(error: &Error) {
    match error {
        Error::Refused(_) => tracing::debug!("too much is waiting for slow policies"),
        Error::Store(error) => tracing::error!(%error, "a step was not stored"),
    }
}
