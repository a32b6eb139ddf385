//! The threads that sandboxes' calls run on.
//!
//! A call has a thread to itself, with the tasks that it starts. So its order of events does not
//! depend on timing, and one partner's slow policy does not hold up another partner's sandbox.

use std::io;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Semaphore, oneshot};

/// Calls that run at once. The instance pool has room for them.
const THREADS: usize = 4;

/// They end when it is dropped.
pub(crate) struct Threads {
    idle: Mutex<Vec<Handle>>,
    /// One for each idle thread.
    permits: Semaphore,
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

    /// Waits for an idle thread, and runs `call` there. The future must be run to its end.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        call: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let _permit = self.permits.acquire().await.map_err(io::Error::other)?;
        let thread = self.idle.lock().pop().ok_or_else(|| io::Error::other("no thread is idle"))?;
        let outcome = thread.spawn(call).await;
        self.idle.lock().push(thread);
        Ok(outcome?)
    }
}
