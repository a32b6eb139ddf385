//! One step at a time on each subject, in the order in which they were asked for.
//!
//! A place in the queue is taken without waiting. So events that are handed over in order, as a
//! connection's uplinks are, stay in order however their tasks are scheduled. Turns only spare the
//! store from conflicts: its versions are what keeps two steps from both committing.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use scef_store::Key;
use tokio::sync::oneshot;

#[derive(Clone, Default)]
pub(crate) struct Turns(Arc<Mutex<Queues>>);

#[derive(Default)]
struct Queues {
    /// The last turn of each busy subject, and the signal of its end.
    last: HashMap<Key, (u64, oneshot::Receiver<()>)>,
    issued: u64,
}

/// Ends when it is dropped.
pub(crate) struct Turn {
    turns: Turns,
    key: Key,
    number: u64,
    previous: Option<oneshot::Receiver<()>>,
    _ended: oneshot::Sender<()>,
}

impl Turns {
    pub(crate) fn join(&self, key: Key) -> Turn {
        let (ended, signal) = oneshot::channel();
        let mut queues = self.0.lock();
        queues.issued += 1;
        let number = queues.issued;
        let previous = queues.last.insert(key.clone(), (number, signal)).map(|(_, signal)| signal);
        Turn { turns: self.clone(), key, number, previous, _ended: ended }
    }

    /// Whether anybody has the subject's turn, or waits for it.
    pub(crate) fn is_busy(&self, key: &Key) -> bool {
        self.0.lock().last.contains_key(key)
    }
}

impl Turn {
    /// Whether there is nobody to wait for.
    pub(crate) fn is_first(&self) -> bool {
        self.previous.is_none()
    }

    pub(crate) async fn wait(&mut self) {
        if let Some(previous) = self.previous.take() {
            let _ = previous.await;
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut queues = self.turns.0.lock();
        if queues.last.get(&self.key).is_some_and(|(number, _)| *number == self.number) {
            queues.last.remove(&self.key);
        }
    }
}
