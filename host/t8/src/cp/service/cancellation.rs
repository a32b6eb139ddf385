//! The HSS says that it has dropped all of a user's CP sets (TS 29.336 clause 7.2.2.2).

use scef_core::cp::messages::PatternsCancelled;
use scef_core::cp::network::CpHandler;
use scef_core::cp::{PatternsId, provisioning};
use scef_core::id::RequestId;
use scef_core::identity::UserId;
use scef_core::network::{Answer, Failure, FutureAnswer};
use scef_engine::Driver;
use scef_store::{Key, StoreError};
use serde::de::IgnoredAny;

use super::{Cp, Owner, PatternsDriver, name_index};

/// How many records a search reads at a time.
const PAGE: usize = 256;

impl CpHandler for Cp {
    fn patterns_cancelled(&self, cancelled: PatternsCancelled, id: RequestId) -> FutureAnswer<()> {
        Box::pin(self.clone().cancel(cancelled, id))
    }
}

impl Cp {
    async fn cancel(self, cancelled: PatternsCancelled, id: RequestId) -> Answer<()> {
        let PatternsCancelled { imsi, names } = cancelled;
        let mut affected: Vec<_> = names.iter().cloned().map(PatternsId::Name).collect();
        let is_group = names.iter().any(|name| matches!(name, UserId::Group(_)));
        match imsi {
            Some(imsi) => affected.push(PatternsId::Subscriber(imsi)),
            None if self.engine().settings().resolve_cp_names && !is_group => {
                let found = self.subscribers_named(&names, id).await.map_err(|error| {
                    tracing::error!(%error, "cannot look for the CP sets that the HSS has dropped");
                    Failure::cannot_store()
                })?;
                affected.extend(found);
            }
            None => {}
        }

        for patterns in affected {
            let cancellation = self
                .patterns
                .apply(patterns, id, |patterns, tx| provisioning::cancelled(patterns, tx));
            cancellation.await.map_err(|_| Failure::cannot_store())?;
        }
        Ok(())
    }

    /// The subscribers whose sets the HSS means by `names`.
    ///
    /// Our own index comes first, since the HSS may have deleted the subscriber, or given its name
    /// to another.
    async fn subscribers_named(
        &self,
        names: &[UserId],
        id: RequestId,
    ) -> Result<Vec<PatternsId>, StoreError> {
        let mut found = Vec::new();
        for name in names {
            let entries =
                self.engine().store().scan::<Owner>(&name_index(name), None, PAGE).await?;
            for (_, entry) in entries {
                found.extend(self.if_named(entry.value.id().clone(), names).await?);
            }
        }
        found.dedup();

        let Some(name) = names.first().filter(|_| found.is_empty()) else { return Ok(found) };
        match self.network().identify(name.clone(), id).await {
            Ok(subscriber) => Ok(vec![PatternsId::Subscriber(subscriber.imsi)]),
            Err(_) => self.search(names).await,
        }
    }

    /// Reads every subscriber's sets, since those that release 1 stored are in no index.
    async fn search(&self, names: &[UserId]) -> Result<Vec<PatternsId>, StoreError> {
        let store = self.engine().store();
        let table = Key::new(PatternsDriver::TABLE);
        // One search runs at a time, however many subscribers the HSS deletes.
        let mut lock = self.engine().lock(table.clone());
        lock.acquire().await;

        let mut found = Vec::new();
        let mut after = None;
        loop {
            let page = store.scan::<IgnoredAny>(&table, after.as_ref(), PAGE).await?;
            for (key, _) in &page {
                let Ok(id) = PatternsDriver::parse_key(key) else { continue };
                found.extend(self.if_named(id, names).await?);
            }
            let Some((last, _)) = page.into_iter().nth(PAGE - 1) else { return Ok(found) };
            after = Some(last);
            // The embedded store answers without waiting, and other tasks need this thread.
            tokio::task::yield_now().await;
        }
    }

    /// Returns `id` if it is a subscriber whose sets go by one of `names`.
    async fn if_named(
        &self,
        id: PatternsId,
        names: &[UserId],
    ) -> Result<Option<PatternsId>, StoreError> {
        if !matches!(id, PatternsId::Subscriber(_)) {
            return Ok(None);
        }
        let patterns = self.patterns.read(id).await?;
        Ok(names.iter().any(|name| patterns.goes_by(name)).then_some(patterns.id))
    }
}
