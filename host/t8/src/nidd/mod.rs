//! The NIDD API (TS 29.122 clause 5.6).

pub mod balances;
mod bodies;
mod delivery;
mod links;
mod requests;
mod routes;
mod service;

use async_trait::async_trait;
use scef_core::api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::Callback;
use scef_engine::{Caller, Error};
use scef_store::{Key, StoreError};

pub use self::bodies::status_name;
pub use self::delivery::Delivery;
pub(crate) use self::requests::OPTIONAL_MEMBERS;
pub use self::service::{
    ClusterMessage, ConfigurationView, DeviceStatus, Nidd, OtherHosts, StoredConfiguration,
    integrity,
};
use crate::common::api::Api;
use crate::common::routes::Routes;

#[async_trait]
impl Api for Nidd {
    fn id(&self) -> api::Api {
        api::Api::Nidd
    }

    fn add_routes(&self, routes: &mut Routes) {
        routes::add(routes, self);
        balances::add_routes(routes, self);
    }

    async fn withdraw_partner(&self, partner: &PartnerId) -> Result<(), Error> {
        self.withdraw(partner).await
    }

    async fn callback(&self, caller: &Caller, id: ResourceId) -> Result<Option<Callback>, Error> {
        let stored = self.configuration(caller, id).await?;
        Ok(Some(stored.configuration.outbox.callback().clone()))
    }

    async fn subject_of(
        &self,
        partner: &PartnerId,
        id: ResourceId,
    ) -> Result<Option<Key>, StoreError> {
        Ok(self.locate(partner, id).await?.map(|owner| owner.key()))
    }
}
