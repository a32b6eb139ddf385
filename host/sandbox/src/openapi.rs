//! Generates `docs/api/sandbox.yaml` from the routes and their types.

#![expect(dead_code, reason = "the token endpoint is only described here, and `scef_t8` serves it")]

use std::path::Path;

use scef_web::openapi::{add_shared_components, check_file};
use serde_json::Value;
use utoipa::openapi::security::{
    ClientCredentials, Flow, HttpAuthScheme, HttpBuilder, OAuth2, Scopes, SecurityScheme,
};
use utoipa::openapi::{Components, ComponentsBuilder, RefOr, Schema};
use utoipa::{IntoParams, OpenApi, ToSchema};

use crate::api;
use crate::types::TimelineQuery;

const DESCRIPTION: &str = "\
A partner's own engine, simulated network and clock, on the T8 listener. The token says whose
sandbox it is. The guide is `docs/sandbox.md`.

The three APIs of 3GPP TS 29.122 are served under `/sandbox/3gpp-nidd/v1`,
`/sandbox/3gpp-pfd-management/v1` and `/sandbox/3gpp-cp-parameter-provisioning/v1`, as 3GPP's
OpenAPI files describe them, and their WebSockets and `notifications.yaml` under
`/sandbox/notifications/v1`. Their answers have a `Scef-Explanation` header, which is the path of
an entry of the timeline.

Answers may gain members, and their enumerations values. Every answer has a `Scef-Request-Id`
header. With `sandbox.max_sandboxes = 0`, nothing under `/sandbox` exists.
";

const COMMON_ERRORS: &str = "\
- 401 `AUTHENTICATION_FAILED`: the token is missing, wrong or out of date.
- 408, 413 or 415: the body is too slow, over 512 KiB, compressed, or not `application/json`.
- 503 `NF_CONGESTION`, with `Retry-After`, or `SYSTEM_FAILURE`.
";

#[derive(OpenApi)]
#[openapi(
    info(title = "SCEF sandbox", version = "1", description = DESCRIPTION),
    servers((url = "http://127.0.0.1:8080", description = "The default `t8.listen`.")),
    security(("partner" = [])),
    paths(log_in),
)]
struct Document;

/// Get a token for the live APIs and the sandbox (RFC 6749 section 4.4)
///
/// Give the partner's id and secret either as Basic credentials or in the form.
#[utoipa::path(
    post,
    path = "/oauth2/token",
    operation_id = "logIn",
    security(("client" = []), ()),
    request_body(content = TokenRequest, content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = 200, description = "The token.", body = Grant),
        (
            status = 400,
            description = "`invalid_request`, `invalid_scope` or `unsupported_grant_type`.",
            body = OAuthError,
        ),
        (status = 401, description = "`invalid_client`.", body = OAuthError),
        (
            status = 429,
            description = "Too many logins have failed.",
            headers(("Retry-After" = String, description = "In seconds.")),
            body = OAuthError,
        ),
        (
            status = 503,
            description = "Too many logins are waiting.",
            headers(("Retry-After" = String, description = "In seconds.")),
            body = OAuthError,
        ),
    ),
)]
fn log_in() {}

/// An access token request (RFC 6749 section 4.4.2).
#[derive(ToSchema)]
struct TokenRequest {
    grant_type: GrantType,
    #[schema(required = false)]
    client_id: String,
    #[schema(required = false)]
    client_secret: String,
    #[schema(required = false)]
    scope: String,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum GrantType {
    ClientCredentials,
}

/// An access token response (RFC 6749 section 5.1).
#[derive(ToSchema)]
struct Grant {
    access_token: String,
    token_type: TokenType,
    /// In seconds.
    expires_in: u64,
    /// As it was asked for. It narrows nothing.
    #[schema(required = false)]
    scope: String,
}

#[derive(ToSchema)]
enum TokenType {
    Bearer,
}

/// An error response (RFC 6749 section 5.2).
#[derive(ToSchema)]
struct OAuthError {
    error: OAuthErrorCode,
    error_description: String,
}

#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
enum OAuthErrorCode {
    InvalidRequest,
    InvalidScope,
    UnsupportedGrantType,
    InvalidClient,
    TemporarilyUnavailable,
}

/// The components that no operation brings with it.
fn named_components() -> Components {
    let flow = ClientCredentials::new("http://127.0.0.1:8080/oauth2/token", Scopes::new());
    let partner = OAuth2::with_description(
        [Flow::ClientCredentials(flow)],
        "A partner's token, which is good for its own sandbox alone. There are no roles.",
    );
    let client = HttpBuilder::new()
        .scheme(HttpAuthScheme::Basic)
        .description(Some("The partner's id and secret."))
        .build();
    let mut components = ComponentsBuilder::new()
        .security_scheme("partner", SecurityScheme::OAuth2(partner))
        .security_scheme("client", SecurityScheme::Http(client))
        .build();

    // Other files may refer to the parameters by these names.
    let parameters = [
        ("after", TimelineQuery::into_params(|| None).remove(0)),
        ("request", api::RequestPath::into_params(|| None).remove(0)),
    ];
    for (name, parameter) in parameters {
        components.parameters.insert(name.to_owned(), RefOr::T(parameter));
    }
    components
}

/// Gives an enum's schema a keyword of JSON Schema that utoipa has no attribute for.
fn add_keyword(components: &mut Components, schema: &str, keyword: &str, value: Value) {
    let Some(RefOr::T(Schema::OneOf(variants))) = components.schemas.get_mut(schema) else {
        panic!("{schema} is not the schema of an enum");
    };
    variants.extensions = Some([(keyword, value)].into_iter().collect());
}

#[test]
fn the_committed_file_is_the_generated_one() {
    let mut document = Document::openapi();
    document.merge(api::operations().into_openapi());

    let named = named_components();
    let components = document.components.get_or_insert_default();
    components.security_schemes = named.security_schemes;
    components.parameters = named.parameters;
    add_keyword(components, "Order", "unevaluatedProperties", false.into());
    add_keyword(components, "Answer", "maxProperties", 1.into());
    add_shared_components(&mut document, COMMON_ERRORS);

    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/api/sandbox.yaml");
    check_file(&document, &file).unwrap();
}
