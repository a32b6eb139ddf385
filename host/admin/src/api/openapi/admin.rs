//! The parts of the admin API's description that belong to no single route.

use http::Method;
use scef_web::openapi::{add_shared_components, problem_response};
use serde_json::{Value, json};
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{
    Components, Header, ObjectBuilder, OpenApi, Ref, RefOr, Required, Schema, Type,
};
use utoipa::{OpenApi as _, ToResponse, ToSchema};

use crate::api::access::required_role;
use crate::api::described_routes;
use crate::api::error::Conflict;

const DESCRIPTION: &str = "\
The operator's API, on the admin listener. Each operation's `security` names the least role that
may call it: `viewer`, then `policy-author`, then `admin`. Backups, notifications' bodies, refusals for
want of a role, and all requests but reads go into the audit log, with any `?reason=`.

A list is an array. A page of one has a `Link` header with `rel=\"next\"` while there may be more.
Devices, balances, notifications, usage, decisions and the audit log always come in pages. The other lists come
whole unless `limit` or `after` is given, and then a page also ends at about 1 MiB. A change takes no
query parameter but `author` and `reason`.

Answers may gain members, and their enumerations may gain values. Every answer has a `Scef-Request-Id`
header. The listener also serves the console's files under `/console`, which need no token.
The guide is `docs/operator.md`.
";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "SCEF admin API", version = "1", description = DESCRIPTION),
    servers((url = "http://127.0.0.1:8081", description = "The default `admin.listen`.")),
)]
struct Introduction;

const INVALID: &str = "\
`INVALID_MSG_FORMAT`, `MANDATORY_IE_MISSING`, `MANDATORY_IE_INCORRECT`, `MODULE_REFUSED`, or \
`REJECTED_BY_POLICY` for settings or an SLA. `invalidParams` may say where.";

const CHANGED: &str = "`PRECONDITION_FAILED`: `If-Match` or `If-None-Match` does not hold.";

const COMMON_ERRORS: &str = "\
- 401 `AUTHENTICATION_FAILED`: the token is missing, wrong or out of date. An address that
  keeps failing is answered late, with `Retry-After`.
- 403 `ROLE_REQUIRED`, or `MODULE_UNTRUSTED` for a module that no trusted key has signed.
- 408, 413 or 415: the body is too slow, too large, or of another media type. JSON may have 512 KiB.
- 503 `SYSTEM_FAILURE`, as when the keys of a token's issuer are out of reach, or `NF_CONGESTION`.
";

const TOKEN: &str = "\
The content of `admin.token_file`, which is an admin's; a named token; or a JWT of the configured issuer.";

pub(super) fn document() -> OpenApi {
    let mut document = Introduction::openapi();
    document.info.license = None;
    document.merge(described_routes().into_openapi());

    for (path, item) in &mut document.paths.paths {
        let operations = [
            (Method::GET, &mut item.get),
            (Method::PUT, &mut item.put),
            (Method::POST, &mut item.post),
            (Method::PATCH, &mut item.patch),
            (Method::DELETE, &mut item.delete),
        ];
        for (method, operation) in operations {
            if let Some(operation) = operation {
                complete(operation, &method, path);
            }
        }
    }
    let components = document.components.get_or_insert_default();
    add_components(components);
    add_rules_between_members(components);
    add_shared_components(&mut document, COMMON_ERRORS);

    // The probes come last, since they have neither a role nor the common errors.
    document.merge(Probes::openapi());
    document
}

/// Adds the role that the access control asks for, and what an operation's attribute cannot say.
fn complete(operation: &mut Operation, method: &Method, path: &str) {
    let role = required_role(method, path).to_string();
    operation.security = Some(vec![SecurityRequirement::new("token", [role])]);

    if let Some(RefOr::T(body)) = &mut operation.request_body {
        body.required = Some(Required::True);
    }
    for response in operation.responses.responses.values_mut() {
        if let RefOr::T(response) = response
            && let Some(etag) = response.headers.get_mut("ETag")
        {
            *etag = RefOr::Ref(Ref::new("#/components/headers/ETag"));
        }
    }
}

fn add_components(components: &mut Components) {
    let token = HttpBuilder::new().scheme(HttpAuthScheme::Bearer).description(Some(TOKEN));
    components.add_security_scheme("token", SecurityScheme::Http(token.build()));

    let version = ObjectBuilder::new().schema_type(Type::String).pattern(Some("^\"[0-9a-f]+\"$"));
    let mut etag = Header::new(version);
    etag.extensions = Some([("required", true)].into_iter().collect());
    components.headers.insert("ETag".to_owned(), RefOr::T(etag));

    let responses = [
        ("Invalid", problem_response(INVALID).into()),
        ("Changed", problem_response(CHANGED).into()),
        Conflict::response(),
    ];
    components.responses.extend(responses.map(|(name, response)| (name.to_owned(), response)));
}

/// Adds the keywords of JSON Schema that relate one member to another. utoipa cannot derive them.
fn add_rules_between_members(components: &mut Components) {
    let mut add = |name: &str, rules: Value| {
        let Some(RefOr::T(Schema::Object(schema))) = components.schemas.get_mut(name) else {
            panic!("there is no schema {name}");
        };
        schema.extensions = Some([("allOf", json!([rules]))].into_iter().collect());
    };
    add("PartnerChange", json!({"dependentRequired": {"overlap": ["secret"]}}));
    for name in ["TopUp", "Reset"] {
        add(name, json!({"dependentRequired": {"imsi": ["device"]}}));
    }
    add(
        "Replay",
        json!({
            "dependentRequired": {"candidate": ["policy"], "revision": ["policy"]},
            "not": {"required": ["candidate", "revision"]},
        }),
    );
}

/// The probes, which `scef-server` adds to both listeners.
#[derive(utoipa::OpenApi)]
#[openapi(paths(check_health, check_readiness))]
struct Probes;

/// Tell that the process serves; also on the T8 listener
#[utoipa::path(
    get,
    path = "/healthz",
    operation_id = "checkHealth",
    security(),
    responses((status = 200, description = "It does.", content_type = "text/plain", body = Healthy)),
)]
#[expect(dead_code, reason = "it only describes a route")]
fn check_health() {}

/// Tell whether the host should be given traffic; also on the T8 listener
#[utoipa::path(
    get,
    path = "/readyz",
    operation_id = "checkReadiness",
    security(),
    responses(
        (
            status = 200,
            description = "The store is sound, and each dialled role has a peer.",
            content_type = "text/plain",
            body = Ready,
        ),
        (status = 503, description = "Why the host is not ready.", body = String),
    ),
)]
#[expect(dead_code, reason = "it only describes a route")]
fn check_readiness() {}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes a body")]
enum Healthy {
    #[schema(rename = "ok\n")]
    Text,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes a body")]
enum Ready {
    #[schema(rename = "ready\n")]
    Text,
}
