//! The description of a partner's routes for its notifications, which `scef-t8` serves.
#![expect(dead_code, reason = "these items only describe routes and their bodies")]

use scef_t8::undelivered::PartnerRoutes;
use scef_web::openapi::{Id, Invalid, Name, NotFound, Time};
use utoipa::openapi::OpenApi;
use utoipa::{OpenApi as _, ToSchema};

const DESCRIPTION: &str = "\
A partner's routes for its notifications, on the T8 listener. They are additions to 3GPP TS 29.122.
A sandbox has them too, under `/sandbox`. The guide is `docs/notifications.md`, which also
describes the WebSockets.

Answers may gain members, and their enumerations may gain values.
";

const COMMON_ERRORS: &str =
    "As for T8. 403 is for another partner's token, a fifth secret, or a change during an upgrade.";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "SCEF notifications", version = "1", description = DESCRIPTION),
    servers((url = "http://127.0.0.1:8080", description = "The default `t8.listen`.")),
    security(("partner" = [])),
    components(schemas(Alert)),
    paths(read_alerts, read_settings, put_settings, list_secrets, add_secret, delete_secret),
)]
struct SettingsRoutes;

pub(super) fn document() -> OpenApi {
    let routes = PartnerRoutes::openapi().merge_from(scef_t8::tag_usage::PartnerRoute::openapi());
    super::for_partners(SettingsRoutes::openapi(), routes, COMMON_ERRORS)
}

/// The choices that hold for all of a partner's notifications.
#[derive(ToSchema)]
struct Settings {
    /// The number of failures after which a notification is abandoned. Without it, the order is strict.
    #[schema(minimum = 1, maximum = 1000)]
    set_aside_after: Option<u32>,
}

/// A signing secret, without its value.
#[derive(ToSchema)]
struct Secret {
    id: Id,
    created_at: Time,
}

/// A signing secret that has just been made.
#[derive(ToSchema)]
struct NewSecret {
    #[serde(flatten)]
    details: Secret,
    #[schema(pattern = "^whsec_")]
    secret: String,
}

/// Where the partner's threshold alerts go.
#[derive(ToSchema)]
struct Alerts {
    /// The URL that the operator has set, if any.
    #[schema(required)]
    address: Option<String>,
}

/// The body of a POST to the alerts address: usage has reached a threshold.
#[derive(ToSchema)]
struct Alert {
    /// The same each time that this alert is sent.
    id: Id,
    /// When the threshold was reached.
    time: Time,
    /// The partner whose packet reached it.
    partner: Name,
    /// The limit's name, or its key if it has none.
    limit: String,
    /// The threshold, as a share of `allowance`.
    #[schema(minimum = 1, maximum = 100)]
    percent: u8,
    #[schema(inline)]
    scope: Scope,
    /// The partner's name for the device, if the limit is a device's.
    #[schema(required)]
    device: Option<String>,
    /// The pool, if the limit is a pool's.
    #[schema(required)]
    pool: Option<String>,
    #[schema(inline)]
    unit: Unit,
    /// The usage, with that packet.
    used: u64,
    /// The limit and its top-ups together.
    allowance: u64,
    /// The end of the calendar period. It is null for a sliding window.
    #[schema(required)]
    resets_at: Option<Time>,
    /// That packet's id, as in the accounting record.
    request: Id,
}

/// Who shares the limit.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum Scope {
    Device,
    Partner,
    Pool,
}

/// What the limit counts.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum Unit {
    Bytes,
    Messages,
}

/// Show where the partner's threshold alerts go
///
/// That address gets a POST with an `Alert` for each crossing of a threshold, and answers it as it
/// would any notification.
#[utoipa::path(
    get,
    path = "/notifications/v1/{scsAsId}/alerts",
    operation_id = "getAlertsAddress",
    params(("scsAsId" = Name, Path)),
    responses((status = 200, description = "The address.", body = Alerts)),
)]
fn read_alerts() {}

/// Show the choices that hold for all of the partner's notifications
#[utoipa::path(
    get,
    path = "/notifications/v1/{scsAsId}/settings",
    operation_id = "getNotificationSettings",
    params(("scsAsId" = Name, Path)),
    responses((status = 200, description = "The settings.", body = Settings)),
)]
fn read_settings() {}

/// Replace the choices that hold for all of the partner's notifications
#[utoipa::path(
    put,
    path = "/notifications/v1/{scsAsId}/settings",
    operation_id = "putNotificationSettings",
    params(("scsAsId" = Name, Path)),
    request_body = Settings,
    responses(
        (status = 200, description = "The settings.", body = Settings),
        (status = 400, response = Invalid),
    ),
)]
fn put_settings() {}

/// List the signing secrets, oldest first, without their values
#[utoipa::path(
    get,
    path = "/notifications/v1/{scsAsId}/secrets",
    operation_id = "listSecrets",
    params(("scsAsId" = Name, Path)),
    responses((status = 200, description = "The secrets.", body = [Secret])),
)]
fn list_secrets() {}

/// Make a secret, which signs every later POST
#[utoipa::path(
    post,
    path = "/notifications/v1/{scsAsId}/secrets",
    operation_id = "addSecret",
    params(("scsAsId" = Name, Path)),
    responses(
        (status = 201, description = "The secret. Its value cannot be read again.", body = NewSecret),
    ),
)]
fn add_secret() {}

/// Stop signing with a secret
#[utoipa::path(
    delete,
    path = "/notifications/v1/{scsAsId}/secrets/{secretId}",
    operation_id = "deleteSecret",
    params(("scsAsId" = Name, Path), ("secretId" = Id, Path)),
    responses((status = 204, description = "Done."), (status = 404, response = NotFound)),
)]
fn delete_secret() {}
