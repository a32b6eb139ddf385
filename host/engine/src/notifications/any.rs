//! Notifications of any API, for code that sends or shows them without knowing which.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::notification::{Attempt, Event, Notification, Outcome, Secret};
use serde_json::Value;

use crate::driver::{Driver, EventOf};

/// The way to partners' servers.
#[async_trait]
pub trait Notifier: Send + Sync {
    /// Makes one attempt, signed with each of `secrets`. It times out by itself.
    ///
    /// The attempt's destination is empty for an alert whose partner has no address.
    async fn notify(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        secrets: &[Secret],
    ) -> Outcome;
}

/// A notification of any API.
pub type AnyNotification = Notification<AnyEvent>;

/// An [`Event`] of any API, which knows how its API writes it. It is cheap to clone.
#[derive(Clone)]
pub struct AnyEvent {
    content: Arc<dyn Content>,
}

impl AnyEvent {
    /// Makes a notification of one driver's subject into one of any API.
    pub(crate) fn erase<D: Driver>(notification: Notification<EventOf<D>>) -> AnyNotification {
        let Notification { request, queued_at, event } = notification;
        let event = Self { content: Arc::new(Typed::<D> { event }) };
        Notification { request, queued_at, event }
    }

    /// The event itself, if it is an `E`.
    pub fn downcast_ref<E: Event + 'static>(&self) -> Option<&E> {
        self.content.as_any().downcast_ref()
    }

    /// The body that the partner is sent. Its links begin with `api_root`.
    pub fn body(&self, api_root: &str, partner: &PartnerId, resource: ResourceId) -> Value {
        self.content.body(api_root, partner, resource)
    }

    pub(crate) fn kind(&self) -> &'static str {
        self.content.kind()
    }

    pub(crate) fn device(&self) -> Option<&UserId> {
        self.content.device()
    }
}

trait Content: Send + Sync {
    fn as_any(&self) -> &dyn Any;
    fn body(&self, api_root: &str, partner: &PartnerId, resource: ResourceId) -> Value;
    fn kind(&self) -> &'static str;
    fn device(&self) -> Option<&UserId>;
}

struct Typed<D: Driver> {
    event: EventOf<D>,
}

impl<D: Driver> Content for Typed<D> {
    fn as_any(&self) -> &dyn Any {
        &self.event
    }

    fn body(&self, api_root: &str, partner: &PartnerId, resource: ResourceId) -> Value {
        let resource_url = api_root.to_owned() + &D::resource_path(partner, resource);
        D::notification_body(&resource_url, &self.event)
    }

    fn kind(&self) -> &'static str {
        self.event.kind()
    }

    fn device(&self) -> Option<&UserId> {
        self.event.device()
    }
}
