//! What is the same for a partner's resources in every API: finding, listing and withdrawing them.

use scef_core::cp::{Patterns, provisioning};
use scef_core::device::Device;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::nidd::configuration;
use scef_core::nidd::group::{self, Group};
use scef_core::pfd::{Catalogue, management};
use scef_core::policy::{Api, Operation, Verb};
use scef_core::refusal::Refusal;
use scef_store::StoreError;

use crate::owner::{Listing, Owner};
use crate::{Caller, Engine, Error, new_request_id};

/// Resources that are read at a time.
const PAGE: usize = 64;

/// Some items, and where to go on from if there may be more.
pub type Page<T> = (Vec<T>, Option<ResourceId>);

impl Engine {
    /// The subject that holds the caller's resource.
    pub(crate) async fn locate(
        &self,
        caller: &Caller,
        api: Api,
        id: ResourceId,
    ) -> Result<Owner, Error> {
        let what = match api {
            Api::Pfd => return Ok(Owner::Catalogue(caller.partner.clone())),
            Api::Nidd => "NIDD configuration",
            Api::Cp => "CP subscription",
        };
        let listing = self.store().get::<Listing>(&Listing::key(api, &caller.partner, id)).await?;
        Ok(listing.ok_or(Refusal::NotFound(what))?.value.owner)
    }

    /// Asks the policies whether the caller may read in `api`, apart from any device.
    pub async fn authorize_reading(&self, caller: &Caller, api: Api) -> Result<(), Refusal> {
        self.consider(caller, |step| {
            step.policy.authorize(
                &step.case(&caller.partner),
                Operation { api, verb: Verb::Read, device: None },
            )
        })
        .await
    }

    /// Requests that are under way at once can each take the last place.
    pub(crate) async fn check_count(&self, caller: &Caller, api: Api) -> Result<(), Error> {
        let count = self.store().get::<u64>(&Listing::count(api, &caller.partner)).await?;
        let most = self.settings().max_resources;
        if count.is_some_and(|count| count.value >= most) {
            let limit = most.try_into().unwrap_or(usize::MAX);
            return Err(Refusal::Full { what: "resources for one partner", limit }.into());
        }
        Ok(())
    }

    pub(crate) async fn listings(
        &self,
        api: Api,
        partner: &PartnerId,
        after: Option<ResourceId>,
    ) -> Result<Page<Listing>, StoreError> {
        let page = self.some_listings(api, partner, after, PAGE).await?;
        let next = page.get(PAGE - 1).map(|last| last.resource);
        Ok((page, next))
    }

    pub(crate) async fn some_listings(
        &self,
        api: Api,
        partner: &PartnerId,
        after: Option<ResourceId>,
        limit: usize,
    ) -> Result<Vec<Listing>, StoreError> {
        let prefix = Listing::prefix(api, partner);
        let after = after.map(|id| Listing::key(api, partner, id));
        let page = self.store().scan::<Listing>(&prefix, after.as_ref(), limit).await?;
        Ok(page.into_iter().map(|(_, stored)| stored.value).collect())
    }

    /// Ends everything that a partner has made, without asking the policies.
    pub async fn withdraw_partner(&self, partner: &PartnerId) -> Result<(), StoreError> {
        let failed = || StoreError::Io("a resource could not be ended".to_owned());
        let catalogue =
            Listing { resource: ResourceId::new(0), owner: Owner::Catalogue(partner.clone()) };
        self.withdraw(catalogue).await.ok_or_else(failed)?;
        for api in [Api::Nidd, Api::Cp] {
            let mut after = None;
            loop {
                let (listings, next) = self.listings(api, partner, after).await?;
                let steps = futures_util::future::join_all(
                    listings.into_iter().map(|it| self.withdraw(it)),
                );
                steps.await.into_iter().collect::<Option<()>>().ok_or_else(failed)?;
                after = next;
                if after.is_none() {
                    break;
                }
            }
        }
        self.withdraw_notifications(partner).await?;
        if let Some(slow) = self.0.slow.get() {
            slow.forget(partner);
        }
        Ok(())
    }

    async fn withdraw(&self, Listing { resource, owner }: Listing) -> Option<()> {
        let id = new_request_id();
        match owner {
            Owner::Device(imsi) => {
                self.absorb(Device::unknown(imsi), id, |it, step| {
                    configuration::withdraw(it, step, resource)
                })
                .await
            }
            Owner::Group(group) => self.absorb(Group::unknown(group), id, group::withdraw).await,
            Owner::Catalogue(partner) => {
                self.absorb(Catalogue::empty(partner), id, |it, _| management::withdraw(it)).await
            }
            Owner::Patterns(whose) => {
                self.absorb(Patterns::empty(whose), id, |it, _| {
                    provisioning::withdraw(it, resource)
                })
                .await
            }
        }
    }
}
