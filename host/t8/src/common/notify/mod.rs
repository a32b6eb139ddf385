//! Notifications to partners (TS 29.122 clause 5.2.5), and our own routes for managing them.

mod alerts;
mod notifier;
mod settings;
mod signature;
pub mod undelivered;
mod websocket;

use std::sync::Arc;

use axum::routing::{delete, get, post};
use scef_core::api::Procedure;

pub use self::notifier::HttpNotifier;
pub use self::websocket::HeldElsewhere;
use super::api::Api;
use super::routes::{RouteKind, Routes};

/// These routes serve every API.
type AllApis = Arc<[Arc<dyn Api>]>;
type Call = super::call::Call<AllApis>;

/// Adds the routes for managing notifications. Under overload they rank with the given class.
pub(crate) fn add_routes(routes: &mut Routes, apis: AllApis, ranks_as: Procedure) {
    let kind = RouteKind::Extension { ranks_as };
    let mut add = |path, handlers| routes.add(&apis, path, kind, handlers);
    add("/notifications/v1/{scsAsId}/{api}/{resourceId}", get(websocket::connect));
    add("/notifications/v1/{scsAsId}/alerts", get(alerts::read));
    add("/notifications/v1/{scsAsId}/settings", get(settings::read).put(settings::put));
    add(
        "/notifications/v1/{scsAsId}/secrets",
        get(settings::list_secrets).post(settings::add_secret),
    );
    add("/notifications/v1/{scsAsId}/secrets/{secretId}", delete(settings::remove_secret));
    add("/notifications/v1/{scsAsId}/undelivered", get(undelivered::list));
    add(
        "/notifications/v1/{scsAsId}/undelivered/{notificationId}",
        get(undelivered::read).delete(undelivered::delete),
    );
    add("/notifications/v1/{scsAsId}/undelivered/{notificationId}/skip", post(undelivered::skip));
    add(
        "/notifications/v1/{scsAsId}/undelivered/{notificationId}/resend",
        post(undelivered::resend),
    );
}
