//! How an API runs its procedures, and reads its subjects.

use std::collections::{BTreeSet, HashMap};
use std::convert::Infallible;
use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::network::{Answer, Failure};
use scef_core::refusal::Refusal;
use scef_core::transaction::{Conflicts, Subject, Transaction};
use scef_store::{Key, StoreError};
use tokio::time::{Instant, sleep};

use crate::cause::{Caller, Cause};
use crate::driver::{Driver, IdOf};
use crate::transaction::Runner;
use crate::{Engine, Error};

/// All the subjects of one kind, on one engine. It is cheap to clone.
///
/// Each method that takes a `procedure` runs it in a transaction on one subject, which starts empty
/// if it is not stored. The procedure may run more than once, and only its last run counts. An `Err`
/// from it changes nothing.
///
/// A transaction must be awaited to its end. If it is dropped after its commit, its actions do not
/// start until their leases expire.
#[derive(Clone)]
pub struct Subjects<D> {
    engine: Engine,
    driver: D,
}

impl<D: Driver> Subjects<D> {
    /// The subjects of a driver that has been [registered](Engine::register) with `engine`.
    pub fn new(engine: Engine, driver: D) -> Self {
        Self { engine, driver }
    }

    /// The engine that they are on.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Their driver.
    pub fn driver(&self) -> &D {
        &self.driver
    }

    /// Runs a partner's request. Returns the procedure's result, and the subject as it left it.
    pub async fn serve<T>(
        &self,
        id: IdOf<D>,
        caller: &Caller,
        procedure: impl FnMut(&mut D::Subject, &mut Transaction<'_, D::Subject>) -> Result<T, Refusal>,
    ) -> Result<(T, D::Subject), Error> {
        Ok(self.runner(id, Cause::Partner(caller)).run(procedure).await??)
    }

    /// Like [`Subjects::serve`], but tries again for a while if the procedure says that it is
    /// [busy](Refusal::Busy) with an earlier change.
    pub async fn serve_when_free<T>(
        &self,
        id: &IdOf<D>,
        caller: &Caller,
        mut procedure: impl FnMut(
            &mut D::Subject,
            &mut Transaction<'_, D::Subject>,
        ) -> Result<T, Refusal>,
    ) -> Result<T, Error> {
        let deadline = Instant::now() + self.engine.settings().network_timeout * 2;
        loop {
            match self.serve(id.clone(), caller, &mut procedure).await {
                Err(Error::Refused(Refusal::Busy)) if Instant::now() < deadline => {}
                outcome => return outcome.map(|(value, _)| value),
            }
            // The earlier change may be another host's, so there is nothing here to be woken by.
            sleep(Duration::from_millis(rand::random_range(5..50))).await;
        }
    }

    /// Runs a network node's request.
    ///
    /// It joins the queue for the subject's lock in this call, and not when the future is first
    /// polled. So requests that are handed over in order take effect in order.
    pub fn handle<T, F>(
        self,
        id: IdOf<D>,
        request: RequestId,
        procedure: F,
    ) -> impl Future<Output = Answer<T>> + use<D, T, F>
    where
        F: FnMut(&mut D::Subject, &mut Transaction<'_, D::Subject>) -> Answer<T>,
    {
        let lock = self.engine.lock(D::key(&id));
        async move {
            let runner = Runner::new(&self.engine, &self.driver, id, Cause::Network(request), lock);
            let outcome = runner.run(procedure).await.inspect_err(Error::log);
            outcome.map_err(Failure::from)?.map(|(value, _)| value)
        }
    }

    /// Applies something that cannot be refused, such as the outcome of an action.
    ///
    /// An error has been logged. After the outcome of an action it can be ignored, since the action's
    /// lease is still stored, and starts the action again.
    pub async fn apply<T>(
        &self,
        id: IdOf<D>,
        request: RequestId,
        procedure: impl FnMut(&mut D::Subject, &mut Transaction<'_, D::Subject>) -> T,
    ) -> Result<T, Error> {
        self.run_infallible(id, Cause::Outcome(request), procedure).await.inspect_err(Error::log)
    }

    pub(crate) async fn run_infallible<T>(
        &self,
        id: IdOf<D>,
        cause: Cause<'_>,
        mut procedure: impl FnMut(&mut D::Subject, &mut Transaction<'_, D::Subject>) -> T,
    ) -> Result<T, Error> {
        let runner = self.runner(id, cause);
        let run = runner.run(|subject, tx| Ok::<_, Infallible>(procedure(subject, tx)));
        let Ok((value, _)) = run.await?;
        Ok(value)
    }

    fn runner<'a>(&'a self, id: IdOf<D>, cause: Cause<'a>) -> Runner<'a, D> {
        let lock = self.engine.lock(D::key(&id));
        Runner::new(&self.engine, &self.driver, id, cause, lock)
    }

    /// Runs a part of a procedure that only asks the policies. It takes no lock and commits nothing.
    pub async fn ask_policies<T>(
        &self,
        caller: &Caller,
        mut part: impl FnMut(&mut Transaction<'_, D::Subject>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let conflicts = Conflicts::default();
        self.engine
            .evaluate(caller, |evaluator| evaluator.run(&conflicts, |mut tx| part(&mut tx)))
            .await
    }

    /// The subject as last committed. It is empty if it is not stored.
    pub async fn read(&self, id: IdOf<D>) -> Result<D::Subject, StoreError> {
        let stored = self.engine.fetch(&D::key(&id)).await?;
        Ok(stored.map_or_else(|| D::Subject::empty(id), |stored| stored.value))
    }

    /// Those of the subjects that are stored, by their [keys](Driver::key), in one trip to the store.
    pub async fn read_many(
        &self,
        ids: Vec<&IdOf<D>>,
    ) -> Result<HashMap<Key, D::Subject>, StoreError> {
        let keys = Vec::from_iter(ids.into_iter().map(D::key).collect::<BTreeSet<_>>());
        if keys.is_empty() {
            return Ok(HashMap::new());
        }
        let records = self.engine.fetch_many(&keys).await?;
        let found = keys.into_iter().zip(records);
        Ok(found.filter_map(|(key, stored)| Some((key, stored?.value))).collect())
    }
}
