//! The token endpoint: OAuth 2.0 client credentials (RFC 6749 sections 2.3.1, 4.4 and 5).

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use http::header::{AUTHORIZATION, CACHE_CONTROL, PRAGMA, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, StatusCode};
use scef_control::Registry;
use scef_control::access::Throttle;
use scef_engine::Clock;
use scef_web::{ClientAddress, body};
use serde_json::json;

use crate::common::wire::without_nulls;

const FORM: &str = "application/x-www-form-urlencoded";

const MAX_BODY_BYTES: usize = 8 << 10;

/// The parameters that mean something here. Others are ignored (section 3.2).
const PARAMETERS: [&str; 4] = ["grant_type", "scope", "client_id", "client_secret"];

/// The route `POST /oauth2/token`, which issues tokens that last for `lifetime`.
pub fn token_route(registry: Arc<Registry>, clock: Clock, lifetime: Duration) -> Router {
    let endpoint = Arc::new(TokenEndpoint {
        registry,
        clock,
        lifetime,
        by_client: Throttle::new(10, Duration::from_secs(6)),
        by_address: Throttle::new(200, Duration::from_millis(200)),
    });
    let handler = async move |ClientAddress(from): ClientAddress, request: Request| {
        let answer = match read_request(request).await {
            Ok(request) => endpoint.log_in(from, request).await,
            Err(error) => Err(error),
        };
        ([(CACHE_CONTROL, "no-store"), (PRAGMA, "no-cache")], answer)
    };
    Router::new().route("/oauth2/token", post(handler))
}

struct TokenEndpoint {
    registry: Arc<Registry>,
    clock: Clock,
    lifetime: Duration,
    /// Counts failures by address and client id together, so that someone at another address
    /// cannot lock a partner out.
    by_client: Throttle,
    /// Counts failures by address alone, since each attempt costs a hash.
    by_address: Throttle,
}

/// What a client presents to prove who it is.
struct ClientCredentials {
    id: String,
    /// Each way of reading the secret. One of them must match.
    secrets: Vec<String>,
}

/// An access token request (section 4.4.2).
struct TokenRequest {
    client: ClientCredentials,
    /// T8 defines no scopes, so any is granted, and none narrows what the SLA allows.
    scope: Option<String>,
}

impl TokenEndpoint {
    async fn log_in(&self, from: IpAddr, request: TokenRequest) -> Result<Response, TokenError> {
        let TokenRequest { client: ClientCredentials { id, secrets }, scope } = request;
        let now = self.clock.now();
        let client_wait = self.by_client.wait(from, &id, now);
        let address_wait = self.by_address.wait(from, (), now);
        if let Some(wait) = client_wait.max(address_wait) {
            return Err(TokenError::Throttled(wait));
        }

        let partner = id.parse().ok().and_then(|id| self.registry.partner(&id));
        let hasher = &self.registry.hasher;
        for secret in secrets {
            let Some(partner) = &partner else {
                // An unknown id costs a hash too, so that timing does not show which ids exist.
                hasher.verify(&secret, None).await.map_err(|_| TokenError::Busy)?;
                continue;
            };
            for (credentials, until) in partner.credentials.in_force(now) {
                if hasher.verify(&secret, Some(credentials)).await.map_err(|_| TokenError::Busy)? {
                    let expiry = until.min(now + self.lifetime);
                    let body = json!({
                        "access_token": credentials.issue(&partner.id, expiry),
                        "token_type": "Bearer",
                        "expires_in": expiry.since(now).as_secs(),
                        "scope": scope,
                    });
                    return Ok(Json(without_nulls(body)).into_response());
                }
            }
        }

        self.by_client.fail(from, &id, now);
        self.by_address.fail(from, (), now);
        // Only a known id is logged, because an unknown one may be a secret in the wrong field.
        let partner = partner.as_ref().map(|partner| partner.id.as_str());
        tracing::warn!(%from, partner, "refused a login");
        metrics::counter!("scef_authentication_failures_total", "door" => "oauth2").increment(1);
        Err(TokenError::InvalidClient("the client id or the secret is wrong"))
    }
}

async fn read_request(request: Request) -> Result<TokenRequest, TokenError> {
    let basic = basic_credentials(request.headers());
    let body = body::read(request, &[FORM], MAX_BODY_BYTES).await;
    let body = body.map_err(|problem| TokenError::InvalidRequest(problem.detail))?;

    let mut form = HashMap::new();
    // A parameter without a value counts as left out (section 3.2).
    for (name, value) in form_urlencoded::parse(&body).filter(|(_, value)| !value.is_empty()) {
        let Some(name) = PARAMETERS.into_iter().find(|known| *known == name) else { continue };
        if form.insert(name, value.into_owned()).is_some() {
            return Err(TokenError::InvalidRequest(format!("{name} is repeated")));
        }
    }

    match form.get("grant_type").map(String::as_str) {
        Some("client_credentials") => {}
        Some(_) => return Err(TokenError::UnsupportedGrantType),
        None => return Err(TokenError::InvalidRequest("grant_type is missing".into())),
    }
    let scope = form.remove("scope");
    if scope.as_ref().is_some_and(|scope| !scope.chars().all(is_plain)) {
        return Err(TokenError::InvalidScope);
    }

    let client = match (basic, form.remove("client_id"), form.remove("client_secret")) {
        (Some(_), _, Some(_)) => {
            Err(TokenError::InvalidRequest("the secret is given twice".into()))
        }
        (Some(basic), Some(id), None) if id != basic.id => Err(TokenError::InvalidRequest(
            "client_id is not the id in the Authorization header".into(),
        )),
        (Some(basic), _, None) => Ok(basic),
        (None, Some(id), Some(secret)) => Ok(ClientCredentials { id, secrets: vec![secret] }),
        (None, ..) => Err(TokenError::InvalidClient(
            "give the client id and secret as Basic credentials, or in the body",
        )),
    };
    Ok(TokenRequest { client: client?, scope })
}

/// Reads Basic credentials. The RFC has the secret form-encoded inside the base64, but `curl -u` and
/// many libraries send it as it is, so both readings are kept.
fn basic_credentials(headers: &HeaderMap) -> Option<ClientCredentials> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let decoded = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    let (id, secret) = decoded.split_once(':')?;

    let unescape = |text: &str| {
        percent_encoding::percent_decode_str(&text.replace('+', " "))
            .decode_utf8_lossy()
            .into_owned()
    };
    let mut secrets = vec![secret.to_owned(), unescape(secret)];
    secrets.dedup();
    Some(ClientCredentials { id: unescape(id), secrets })
}

/// Whether a scope or an error's description may hold this character (sections 3.3 and 5.2).
fn is_plain(character: char) -> bool {
    matches!(character, ' '..='~') && !matches!(character, '"' | '\\')
}

/// Why no token was issued (section 5.2).
enum TokenError {
    InvalidRequest(String),
    UnsupportedGrantType,
    InvalidScope,
    InvalidClient(&'static str),
    Busy,
    Throttled(Duration),
}

impl IntoResponse for TokenError {
    fn into_response(self) -> Response {
        let body = |error, description: &str| {
            let description = description.replace('"', "'").replace(|c| !is_plain(c), "?");
            Json(json!({"error": error, "error_description": description}))
        };
        match self {
            Self::InvalidRequest(why) => {
                (StatusCode::BAD_REQUEST, body("invalid_request", &why)).into_response()
            }
            Self::UnsupportedGrantType => {
                let body = body("unsupported_grant_type", "grant_type must be client_credentials");
                (StatusCode::BAD_REQUEST, body).into_response()
            }
            Self::InvalidScope => {
                let body = body("invalid_scope", "scope must be ASCII words with spaces between");
                (StatusCode::BAD_REQUEST, body).into_response()
            }
            Self::InvalidClient(why) => {
                let body = body("invalid_client", why);
                (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Basic realm=\"scef\"")], body)
                    .into_response()
            }
            Self::Throttled(wait) => {
                let body = body("temporarily_unavailable", "too many logins have failed");
                let seconds = wait.as_millis().div_ceil(1000);
                (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, seconds.to_string())], body)
                    .into_response()
            }
            Self::Busy => {
                let body = body("temporarily_unavailable", "too many logins are waiting");
                (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "1")], body).into_response()
            }
        }
    }
}
