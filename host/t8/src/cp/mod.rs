//! The CP parameter provisioning API (TS 29.122 clause 5.10).

mod bodies;
mod links;
mod requests;
mod routes;
mod schedule;
mod service;

use async_trait::async_trait;
use scef_core::api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::Callback;
use scef_engine::{Caller, Driver, Error};
use scef_store::{Key, StoreError};

pub(crate) use self::requests::OPTIONAL_MEMBERS;
pub use self::service::Cp;
use self::service::PatternsDriver;
use crate::common::api::Api;
use crate::common::routes::Routes;

#[async_trait]
impl Api for Cp {
    fn id(&self) -> api::Api {
        api::Api::Cp
    }

    fn add_routes(&self, routes: &mut Routes) {
        routes::add(routes, self);
    }

    async fn withdraw_partner(&self, partner: &PartnerId) -> Result<(), Error> {
        self.withdraw(partner).await
    }

    /// This API has no notifications.
    async fn callback(&self, _: &Caller, _: ResourceId) -> Result<Option<Callback>, Error> {
        Ok(None)
    }

    async fn subject_of(
        &self,
        partner: &PartnerId,
        id: ResourceId,
    ) -> Result<Option<Key>, StoreError> {
        Ok(self.locate(partner, id).await?.as_ref().map(PatternsDriver::key))
    }
}
