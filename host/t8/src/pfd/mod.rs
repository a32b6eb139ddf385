//! The PFD management API (TS 29.122 clause 5.11).

mod bodies;
mod links;
mod requests;
mod routes;
mod service;

use async_trait::async_trait;
use scef_core::api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::Callback;
use scef_engine::{Caller, Driver, Error};
use scef_store::{Key, StoreError};

pub(crate) use self::requests::OPTIONAL_MEMBERS;
use self::service::Catalogues;
pub use self::service::Pfd;
use crate::common::api::Api;
use crate::common::routes::Routes;

#[async_trait]
impl Api for Pfd {
    fn id(&self) -> api::Api {
        api::Api::Pfd
    }

    fn add_routes(&self, routes: &mut Routes) {
        routes::add(routes, self);
    }

    async fn withdraw_partner(&self, partner: &PartnerId) -> Result<(), Error> {
        self.withdraw(partner).await
    }

    async fn callback(&self, caller: &Caller, id: ResourceId) -> Result<Option<Callback>, Error> {
        let catalogue = self.catalogue(caller).await?;
        Ok(catalogue.transaction(id)?.outbox.as_ref().map(|outbox| outbox.callback().clone()))
    }

    async fn subject_of(
        &self,
        partner: &PartnerId,
        _: ResourceId,
    ) -> Result<Option<Key>, StoreError> {
        Ok(Some(Catalogues::key(partner)))
    }
}
