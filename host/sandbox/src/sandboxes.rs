//! All of a host's sandboxes. They share a few threads, and stand back when live traffic is heavy.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use scef_core::identity::PartnerId;
use scef_web::{Problem, request_id, with_request_id};
use tokio::sync::Semaphore;

use crate::Parts;
use crate::forwarding::Forget;
use crate::sandbox::Sandbox;
use crate::scenario::Runs;
use crate::threads::Threads;

/// Calls that one partner may have open.
const CALLS: usize = 32;

/// No call should come near it. It frees the sandbox if one ever waits on the virtual clock.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Cheap to clone. The threads end with the last clone.
#[derive(Clone)]
pub struct Sandboxes(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub parts: Parts,
    /// Most recently used first.
    open: Mutex<VecDeque<Open>>,
    /// For the one scenario that may run.
    pub scenario: Arc<Semaphore>,
    threads: Threads,
}

#[derive(Clone)]
pub(crate) struct Open {
    pub sandbox: Arc<Sandbox>,
    pub runs: Arc<Runs>,
    calls: Arc<Semaphore>,
}

impl Sandboxes {
    pub fn start(parts: Parts) -> io::Result<Self> {
        Ok(Self(Arc::new(Shared {
            parts,
            open: Mutex::default(),
            scenario: Arc::new(Semaphore::new(1)),
            threads: Threads::start()?,
        })))
    }

    /// Ends the sandbox of a partner that has been removed, on whichever host it is.
    pub fn forget(&self, partner: &PartnerId) {
        self.reset(partner);
        self.0.parts.cluster.broadcast(&Forget(partner.clone()));
    }

    /// Forgets the partner's sandbox, and stops its scenario.
    pub(crate) fn reset(&self, partner: &PartnerId) {
        self.0.open.lock().retain(|open| open.sandbox.partner != *partner);
    }

    /// Runs `call` on one of the sandboxes' threads, when it is its turn in the partner's sandbox.
    pub(crate) async fn enter<T: Send + 'static, F>(
        &self,
        partner: PartnerId,
        call: impl FnOnce(Open) -> F + Send + 'static,
    ) -> Result<T, Problem>
    where
        F: Future<Output = Result<T, Problem>> + Send,
    {
        if self.0.parts.live.is_busy() {
            return Err(busy("the host is busy with live traffic"));
        }
        let open = self.open(partner)?;
        let permit = open
            .calls
            .clone()
            .try_acquire_owned()
            .map_err(|_| busy("too many of your calls are open"))?;
        let all = self.clone();
        let work = async move {
            let (_permit, sandbox) = (permit, open.sandbox.clone());
            let _turn = sandbox.turn.lock().await;
            let call = async move { tokio::time::timeout(PATIENCE, call(open)).await };
            let outcome = all.0.threads.run(with_request_id(request_id(), call)).await;
            outcome.map_err(Problem::system)?.map_err(Problem::system)?
        };
        // On a task of its own, so that the turn is held to the end even if the caller gives up.
        tokio::spawn(with_request_id(request_id(), work)).await.map_err(Problem::system)?
    }

    fn open(&self, partner: PartnerId) -> Result<Open, Problem> {
        let mut all = self.0.open.lock();
        let place = all.iter().position(|open| open.sandbox.partner == partner);
        let open = match place.and_then(|place| all.remove(place)) {
            Some(open) => open,
            None => Open {
                sandbox: Arc::new(Sandbox::new(&self.0.parts, partner)?),
                runs: Arc::default(),
                calls: Arc::new(Semaphore::new(CALLS)),
            },
        };
        all.push_front(open.clone());
        all.truncate(self.0.parts.settings.max_sandboxes);
        Ok(open)
    }
}

pub(crate) fn busy(why: &str) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION", why)
        .retry_after(Some(Duration::from_secs(1)))
}
