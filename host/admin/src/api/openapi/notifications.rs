//! The description of a partner's routes for its notifications, which `scef-t8` serves.
#![expect(dead_code, reason = "these items only describe routes and their bodies")]

use scef_t8::undelivered::PartnerRoutes;
use scef_web::openapi::{Id, Invalid, Name, NotFound, Time, add_shared_components};
use utoipa::openapi::OpenApi;
use utoipa::openapi::security::{ClientCredentials, Flow, OAuth2, Scopes, SecurityScheme};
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
    paths(read_settings, put_settings, list_secrets, add_secret, delete_secret),
)]
struct SettingsRoutes;

pub(super) fn document() -> OpenApi {
    let mut document = SettingsRoutes::openapi();
    document.info.license = None;
    document.merge(PartnerRoutes::openapi());
    add_shared_components(&mut document, COMMON_ERRORS);

    let flow = ClientCredentials::new("http://127.0.0.1:8080/oauth2/token", Scopes::new());
    let scheme = SecurityScheme::OAuth2(OAuth2::new([Flow::ClientCredentials(flow)]));
    document.components.get_or_insert_default().add_security_scheme("partner", scheme);
    document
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
