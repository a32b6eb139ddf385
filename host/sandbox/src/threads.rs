//! The threads that sandboxes' calls run on.
//!
//! A call has a thread to itself, with the tasks that it starts. So its order of events does not
//! depend on timing, and one partner's slow policy does not hold up another partner's sandbox.

use std::io;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Semaphore, oneshot};

/// The number of calls that run at once. The pool of Wasm instances has room for them.
const THREADS: usize = 4;

/// A pool of threads, each with a runtime of its own. The threads end when the pool is dropped.
pub(crate) struct Threads {
    idle: Mutex<Vec<Handle>>,
    /// Has a permit for each idle thread.
    permits: Semaphore,
    /// Each thread runs until its sender is dropped.
    _running: Vec<oneshot::Sender<()>>,
}

impl Threads {
    pub(crate) fn start() -> io::Result<Self> {
        let mut idle = Vec::new();
        let mut running = Vec::new();
        for _ in 0..THREADS {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let (sender, stopped) = oneshot::channel();
            idle.push(runtime.handle().clone());
            running.push(sender);
            std::thread::Builder::new().name("sandboxes".into()).spawn(move || {
                scef_policy::threads::lower_priority();
                runtime.block_on(stopped)
            })?;
        }
        Ok(Self { idle: Mutex::new(idle), permits: Semaphore::new(THREADS), _running: running })
    }

    /// Waits for an idle thread, and runs `call` there. The returned future must be run to its
    /// end, or the thread is never idle again.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        call: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let _permit = self.permits.acquire().await.map_err(io::Error::other)?;
        let thread = self.idle.lock().pop();
        let thread = thread.ok_or_else(|| io::Error::other("no thread is idle"))?;

        let outcome = thread.spawn(call).await;
        self.idle.lock().push(thread);
        Ok(outcome?)
    }
}
