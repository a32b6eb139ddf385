//! Open requests whose answer will come from a later transaction.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::id::RequestId;
use tokio::sync::oneshot;

type Table<Note, T> = Arc<Mutex<HashMap<RequestId, (Note, oneshot::Sender<T>)>>>;

/// Each waiter leaves a `Note` for the transactions that act on its behalf, and gets a `T`.
pub(super) struct Waiters<Note, T>(Table<Note, T>);

/// Leaves the table when it is dropped.
pub(super) struct Waiter<Note, T> {
    table: Table<Note, T>,
    request: RequestId,
    answer: oneshot::Receiver<T>,
}

impl<Note, T> Default for Waiters<Note, T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<Note: Clone, T> Waiters<Note, T> {
    pub(super) fn register(&self, request: RequestId, note: Note) -> Waiter<Note, T> {
        let (sender, answer) = oneshot::channel();
        self.0.lock().insert(request, (note, sender));
        Waiter { table: self.0.clone(), request, answer }
    }

    pub(super) fn note(&self, request: RequestId) -> Option<Note> {
        self.0.lock().get(&request).map(|(note, _)| note.clone())
    }

    /// Returns the answer if no such request is open here.
    pub(super) fn answer(&self, request: RequestId, answer: T) -> Option<T> {
        let Some((_, sender)) = self.0.lock().remove(&request) else { return Some(answer) };
        sender.send(answer).err()
    }
}

impl<Note, T> Waiter<Note, T> {
    pub(super) async fn answer(mut self) -> Option<T> {
        (&mut self.answer).await.ok()
    }
}

impl<Note, T> Drop for Waiter<Note, T> {
    fn drop(&mut self) {
        self.table.lock().remove(&self.request);
    }
}
