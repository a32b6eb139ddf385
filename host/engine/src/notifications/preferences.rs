//! Partners' preferences. Every attempt needs them, so each host caches what it has read.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use scef_core::format::Format;
use scef_core::identity::PartnerId;
use scef_core::notification::Preferences;
use scef_core::refusal::Refusal;
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Table};
use tokio::time::Instant;

use crate::{Engine, Error};

/// How long a host uses what it has read from a store that other hosts may write to.
const CACHED_FOR: Duration = Duration::from_millis(500);

/// The most attempts at a change. One fails only if the same partner has made another meanwhile.
const MAX_ATTEMPTS: usize = 16;

#[derive(Default)]
pub(crate) struct PreferenceCache {
    state: RwLock<CacheState>,
}

#[derive(Default)]
struct CacheState {
    /// Each partner's preferences, with the time at which their read began.
    partners: HashMap<PartnerId, (Arc<Preferences>, Instant)>,
    /// Counts this host's changes, so that a read which overlaps one is not cached.
    changes: u64,
}

impl PreferenceCache {
    fn forget(&self, partner: &PartnerId) {
        let mut cache = self.state.write();
        cache.partners.remove(partner);
        cache.changes += 1;
    }
}

fn key(partner: &PartnerId) -> Key {
    Key::new(Table::Preferences).text(partner.as_str())
}

impl Engine {
    /// What the partner has chosen for its notifications.
    pub async fn preferences(&self, partner: &PartnerId) -> Result<Arc<Preferences>, StoreError> {
        let changes = {
            let cache = self.inner.preferences.state.read();
            if let Some((preferences, read_at)) = cache.partners.get(partner)
                && (!self.store().is_shared() || read_at.elapsed() < CACHED_FOR)
            {
                return Ok(preferences.clone());
            }
            cache.changes
        };
        let read_at = Instant::now();
        let stored = self.store().get::<Preferences>(&key(partner)).await?;
        let preferences = Arc::new(stored.map(|stored| stored.value).unwrap_or_default());
        let mut cache = self.inner.preferences.state.write();
        if cache.changes == changes {
            cache.partners.insert(partner.clone(), (preferences.clone(), read_at));
        }
        Ok(preferences)
    }

    /// Changes a partner's preferences. Returns the new ones, once no host has the old ones cached.
    pub async fn change_preferences(
        &self,
        partner: &PartnerId,
        change: impl Fn(&mut Preferences) -> Result<(), Refusal>,
    ) -> Result<Preferences, Error> {
        if self.store().format() < Format::Two {
            let reason = "this must wait until the operator has finished upgrading the SCEF";
            return Err(Refusal::Prohibited(reason).into());
        }
        for _ in 0..MAX_ATTEMPTS {
            let stored = self.store().get::<Preferences>(&key(partner)).await?;
            let expect = Expect::as_read(stored.as_ref());
            let mut preferences = stored.map(|stored| stored.value).unwrap_or_default();
            change(&mut preferences)?;
            let mut commit = Commit::default();
            commit.put_in_format(Format::Two, key(partner), expect, &preferences, None)?;
            let committed = self.store().commit(commit).await;
            self.inner.preferences.forget(partner);
            match committed {
                Ok(()) if self.store().is_shared() => tokio::time::sleep(CACHED_FOR).await,
                Ok(()) => {}
                Err(CommitError::Store(error)) => return Err(error.into()),
                Err(_) => continue,
            }
            return Ok(preferences);
        }
        Err(Refusal::Overloaded.into())
    }

    pub(super) async fn delete_preferences(&self, partner: &PartnerId) -> Result<(), StoreError> {
        if !self.store().contains(&key(partner)).await? {
            return Ok(());
        }
        let mut commit = Commit::default();
        commit.delete(key(partner), Expect::Anything);
        let committed = self.store().commit_unless_changed(commit).await;
        self.inner.preferences.forget(partner);
        committed
    }
}
