//! Hosts take turns at drafting, so that two operators' changes queue and do not collide. It is only
//! a courtesy: the chain's version is what keeps a stale draft from being committed.

use std::time::Duration;

use scef_cluster::Member;
use scef_core::time::Timestamp;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Table};

use crate::Registry;

const LONGEST: Duration = Duration::from_secs(30);

/// Ends when it is dropped.
pub(super) struct Turn {
    store: Store,
    holder: Holder,
}

/// The host, until when, and a number that tells its turns apart.
type Holder = (Member, Timestamp, u64);

fn key() -> Key {
    Key::new(Table::Host).text("drafting")
}

impl Turn {
    pub(super) async fn take(
        Registry { store, clock, cluster, .. }: &Registry,
    ) -> Result<Option<Self>, StoreError> {
        while store.is_shared() {
            let (stored, now) = (store.get::<Holder>(&key()).await?, clock.now());
            // This host's own drafts have queued already.
            let taken = |(host, until, _): Holder| {
                host != cluster.me() && until > now && cluster.is_present(host)
            };
            if stored.as_ref().is_some_and(|stored| taken(stored.value)) {
                tokio::time::sleep(Duration::from_millis(rand::random_range(2..20))).await;
                continue;
            }
            let (holder, mut commit) =
                ((cluster.me(), now + LONGEST, rand::random()), Commit::default());
            commit.put(key(), Expect::as_read(stored.as_ref()), &holder, None)?;
            match store.commit(commit).await {
                Ok(()) => return Ok(Some(Self { store: store.clone(), holder })),
                Err(CommitError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(None)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let (store, holder) = (self.store.clone(), self.holder);
        tokio::spawn(async move {
            let ours =
                store.get::<Holder>(&key()).await.ok()?.filter(|stored| stored.value == holder)?;
            store.remove(key(), ours.version).await.ok()
        });
    }
}
