//! Open requests whose answer will come from a later transaction.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::id::RequestId;
use tokio::sync::oneshot;

type Entries<Context, T> = Arc<Mutex<HashMap<RequestId, Entry<Context, T>>>>;

struct Entry<Context, T> {
    context: Context,
    sender: oneshot::Sender<T>,
}

/// The requests on this host that wait for a `T`.
///
/// Each leaves a `Context` for the transactions that act on its behalf.
pub(super) struct Waiters<Context, T> {
    entries: Entries<Context, T>,
}

/// One request's place among the [`Waiters`], which it gives up when this is dropped.
pub(super) struct Waiter<Context, T> {
    entries: Entries<Context, T>,
    request: RequestId,
    receiver: oneshot::Receiver<T>,
}

impl<Context, T> Default for Waiters<Context, T> {
    fn default() -> Self {
        Self { entries: Arc::default() }
    }
}

impl<Context: Clone, T> Waiters<Context, T> {
    /// Starts to wait. Call this before the transaction that may lead to the answer.
    pub(super) fn register(&self, request: RequestId, context: Context) -> Waiter<Context, T> {
        let (sender, receiver) = oneshot::channel();
        self.entries.lock().insert(request, Entry { context, sender });
        Waiter { entries: self.entries.clone(), request, receiver }
    }

    /// What a request has left, if it is waiting on this host.
    pub(super) fn context(&self, request: RequestId) -> Option<Context> {
        self.entries.lock().get(&request).map(|entry| entry.context.clone())
    }

    /// Gives a request its answer. The answer is returned if no such request is waiting here.
    pub(super) fn answer(&self, request: RequestId, answer: T) -> Option<T> {
        let entry = self.entries.lock().remove(&request);
        match entry {
            Some(entry) => entry.sender.send(answer).err(),
            None => Some(answer),
        }
    }
}

impl<Context, T> Waiter<Context, T> {
    /// Waits for the answer.
    pub(super) async fn answer(mut self) -> Option<T> {
        (&mut self.receiver).await.ok()
    }
}

impl<Context, T> Drop for Waiter<Context, T> {
    fn drop(&mut self) {
        self.entries.lock().remove(&self.request);
    }
}
