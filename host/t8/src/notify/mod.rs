//! Notifications to partners (TS 29.122 clause 5.2.5), and our own routes for managing them.

mod notifier;
mod settings;
mod signature;
mod sockets;
pub mod undelivered;
mod websocket;

use axum::Router;
use axum::routing::{delete, get, post};
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::Event;
use scef_core::policy;
use serde_json::{Value, json};

pub use self::notifier::HttpNotifier;
pub use self::sockets::{SocketAddress, Sockets};
pub use self::websocket::HeldElsewhere;
use crate::{Api, Links, nidd, pfd};

pub(crate) fn routes() -> Router<Api> {
    Router::new()
        .route("/notifications/v1/{scsAsId}/{api}/{resourceId}", get(websocket::connect))
        .route("/notifications/v1/{scsAsId}/settings", get(settings::read).put(settings::put))
        .route(
            "/notifications/v1/{scsAsId}/secrets",
            get(settings::list_secrets).post(settings::add_secret),
        )
        .route("/notifications/v1/{scsAsId}/secrets/{secretId}", delete(settings::remove_secret))
        .route("/notifications/v1/{scsAsId}/undelivered", get(undelivered::list))
        .route(
            "/notifications/v1/{scsAsId}/undelivered/{notificationId}",
            get(undelivered::read).delete(undelivered::delete),
        )
        .route(
            "/notifications/v1/{scsAsId}/undelivered/{notificationId}/skip",
            post(undelivered::skip),
        )
        .route(
            "/notifications/v1/{scsAsId}/undelivered/{notificationId}/resend",
            post(undelivered::resend),
        )
}

/// A notification's body.
fn render(
    links: &Links,
    api: policy::Api,
    partner: &PartnerId,
    resource: ResourceId,
    event: &Event,
) -> Value {
    match (api, event) {
        (policy::Api::Pfd, Event::PfdFailures(reports)) => {
            reports.iter().map(pfd::report).collect()
        }
        (policy::Api::Pfd, _) => json!({"subscription": links.transaction(partner, resource)}),
        _ => nidd::notification(links, partner, resource, event),
    }
}
