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
use scef_web::{Remote, body};
use serde_json::json;

const FORM: &str = "application/x-www-form-urlencoded";

/// `POST /oauth2/token`, giving tokens that last for `lifetime`.
pub fn token_route(registry: Arc<Registry>, clock: Clock, lifetime: Duration) -> Router {
    let desk = Arc::new(Desk {
        registry,
        clock,
        lifetime,
        by_client: Throttle::new(10, Duration::from_secs(6)),
        by_address: Throttle::new(200, Duration::from_millis(200)),
    });
    let handler = async move |Remote(from): Remote, request: Request| {
        let answer = async { desk.log_in(from, read_claim(request).await?).await };
        ([(CACHE_CONTROL, "no-store"), (PRAGMA, "no-cache")], answer.await)
    };
    Router::new().route("/oauth2/token", post(handler))
}

/// Failures count against an address and a client id together, so that a stranger elsewhere cannot
/// lock a partner out. They also count against the address alone, since each costs a hash.
struct Desk {
    registry: Arc<Registry>,
    clock: Clock,
    lifetime: Duration,
    by_client: Throttle,
    by_address: Throttle,
}

/// A client id, and what its secret may be.
type Claim = (String, Vec<String>);

impl Desk {
    async fn log_in(&self, from: IpAddr, (id, secrets): Claim) -> Result<Response, TokenError> {
        let now = self.clock.now();
        if let Some(wait) =
            self.by_client.wait(from, &id, now).max(self.by_address.wait(from, (), now))
        {
            return Err(TokenError::Throttled(wait));
        }
        let partner = id.parse().ok().and_then(|id| self.registry.partner(&id));
        let hasher = &self.registry.hasher;
        for secret in secrets {
            let Some(partner) = &partner else {
                hasher.verify(&secret, None).await.map_err(|_| TokenError::Busy)?;
                continue;
            };
            for (credentials, until) in partner.credentials.in_force(now) {
                if hasher.verify(&secret, Some(credentials)).await.map_err(|_| TokenError::Busy)? {
                    let expiry = until.min(now + self.lifetime);
                    let (token, seconds) =
                        (credentials.issue(&partner.id, expiry), expiry.since(now).as_secs());
                    let body = json!({"access_token": token, "token_type": "Bearer", "expires_in": seconds});
                    return Ok(Json(body).into_response());
                }
            }
        }
        self.by_client.fail(from, &id, now);
        self.by_address.fail(from, (), now);
        // What was given as an id may be a secret in the wrong field.
        tracing::warn!(%from, partner = partner.as_ref().map(|it| it.id.as_str()), "refused a login");
        metrics::counter!("scef_authentication_failures_total", "door" => "oauth2").increment(1);
        Err(TokenError::Client)
    }
}

async fn read_claim(request: Request) -> Result<Claim, TokenError> {
    let basic = basic_credentials(request.headers());
    let body =
        body::read(request, &[FORM], 8 << 10).await.map_err(|it| TokenError::Request(it.detail))?;
    let mut form = HashMap::new();
    for (name, value) in form_urlencoded::parse(&body) {
        if form.insert(name, value).is_some() {
            return Err(TokenError::Request("a parameter is repeated".into()));
        }
    }
    match form.get("grant_type").map(AsRef::as_ref) {
        Some("client_credentials") => {}
        Some(_) => return Err(TokenError::Grant),
        None => return Err(TokenError::Request("grant_type is missing".into())),
    }
    match (basic, form.get("client_id"), form.get("client_secret")) {
        (Some(basic), _, None) => Ok(basic),
        (Some(_), ..) => Err(TokenError::Request("the secret is given twice".into())),
        (None, Some(id), Some(secret)) => Ok((id.to_string(), vec![secret.to_string()])),
        (None, ..) => Err(TokenError::Client),
    }
}

/// The client id, and what the secret may be. The RFC has it form-encoded inside the base64, and
/// `curl -u` and many libraries send it as it is.
fn basic_credentials(headers: &HeaderMap) -> Option<Claim> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let decoded =
        scheme.eq_ignore_ascii_case("basic").then(|| BASE64_STANDARD.decode(encoded.trim()))?;
    let decoded = String::from_utf8(decoded.ok()?).ok()?;
    let (id, secret) = decoded.split_once(':')?;
    let unescaped = percent_encoding::percent_decode_str(&secret.replace('+', " "))
        .decode_utf8_lossy()
        .into_owned();
    let mut secrets = vec![secret.to_owned(), unescaped];
    secrets.dedup();
    Some((id.to_owned(), secrets))
}

enum TokenError {
    Request(String),
    Grant,
    Client,
    Busy,
    Throttled(Duration),
}

impl IntoResponse for TokenError {
    fn into_response(self) -> Response {
        let body = |error, description: &str| {
            Json(json!({"error": error, "error_description": description}))
        };
        match self {
            Self::Request(why) => {
                (StatusCode::BAD_REQUEST, body("invalid_request", &why)).into_response()
            }
            Self::Grant => {
                let body = body("unsupported_grant_type", "grant_type must be client_credentials");
                (StatusCode::BAD_REQUEST, body).into_response()
            }
            Self::Client => {
                let body = body("invalid_client", "the client id or the secret is wrong");
                (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Basic realm=\"scef\"")], body)
                    .into_response()
            }
            Self::Throttled(wait) => {
                let (body, seconds) = (
                    body("temporarily_unavailable", "too many logins have failed"),
                    wait.as_millis().div_ceil(1000),
                );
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
