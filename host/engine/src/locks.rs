//! One transaction at a time on each subject, in the order in which they were asked for.
//!
//! A place in a key's queue is taken without waiting. So events that are handed over in order, as a
//! connection's uplinks are, stay in order however their tasks are scheduled.
//!
//! These locks are local to one host, and only spare the store from conflicts. It is the store's
//! record versions that keep two transactions from both committing.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use scef_store::Key;
use tokio::sync::oneshot;

/// A first-come, first-served lock for each key. A key that nobody wants takes no memory.
#[derive(Clone, Default)]
pub(crate) struct KeyLocks {
    queues: Arc<Mutex<Queues>>,
}

#[derive(Default)]
struct Queues {
    /// For each busy key, the number of the last in its queue, and the signal of that one's release.
    last: HashMap<Key, (u64, oneshot::Receiver<()>)>,
    issued: u64,
}

/// A place in the queue for a key's lock, and then the lock itself. Dropping it releases either.
pub struct KeyLock {
    locks: KeyLocks,
    key: Key,
    number: u64,
    previous: Option<oneshot::Receiver<()>>,
    _released: oneshot::Sender<()>,
}

impl KeyLocks {
    pub(crate) fn enqueue(&self, key: Key) -> KeyLock {
        let (released, signal) = oneshot::channel();
        let mut queues = self.queues.lock();
        queues.issued += 1;
        let number = queues.issued;
        let previous = queues.last.insert(key.clone(), (number, signal)).map(|(_, signal)| signal);
        KeyLock { locks: self.clone(), key, number, previous, _released: released }
    }

    /// Whether anybody holds the key's lock, or waits for it.
    pub(crate) fn is_busy(&self, key: &Key) -> bool {
        self.queues.lock().last.contains_key(key)
    }
}

impl KeyLock {
    pub(crate) fn key(&self) -> &Key {
        &self.key
    }

    /// Whether there is nobody to wait for.
    pub(crate) fn is_first(&self) -> bool {
        self.previous.is_none()
    }

    /// Waits until the one before it in the queue has been dropped.
    pub async fn acquire(&mut self) {
        if let Some(previous) = self.previous.take() {
            let _ = previous.await;
        }
    }
}

impl Drop for KeyLock {
    fn drop(&mut self) {
        let mut queues = self.locks.queues.lock();
        if queues.last.get(&self.key).is_some_and(|(number, _)| *number == self.number) {
            queues.last.remove(&self.key);
        }
    }
}
