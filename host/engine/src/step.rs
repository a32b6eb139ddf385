//! Running one step of a procedure, and committing it.

use std::convert::Infallible;

use scef_core::cp::Patterns;
use scef_core::device::Device;
use scef_core::id::RequestId;
use scef_core::nidd::group::Group;
use scef_core::pfd::Catalogue;
use scef_core::refusal::Refusal;
use scef_core::step::{Effects, Hindsight, Step, Subject, Write};
use scef_store::{CommitError, StoreError};

use crate::counts::Downlinks;
use crate::judge::{Judge, Minutes};
use crate::owner::{Owner, Record, claim_key};
use crate::{Caller, Engine, Error, changes, receipts};

/// Each retry follows a full meter or another writer's commit, so this many means a fault.
const TRIES: usize = 64;

/// On whose behalf a step runs.
#[derive(Clone, Copy)]
pub(crate) enum Cause<'a> {
    Partner(&'a Caller),
    /// A peer's request or answer, or a deadline.
    Event(RequestId),
}

impl Cause<'_> {
    fn request(self) -> RequestId {
        match self {
            Self::Partner(caller) => caller.request,
            Self::Event(request) => request,
        }
    }
}

/// A step's own result, and the subject as the step left it.
pub(crate) type Stepped<S, T, E> = Result<Result<(T, S), E>, StoreError>;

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
            let (mut hindsight, mut minutes) =
                (Hindsight::default(), Minutes::new(&engine, Some(&owner)));
            for _ in 0..TRIES {
                let before = engine.store().get::<S>(&owner.key()).await?;
                let mut subject = before.as_ref().map_or(&blank, |stored| &stored.value).clone();
                let run = engine.with_step(cause, &hindsight, &mut minutes, |step| {
                    step.run(&mut subject, &mut event)
                });
                let (value, mut effects) = match run {
                    Ok(done) => done,
                    Err(refusal) => return Ok(Err(refusal)),
                };
                if engine.finds_rivals(&effects, &mut hindsight).await? {
                    continue;
                }
                let downlinks = engine.0.parts.live.then(|| Downlinks::of(&effects));
                let actions = std::mem::take(&mut effects.actions);
                effects
                    .writes
                    .retain(|write| engine.0.parts.live || !matches!(write, Write::Accounting(_)));
                let commit = changes::commit(&owner, before.as_ref(), &subject, effects)?;
                let committed = match commit.is_empty() {
                    true => Ok(()),
                    false => engine.store().commit(commit).await,
                };
                match committed {
                    Ok(()) => {
                        engine.0.alarm.note(subject.due());
                        downlinks.into_iter().for_each(Downlinks::count);
                        actions
                            .into_iter()
                            .for_each(|action| engine.perform(&owner, cause.request(), action));
                        return Ok(Ok((value, subject)));
                    }
                    Err(CommitError::Exceeded(exceeded)) => hindsight.full.push(*exceeded),
                    Err(CommitError::Conflict) => {}
                    Err(CommitError::Store(error)) => return Err(error),
                }
            }
            Err(StoreError::Io("a record kept changing under this step".to_owned()))
        }
    }

    /// Whether another holds a claim or a receipt that the step wants. One that is taken after this
    /// check fails the commit, and is found on the next try.
    async fn finds_rivals(
        &self,
        effects: &Effects,
        hindsight: &mut Hindsight,
    ) -> Result<bool, StoreError> {
        let (store, mut found) = (self.store(), false);
        for write in &effects.writes {
            match write {
                Write::Claim { claim, held: true } if store.has(&claim_key(claim)).await? => {
                    hindsight.taken.insert(claim.clone());
                }
                Write::Receipt { receipt, first: true }
                    if store.has(&receipts::key(receipt.key)).await? =>
                {
                    hindsight.twin = true;
                }
                _ => continue,
            }
            found = true;
        }
        Ok(found)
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
                    tokio::time::sleep(std::time::Duration::from_millis(rand::random_range(5..50)))
                        .await;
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
        mut event: impl FnMut(&mut S, &mut Step<'_>) -> T + Send,
    ) -> Option<T> {
        let step = self.step(blank, Cause::Event(request), |subject, step| {
            Ok::<_, Infallible>(event(subject, step))
        });
        let Ok((value, _)) = step
            .await
            .inspect_err(|error| tracing::error!(%error, "a step was not stored"))
            .ok()?;
        Some(value)
    }

    /// [`Engine::absorb`], for an event that any kind of subject can have.
    pub(crate) async fn absorb_any<T: Send>(
        &self,
        owner: Owner,
        request: RequestId,
        mut event: impl FnMut(&mut dyn Subject, &mut Step<'_>) -> T + Send,
    ) -> Option<T> {
        match owner {
            Owner::Device(imsi) => {
                self.absorb(Device::unknown(imsi), request, |it, step| event(it, step)).await
            }
            Owner::Group(id) => {
                self.absorb(Group::unknown(id), request, |it, step| event(it, step)).await
            }
            Owner::Catalogue(partner) => {
                self.absorb(Catalogue::empty(partner), request, |it, step| event(it, step)).await
            }
            Owner::Patterns(whose) => {
                self.absorb(Patterns::empty(whose), request, |it, step| event(it, step)).await
            }
        }
    }

    /// Runs a part of a procedure that changes nothing, and so needs no turn.
    pub(crate) fn consider<T>(&self, caller: &Caller, f: impl FnOnce(&mut Step<'_>) -> T) -> T {
        let minutes = &mut Minutes::new(self, None);
        self.with_step(Cause::Partner(caller), &Hindsight::default(), minutes, |mut step| {
            f(&mut step)
        })
    }

    /// The subject as last committed, or `blank`.
    pub(crate) async fn read<S: Record>(&self, blank: S) -> Result<S, StoreError> {
        Ok(self.store().get(&blank.owner().key()).await?.map_or(blank, |stored| stored.value))
    }

    /// Not async, so that no policy's instance is held across a wait.
    fn with_step<T>(
        &self,
        cause: Cause<'_>,
        hindsight: &Hindsight,
        minutes: &mut Minutes<'_>,
        f: impl FnOnce(Step<'_>) -> T,
    ) -> T {
        let caller = match cause {
            Cause::Partner(caller) => Some(caller),
            Cause::Event(_) => None,
        };
        let mut judge = Judge::new(self, caller);
        let mut step =
            Step::new(self.clock().now(), cause.request(), self.settings(), &mut judge, hindsight);
        step.format = self.store().format();
        step.key = caller.and_then(|caller| caller.key);
        let value = f(step);
        minutes.replace(judge, hindsight);
        value
    }
}
