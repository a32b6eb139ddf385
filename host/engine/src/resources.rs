//! The index of a partner's resources, which leads from a resource's id to the subject that holds it.

use futures_util::future::join_all;
use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::policy::{Operation, Verb};
use scef_core::refusal::Refusal;
use scef_store::{Commit, Key, Store, StoreError, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Caller, Engine, Error};

/// How many resources are read at a time.
const PAGE: usize = 64;

/// Some items, and the resource to go on after if there may be more.
pub type Page<T> = (Vec<T>, Option<ResourceId>);

/// One entry of the index. `O` is the [`Owner`](crate::Driver::Owner) of the API's drivers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listing<O> {
    /// The resource.
    pub resource: ResourceId,
    /// The subject that holds it.
    pub owner: O,
}

fn prefix(api: Api, partner: &PartnerId) -> Key {
    Key::new(Table::Listing).text(partner.as_str()).text(api.name())
}

fn key(api: Api, partner: &PartnerId, resource: ResourceId) -> Key {
    prefix(api, partner).id(resource.bits())
}

impl<O: Serialize> Listing<O> {
    /// Adds a resource to the index, or removes it if there is no `owner`.
    pub(crate) fn set(
        commit: &mut Commit,
        api: Api,
        partner: &PartnerId,
        resource: ResourceId,
        owner: Option<O>,
    ) -> Result<(), StoreError> {
        let key = key(api, partner, resource);
        commit.count(key.clone(), &prefix(api, partner));
        commit.set(key, owner.map(|owner| Self { resource, owner }).as_ref())
    }

    /// Puts this entry in the index of a salvaged store, unless it is there.
    pub async fn restore(
        self,
        store: &Store,
        api: Api,
        partner: &PartnerId,
    ) -> Result<(), StoreError> {
        if store.contains(&key(api, partner, self.resource)).await? {
            return Ok(());
        }
        let mut commit = Commit::default();
        Self::set(&mut commit, api, partner, self.resource, Some(self.owner))?;
        store.commit_unless_changed(commit).await
    }
}

impl<O: DeserializeOwned> Listing<O> {
    /// Reads the entry at `key`, unless it belongs to another API than `api`.
    pub async fn read_if_in(
        store: &Store,
        api: Api,
        key: &Key,
    ) -> Result<Option<Self>, StoreError> {
        let partner = key.first_text().and_then(|partner| partner.parse().ok());
        let is_in_api = |partner| key.as_bytes().starts_with(prefix(api, &partner).as_bytes());
        if !partner.is_some_and(is_in_api) {
            return Ok(None);
        }
        Ok(store.get(key).await?.map(|stored| stored.value))
    }
}

impl Engine {
    /// The subject that holds a partner's resource, if there is such a resource.
    pub async fn locate<O: DeserializeOwned>(
        &self,
        api: Api,
        partner: &PartnerId,
        resource: ResourceId,
    ) -> Result<Option<O>, StoreError> {
        let listing = self.store().get::<Listing<O>>(&key(api, partner, resource)).await?;
        Ok(listing.map(|stored| stored.value.owner))
    }

    /// Asks the policies whether the caller may read in `api`, apart from any device.
    pub async fn authorize_reading(&self, caller: &Caller, api: Api) -> Result<(), Refusal> {
        let operation = Operation { api, verb: Verb::Read, device: None };
        self.ask(caller, |policy, context| policy.authorize(context, operation)).await
    }

    /// Refuses a new resource if the partner has as many in `api` as it may.
    ///
    /// Requests that run at the same time can each take the last place.
    pub async fn check_resource_count(&self, caller: &Caller, api: Api) -> Result<(), Error> {
        let count = self.store().get::<u64>(&Key::count(&prefix(api, &caller.partner))).await?;
        let limit = self.settings().max_resources;
        if count.is_some_and(|count| count.value >= limit) {
            let limit = limit.try_into().unwrap_or(usize::MAX);
            return Err(Refusal::Full { what: "resources for one partner", limit }.into());
        }
        Ok(())
    }

    /// A page of a partner's resources, in the order of their ids.
    pub async fn listings<O: DeserializeOwned>(
        &self,
        api: Api,
        partner: &PartnerId,
        after: Option<ResourceId>,
    ) -> Result<Page<Listing<O>>, StoreError> {
        let page = self.scan_listings(api, partner, after, PAGE).await?;
        let next = page.get(PAGE - 1).map(|last| last.resource);
        Ok((page, next))
    }

    pub(crate) async fn scan_listings<O: DeserializeOwned>(
        &self,
        api: Api,
        partner: &PartnerId,
        after: Option<ResourceId>,
        limit: usize,
    ) -> Result<Vec<Listing<O>>, StoreError> {
        let after = after.map(|resource| key(api, partner, resource));
        let page = self.store().scan(&prefix(api, partner), after.as_ref(), limit).await?;
        Ok(page.into_iter().map(|(_, stored)| stored.value).collect())
    }

    /// Calls `visit` for each of a partner's resources, a page at a time. It stops after a page in
    /// which any call fails.
    pub async fn for_each_listing<O, F>(
        &self,
        api: Api,
        partner: &PartnerId,
        visit: impl Fn(Listing<O>) -> F,
    ) -> Result<(), Error>
    where
        O: DeserializeOwned,
        F: Future<Output = Result<(), Error>>,
    {
        let mut after = None;
        loop {
            let (listings, next) = self.listings(api, partner, after).await?;
            let outcomes = join_all(listings.into_iter().map(&visit)).await;
            outcomes.into_iter().collect::<Result<(), _>>()?;
            if next.is_none() {
                return Ok(());
            }
            after = next;
        }
    }

    /// Drops what the engine keeps for a partner that is being removed. Its APIs must have ended its
    /// resources first.
    pub async fn forget_partner(&self, partner: &PartnerId) -> Result<(), StoreError> {
        self.withdraw_notifications(partner).await?;
        if let Some(slow) = self.inner.slow.get() {
            slow.forget(partner);
        }
        Ok(())
    }
}
