//! Things that one host at a time may do.

use std::time::Duration;

use scef_core::time::Timestamp;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError};

use crate::{Cluster, Member};

/// Ends when it is dropped, when its time is up, or with its host.
pub struct Turn {
    store: Store,
    key: Key,
    holder: Holder,
}

/// The host, until when, and a number that tells its turns apart.
type Holder = (Member, Timestamp, u64);

impl Cluster {
    /// Waits for other hosts only, so this one's takers must have queued already. `None` if there
    /// can be no other host.
    pub async fn take_turn(
        &self,
        store: &Store,
        key: Key,
        longest: Duration,
    ) -> Result<Option<Turn>, StoreError> {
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
            match store.commit(commit).await {
                Ok(()) => return Ok(Some(Turn { store: store.clone(), key, holder })),
                Err(CommitError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(None)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let (store, key, holder) = (self.store.clone(), self.key.clone(), self.holder);
        tokio::spawn(async move {
            let ours = store.get::<Holder>(&key).await.ok()?.filter(|it| it.value == holder)?;
            store.remove(key, ours.version).await.ok()
        });
    }
}
