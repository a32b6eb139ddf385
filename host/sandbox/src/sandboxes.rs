//! All of a host's sandboxes. They share a few threads, and refuse calls while live traffic is heavy.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use scef_core::identity::PartnerId;
use scef_web::{Problem, bearer, request_id, unsent, with_request_id};
use tokio::sync::{Semaphore, oneshot};

use crate::sandbox::Sandbox;
use crate::settings::Parts;
use crate::threads::Threads;

/// No call should take nearly this long. The limit frees the sandbox if a call ever waits on the
/// virtual clock.
pub(crate) const CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A host's sandboxes, one for each partner that has used one lately.
///
/// It is cheap to clone. The threads end with the last clone.
#[derive(Clone)]
pub struct Sandboxes {
    pub(crate) parts: Arc<Parts>,
    /// Has one permit, since a host plays one scenario at a time.
    pub(crate) scenario_permits: Arc<Semaphore>,
    /// Most recently used first.
    open: Arc<Mutex<VecDeque<Arc<Sandbox>>>>,
    threads: Arc<Threads>,
}

/// A call with its types erased, so that the code which spawns it is compiled only once.
type Call = Box<dyn FnOnce(Arc<Sandbox>) -> Pin<Box<dyn Future<Output = ()> + Send>> + Send>;

impl Sandboxes {
    /// Starts the threads that sandboxes run on. A sandbox is made on its partner's first call.
    pub fn start(parts: Parts) -> io::Result<Self> {
        Ok(Self {
            parts: Arc::new(parts),
            scenario_permits: Arc::new(Semaphore::new(1)),
            open: Arc::default(),
            threads: Arc::new(Threads::start()?),
        })
    }

    /// Finds the partner whose token a request has, and counts the answer against that partner.
    pub(crate) async fn authenticate(&self, headers: &HeaderMap) -> Result<PartnerId, Problem> {
        let partner = self.parts.authenticator.partner(bearer(headers)?).await?;
        unsent::charge_to(partner.as_str())?;
        Ok(partner)
    }

    /// Drops the partner's sandbox on this host, which also stops its scenario.
    pub(crate) fn reset(&self, partner: &PartnerId) {
        self.open.lock().retain(|sandbox| sandbox.partner != *partner);
    }

    /// Runs `call` on one of the sandboxes' threads, with the partner's sandbox locked.
    pub(crate) async fn enter<T, F>(
        &self,
        partner: PartnerId,
        call: impl FnOnce(Arc<Sandbox>) -> F + Send + 'static,
    ) -> Result<T, Problem>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Problem>> + Send + 'static,
    {
        let (sender, result) = oneshot::channel();
        let call: Call =
            Box::new(|sandbox| Box::pin(async move { drop(sender.send(call(sandbox).await)) }));
        self.run(partner, call).await?;
        result.await.map_err(Problem::system)?
    }

    async fn run(&self, partner: PartnerId, call: Call) -> Result<(), Problem> {
        if self.parts.live.engine.is_busy() {
            return Err(busy("the host is busy with live traffic"));
        }
        let sandbox = self.get_or_create(partner)?;
        let permit = sandbox.call_permits.clone().try_acquire_owned();
        let permit = permit.map_err(|_| busy("too many of your calls are open"))?;

        let threads = self.threads.clone();
        let work = async move {
            let _permit = permit;
            let _lock = sandbox.lock.lock().await;
            let task = call(sandbox.clone());
            let timed = async move { tokio::time::timeout(CALL_TIMEOUT, task).await };
            let outcome = threads.run(with_request_id(request_id(), timed)).await;
            outcome.map_err(Problem::system)?.map_err(Problem::system)
        };
        // It has a task of its own, so that the lock is held to the end even if the client gives up.
        tokio::spawn(with_request_id(request_id(), work)).await.map_err(Problem::system)?
    }

    /// Also marks the sandbox as the most recently used, and drops any beyond `max_sandboxes`.
    fn get_or_create(&self, partner: PartnerId) -> Result<Arc<Sandbox>, Problem> {
        let mut open = self.open.lock();
        let index = open.iter().position(|sandbox| sandbox.partner == partner);
        let sandbox = match index.and_then(|index| open.remove(index)) {
            Some(sandbox) => sandbox,
            None => Arc::new(Sandbox::new(&self.parts, partner)?),
        };
        open.push_front(sandbox.clone());
        open.truncate(self.parts.settings.max_sandboxes);
        Ok(sandbox)
    }
}

/// A 503 that asks the client to try again in a second.
pub(crate) fn busy(detail: &str) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION", detail)
        .retry_after(Some(Duration::from_secs(1)))
}
