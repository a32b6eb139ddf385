//! What the common code needs from each API.

use async_trait::async_trait;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::Callback;
use scef_engine::{Caller, Error};
use scef_store::{Key, StoreError};

use super::routes::Routes;

/// One T8 API.
#[async_trait]
pub(crate) trait Api: Send + Sync {
    /// Its name in records, links and policies.
    fn id(&self) -> scef_core::api::Api;

    /// Adds its routes to a listener's.
    fn add_routes(&self, routes: &mut Routes);

    /// Ends all of a partner's resources, without asking the policies.
    async fn withdraw_partner(&self, partner: &PartnerId) -> Result<(), Error>;

    /// How a resource is notified, if it is. This fails unless the caller may read the resource.
    async fn callback(
        &self,
        caller: &Caller,
        resource: ResourceId,
    ) -> Result<Option<Callback>, Error>;

    /// The key of the subject that holds a partner's resource, if there is such a resource.
    async fn subject_of(
        &self,
        partner: &PartnerId,
        resource: ResourceId,
    ) -> Result<Option<Key>, StoreError>;
}
