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

use crate::common::wire::object;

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
    let handler = async move |ClientAddress(from): ClientAddress, request: Request| {
        let answer = async { desk.log_in(from, read_login(request).await?).await };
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

/// The parameters that mean something here. Others are ignored (section 3.2).
const PARAMETERS: [&str; 4] = ["grant_type", "scope", "client_id", "client_secret"];

/// An access token request (section 4.4.2).
struct Login {
    claim: Claim,
    /// T8 defines no scopes, so any is granted, and none narrows what the SLA allows.
    scope: Option<String>,
}

impl Desk {
    async fn log_in(&self, from: IpAddr, login: Login) -> Result<Response, TokenError> {
        let Login { claim: (id, secrets), scope } = login;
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
                    let body = json!({"access_token": token, "token_type": "Bearer", "expires_in": seconds, "scope": scope});
                    return Ok(Json(object(body, None)).into_response());
                }
            }
        }
        self.by_client.fail(from, &id, now);
        self.by_address.fail(from, (), now);
        // What was given as an id may be a secret in the wrong field.
        tracing::warn!(%from, partner = partner.as_ref().map(|it| it.id.as_str()), "refused a login");
        metrics::counter!("scef_authentication_failures_total", "door" => "oauth2").increment(1);
        Err(TokenError::Client("the client id or the secret is wrong"))
    }
}

async fn read_login(request: Request) -> Result<Login, TokenError> {
    let basic = basic_credentials(request.headers());
    let body = body::read(request, &[FORM], 8 << 10).await;
    let body = body.map_err(|problem| TokenError::Request(problem.detail))?;
    let mut form = HashMap::new();
    // One without a value counts as left out (section 3.2).
    for (name, value) in form_urlencoded::parse(&body).filter(|(_, value)| !value.is_empty()) {
        let Some(name) = PARAMETERS.into_iter().find(|known| *known == name) else { continue };
        if form.insert(name, value.into_owned()).is_some() {
            return Err(TokenError::Request(format!("{name} is repeated")));
        }
    }
    match form.get("grant_type").map(String::as_str) {
        Some("client_credentials") => {}
        Some(_) => return Err(TokenError::Grant),
        None => return Err(TokenError::Request("grant_type is missing".into())),
    }
    let scope = form.remove("scope");
    if scope.as_ref().is_some_and(|scope| !scope.chars().all(is_plain)) {
        return Err(TokenError::Scope);
    }
    let claim = match (basic, form.remove("client_id"), form.remove("client_secret")) {
        (Some(_), _, Some(_)) => Err(TokenError::Request("the secret is given twice".into())),
        (Some((id, _)), Some(named), None) if named != id => {
            Err(TokenError::Request("client_id is not the id in the Authorization header".into()))
        }
        (Some(basic), _, None) => Ok(basic),
        (None, Some(id), Some(secret)) => Ok((id, vec![secret])),
        (None, ..) => Err(TokenError::Client(
            "give the client id and secret as Basic credentials, or in the body",
        )),
    };
    Ok(Login { claim: claim?, scope })
}

/// The client id, and what the secret may be. The RFC has it form-encoded inside the base64, and
/// `curl -u` and many libraries send it as it is.
fn basic_credentials(headers: &HeaderMap) -> Option<Claim> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let decoded =
        scheme.eq_ignore_ascii_case("basic").then(|| BASE64_STANDARD.decode(encoded.trim()))?;
    let decoded = String::from_utf8(decoded.ok()?).ok()?;
    let (id, secret) = decoded.split_once(':')?;
    let unescape = |text: &str| {
        percent_encoding::percent_decode_str(&text.replace('+', " "))
            .decode_utf8_lossy()
            .into_owned()
    };
    let mut secrets = vec![secret.to_owned(), unescape(secret)];
    secrets.dedup();
    Some((unescape(id), secrets))
}

/// What a scope and an error's description may hold (sections 3.3 and 5.2).
fn is_plain(character: char) -> bool {
    matches!(character, ' '..='~') && !matches!(character, '"' | '\\')
}

enum TokenError {
    Request(String),
    Grant,
    Scope,
    Client(&'static str),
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
            Self::Request(why) => {
                (StatusCode::BAD_REQUEST, body("invalid_request", &why)).into_response()
            }
            Self::Grant => {
                let body = body("unsupported_grant_type", "grant_type must be client_credentials");
                (StatusCode::BAD_REQUEST, body).into_response()
            }
            Self::Scope => {
                let body = body("invalid_scope", "scope must be ASCII words with spaces between");
                (StatusCode::BAD_REQUEST, body).into_response()
            }
            Self::Client(why) => {
                let body = body("invalid_client", why);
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
