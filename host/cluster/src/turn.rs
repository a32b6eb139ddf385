//! Things that one host at a time may do.

use std::time::Duration;

use scef_core::time::Timestamp;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError};
use tokio::time::Instant;

use crate::{BEAT, Cluster, HostId};

/// Ends when it is dropped, when its time is up, or with its host.
pub struct ClusterLock {
    store: Store,
    key: Key,
    holder: Holder,
    ends: Instant,
}

/// The host, until when, and a number that tells its turns apart.
type Holder = (HostId, Timestamp, u64);

impl Cluster {
    /// Waits for other hosts only, so this one's takers must have queued already. `None` if there
    /// can be no other host.
    pub async fn lock(
        &self,
        store: &Store,
        key: Key,
        longest: Duration,
    ) -> Result<Option<ClusterLock>, StoreError> {
        while store.is_shared() {
            let (stored, now) = (store.get::<Holder>(&key).await?, self.0.clock.now());
            let taken = |(host, until, _): Holder| {
                host != self.me() && until > now && self.is_present(host)
            };
            if stored.as_ref().is_some_and(|stored| taken(stored.value)) {
                tracing::debug!("it is another host's turn");
                tokio::time::sleep(Duration::from_millis(rand::random_range(2..20))).await;
                continue;
            }
            let (until, mut commit) = (now + longest, Commit::default());
            let holder = (self.me(), until, rand::random());
            commit.put(key.clone(), Expect::as_read(stored.as_ref()), &holder, Some(until))?;
            // Made first, since a commit that fails may have been written all the same.
            let ends = Instant::now() + longest;
            let turn = ClusterLock { store: store.clone(), key: key.clone(), holder, ends };
            match store.commit(commit).await {
                Ok(()) => return Ok(Some(turn)),
                Err(CommitError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(None)
    }
}

impl Drop for ClusterLock {
    fn drop(&mut self) {
        let Self { holder, ends, .. } = *self;
        let store = self.store.clone();
        let key = self.key.clone();
        tokio::spawn(async move {
            while release(&store, &key, holder).await.is_err() && Instant::now() < ends {
                tokio::time::sleep(BEAT).await;
            }
        });
    }
}

async fn release(store: &Store, key: &Key, holder: Holder) -> Result<(), StoreError> {
    match store.get::<Holder>(key).await? {
        Some(stored) if stored.value == holder => store.remove(key.clone(), stored.version).await,
        _ => Ok(()),
    }
}
