//! A lock that one host of the cluster holds at a time. It is a record in the store.

use std::time::Duration;

use scef_core::time::Timestamp;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError};
use tokio::time::{Instant, sleep};

use crate::{Cluster, HEARTBEAT_INTERVAL, HostId};

/// A held lock. It is released when it is dropped, when it expires, or when its host has gone.
pub struct ClusterLock {
    store: Store,
    key: Key,
    holder: Holder,
    expires_at: Instant,
}

/// The lock's record: the host, the expiry, and a random number that tells one acquisition from the
/// next. It is stored as an array, so it must stay a tuple.
type Holder = (HostId, Timestamp, u64);

impl Cluster {
    /// Takes the lock at `key` for at most `duration`. Returns `None` if the store is not shared,
    /// since there is then no other host to exclude.
    ///
    /// It waits only for other hosts. Callers on this host must exclude each other first.
    pub async fn lock(
        &self,
        store: &Store,
        key: Key,
        duration: Duration,
    ) -> Result<Option<ClusterLock>, StoreError> {
        while store.is_shared() {
            let stored = store.get::<Holder>(&key).await?;
            let now = self.shared.clock.now();
            if stored.as_ref().is_some_and(|stored| self.is_held_by_other(stored.value, now)) {
                tracing::debug!("it is another host's turn");
                sleep(Duration::from_millis(rand::random_range(2..20))).await;
                continue;
            }

            let until = now + duration;
            let holder = (self.me(), until, rand::random());
            let mut commit = Commit::default();
            commit.put(key.clone(), Expect::as_read(stored.as_ref()), &holder, Some(until))?;

            // The guard is made first, because a commit that fails may have been written all the same.
            let expires_at = Instant::now() + duration;
            let lock = ClusterLock { store: store.clone(), key: key.clone(), holder, expires_at };
            match store.commit(commit).await {
                Ok(()) => return Ok(Some(lock)),
                Err(CommitError::Store(error)) => return Err(error),
                // Another host took the lock first.
                Err(_) => {}
            }
        }
        Ok(None)
    }

    fn is_held_by_other(&self, (host, until, _): Holder, now: Timestamp) -> bool {
        host != self.me() && until > now && self.is_present(host)
    }
}

impl Drop for ClusterLock {
    /// Deletes the record in the background, and retries until the lock would have expired.
    fn drop(&mut self) {
        let Self { holder, expires_at, .. } = *self;
        let store = self.store.clone();
        let key = self.key.clone();
        tokio::spawn(async move {
            while release(&store, &key, holder).await.is_err() && Instant::now() < expires_at {
                sleep(HEARTBEAT_INTERVAL).await;
            }
        });
    }
}

/// Deletes the lock's record, unless it has passed to another holder.
async fn release(store: &Store, key: &Key, holder: Holder) -> Result<(), StoreError> {
    match store.get::<Holder>(key).await? {
        Some(stored) if stored.value == holder => store.remove(key.clone(), stored.version).await,
        _ => Ok(()),
    }
}
