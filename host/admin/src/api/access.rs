//! The checks in front of every admin route: the token, its role, and the audit log.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::CACHE_CONTROL;
use http::{HeaderValue, Method, StatusCode};
use scef_control::access::{
    Audit, AuditEntry, Issuer, Operator, Role, Throttle, TokenHash, Tokens,
};
use scef_engine::Clock;
use scef_store::StoreError;
use scef_tls::Watched;
use scef_web::{ClientAddress, Problem, bearer, request_id, unsent};
use serde::Deserialize;
use serde_json::{Map, Value};

/// The operator name of whoever holds the token in `admin.token_file`.
pub(super) const FILE_TOKEN_NAME: &str = "admin";

/// How long a refusal is delayed for an address that keeps failing. Valid tokens are never
/// delayed, so another client behind the same proxy cannot lock the operator out.
const PENALTY: Duration = Duration::from_secs(1);

/// How long the other hosts accept the file token of a host that has gone.
const SHARED_TOKEN_LIFETIME: Duration = Duration::from_hours(1);

/// How long a scrape waits for the store to check its token. Prometheus gives up after 10 s.
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(2);

/// The least role that may top up or reset a limit. That changes no rule, so it is set apart from
/// the other changes to a partner.
const CREDIT_ROLE: Role = Role::Admin;

/// An extension of a response, which says what its request asked for. It goes into the audit log.
#[derive(Clone)]
pub(super) struct AuditDetails(pub Map<String, Value>);

/// Authenticates operators, and writes what they do to the audit log.
pub struct AccessControl {
    pub(super) tokens: Tokens,
    pub(super) audit: Audit,
    file_token: Watched<TokenHash>,
    issuer: Option<Issuer>,
    clock: Clock,
    failures: Throttle,
    /// Numbers the audit entries, to order those of one millisecond.
    entry_count: AtomicU64,
}

impl AccessControl {
    /// Accepts `file_token`, the named tokens in the audit log's store, and the JWTs of `issuer`.
    pub fn new(
        file_token: Watched<TokenHash>,
        issuer: Option<Issuer>,
        audit: Audit,
        clock: Clock,
    ) -> Self {
        let tokens = Tokens::new(audit.store.clone(), clock.clone());
        let failures = Throttle::new(50, Duration::from_secs(1));
        Self { tokens, audit, file_token, issuer, clock, failures, entry_count: AtomicU64::new(0) }
    }

    /// Has the cluster's other hosts accept this host's file token.
    ///
    /// Returns a task that renews the token in the store, and follows changes to the file.
    pub async fn share_file_token(
        self: Arc<Self>,
        host: String,
    ) -> Result<impl Future<Output = ()>, StoreError> {
        let mut shared = *self.file_token.get();
        let mut shared_at = self.clock.now();
        self.tokens.share_host_token(&host, shared, shared_at + SHARED_TOKEN_LIFETIME).await?;

        Ok(async move {
            loop {
                tokio::time::sleep(Duration::from_millis(500)).await;
                let token = *self.file_token.get();
                let now = self.clock.now();
                let is_due = token != shared || now.since(shared_at) > SHARED_TOKEN_LIFETIME / 10;
                let expiry = now + SHARED_TOKEN_LIFETIME;
                if is_due && self.tokens.share_host_token(&host, token, expiry).await.is_ok() {
                    shared = token;
                    shared_at = now;
                }
            }
        })
    }

    /// Finds the operator who holds `token`.
    async fn identify(&self, token: &str, route: &str) -> Result<Option<Operator>, Problem> {
        let hash = TokenHash::of(token);
        let file_operator = || Operator { name: FILE_TOKEN_NAME.to_owned(), role: Role::Admin };
        if hash == *self.file_token.get() {
            return Ok(Some(file_operator()));
        }
        if let Some(issuer) = self.issuer.as_ref().filter(|_| token.contains('.')) {
            return issuer.operator(token).await;
        }

        let is_scrape = route == "/metrics";
        let timeout = if is_scrape { SCRAPE_TIMEOUT } else { Duration::MAX };
        let found = tokio::time::timeout(timeout, self.tokens.operator(hash)).await;
        match found.unwrap_or_else(|_| Err(StoreError::Io("it did not answer".to_owned()))) {
            // The metrics are most wanted when the store is failing.
            Err(_) if is_scrape => Ok(self.tokens.last_known_operator(hash)),
            Ok(None) if self.tokens.is_host_token(hash).await.map_err(Problem::system)? => {
                Ok(Some(file_operator()))
            }
            found => found.map_err(Problem::system),
        }
    }

    /// Counts a wrong token against the address that sent it.
    async fn refuse(&self, ClientAddress(from): ClientAddress) -> Problem {
        metrics::counter!("scef_authentication_failures_total", "door" => "admin").increment(1);
        let problem = Problem::unauthenticated("the admin token is wrong, or has expired");
        let now = self.clock.now();
        if let Some(wait) = self.failures.wait(from, (), now) {
            tokio::time::sleep(PENALTY).await;
            return problem.retry_after(Some(wait));
        }

        tracing::warn!(%from, "refused an admin token");
        self.failures.fail(from, (), now);
        problem
    }

    /// Counts a refusal for want of a role, and returns whether it goes into the audit log.
    ///
    /// Without a limit, the least trusted token could fill the disk with refusals.
    fn count_refusal(&self, entry: &AuditEntry) -> bool {
        let is_logged = self.failures.wait(entry.from, &entry.operator.name, entry.at).is_none();
        if is_logged {
            self.failures.fail(entry.from, &entry.operator.name, entry.at);
        }
        is_logged
    }
}

/// Returns whether a route shows partners' payloads. Reading it needs an admin, and is audited.
fn shows_payloads(route: &str) -> bool {
    route.ends_with("/backup") || route.ends_with("/{notification}")
}

/// The least role that may call a route. Any change that is not named here needs an admin.
pub(super) fn required_role(method: &Method, route: &str) -> Role {
    let is_read = [Method::GET, Method::HEAD].contains(method);
    match route.trim_start_matches("/admin/v1/").split('/').next() {
        Some("tokens" | "audit" | "backup") => Role::Admin,
        _ if is_read && !shows_payloads(route) => Role::Viewer,
        Some("partners") if route.ends_with("/credits") || route.ends_with("/resets") => {
            CREDIT_ROLE
        }
        Some("modules" | "policies" | "replay" | "tables") => Role::PolicyAuthor,
        _ => Role::Admin,
    }
}

/// The query of an audited request. Any other parameter is refused, since one such as `dry_run`
/// may have been meant to hold the change back.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AuditedQuery {
    #[serde(rename = "author")]
    _author: Option<String>,
    reason: Option<String>,
}

/// Keeps answers out of caches, since they hold secrets and SLAs.
pub(super) async fn forbid_caching(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// The middleware that checks a request's token and role, and audits all but plain reads.
pub(super) async fn authorize(
    State(access): State<Arc<AccessControl>>,
    client: ClientAddress,
    route: MatchedPath,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let token = bearer(request.headers())?;
    let Some(operator) = access.identify(token, route.as_str()).await? else {
        return Err(access.refuse(client).await);
    };
    unsent::charge_to(&operator.name)?;
    request.extensions_mut().insert(operator.clone());

    let required = required_role(request.method(), route.as_str());
    let role = operator.role;
    let is_allowed = role >= required;
    let is_plain_read = request.method().is_safe() && !shows_payloads(route.as_str());
    if is_allowed && is_plain_read {
        return Ok(next.run(request).await);
    }

    let query = axum::extract::Query::<AuditedQuery>::try_from_uri(request.uri());
    let reason = query.as_ref().ok().and_then(|query| query.reason.as_ref());
    let mut entry = AuditEntry {
        request: request_id(),
        at: access.clock.now(),
        operator,
        from: client.0,
        method: format!("{:.16}", request.method().as_str()),
        path: format!("{:.300}", request.uri().path()),
        reason: reason.map(|reason| format!("{reason:.1000}")),
        details: None,
        status: None,
        number: access.entry_count.fetch_add(1, Ordering::Relaxed),
    };
    let mut response = if is_allowed {
        // The entry is written first, so that no change is made without one.
        access.audit.write(&entry).await.map_err(Problem::system)?;
        request.extensions_mut().insert(entry.clone());
        match query {
            Ok(_) => next.run(request).await,
            Err(rejection) => Problem::malformed(rejection.body_text()).into_response(),
        }
    } else {
        let detail = format!("this needs the role {required}, and the token's is {role}");
        Problem::new(StatusCode::FORBIDDEN, "ROLE_REQUIRED", detail).into_response()
    };

    entry.status = Some(response.status().as_u16());
    entry.details = response.extensions_mut().remove().map(|AuditDetails(details)| details);
    let details = entry.details.clone().map(|details| Value::from(details).to_string());
    let AuditEntry { operator, from, method, path, status, .. } = &entry;
    tracing::info!(target: "audit", operator = operator.name, %from, method, path, details, status, "an operator's request");
    if (is_allowed || access.count_refusal(&entry))
        && let Err(error) = access.audit.write(&entry).await
    {
        tracing::error!(%error, "cannot complete an entry of the audit log");
    }
    Ok(response)
}
