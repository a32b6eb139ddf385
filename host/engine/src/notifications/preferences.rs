//! Partners' preferences. Every attempt needs them, so each host remembers what it has read.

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

/// How long a host believes what it has read from a store that others may write to.
const BELIEVED_FOR: Duration = Duration::from_millis(500);

/// Each retry follows another change by the same partner.
const TRIES: usize = 16;

#[derive(Default)]
pub(crate) struct PreferenceCache(RwLock<Known>);

#[derive(Default)]
struct Known {
    /// Each with the time at which its reading began.
    partners: HashMap<PartnerId, (Arc<Preferences>, Instant)>,
    /// Counts this host's changes, so that a reading which one has overtaken is not remembered.
    changes: u64,
}

impl PreferenceCache {
    fn forget(&self, partner: &PartnerId) {
        let mut known = self.0.write();
        known.partners.remove(partner);
        known.changes += 1;
    }
}

fn key(partner: &PartnerId) -> Key {
    Key::new(Table::Preferences).text(partner.as_str())
}

impl Engine {
    /// What the partner has chosen for its notifications.
    pub async fn preferences(&self, partner: &PartnerId) -> Result<Arc<Preferences>, StoreError> {
        let changes = {
            let known = self.inner.preferences.0.read();
            if let Some((preferences, read_at)) = known.partners.get(partner)
                && (!self.store().is_shared() || read_at.elapsed() < BELIEVED_FOR)
            {
                return Ok(preferences.clone());
            }
            known.changes
        };
        let read_at = Instant::now();
        let stored = self.store().get::<Preferences>(&key(partner)).await?;
        let preferences = Arc::new(stored.map(|stored| stored.value).unwrap_or_default());
        let mut known = self.inner.preferences.0.write();
        if known.changes == changes {
            known.partners.insert(partner.clone(), (preferences.clone(), read_at));
        }
        Ok(preferences)
    }

    /// Returns the new preferences, once every host goes by them.
    pub async fn change_preferences(
        &self,
        partner: &PartnerId,
        change: impl Fn(&mut Preferences) -> Result<(), Refusal>,
    ) -> Result<Preferences, Error> {
        if self.store().format() < Format::Two {
            let reason = "this must wait until the operator has finished upgrading the SCEF";
            return Err(Refusal::Prohibited(reason).into());
        }
        for _ in 0..TRIES {
            let stored = self.store().get::<Preferences>(&key(partner)).await?;
            let expect = Expect::as_read(stored.as_ref());
            let mut preferences = stored.map(|stored| stored.value).unwrap_or_default();
            change(&mut preferences)?;
            let mut commit = Commit::default();
            commit.put_in_format(Format::Two, key(partner), expect, &preferences, None)?;
            let committed = self.store().commit(commit).await;
            self.inner.preferences.forget(partner);
            match committed {
                Ok(()) if self.store().is_shared() => tokio::time::sleep(BELIEVED_FOR).await,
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
