//! What stands before every admin route: who it is, whether their role will do, and the audit log.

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

/// The name of whoever holds `admin.token_file`.
pub(crate) const FILE_TOKEN: &str = "admin";
/// How long a refusal is held back from an address that keeps failing. Good tokens are never
/// held up, so a stranger behind the same proxy cannot lock the operator out.
const PENALTY: Duration = Duration::from_secs(1);

/// How long the others honour the token of a host that has gone.
const LENT_FOR: Duration = Duration::from_hours(1);
/// How long a scrape waits for the store to check its token. Prometheus gives up after 10 s.
const SCRAPE_PATIENCE: Duration = Duration::from_secs(2);

pub struct AccessControl {
    pub tokens: Tokens,
    pub audit: Audit,
    file: Watched<TokenHash>,
    issuer: Option<Issuer>,
    clock: Clock,
    failures: Throttle,
    entries: AtomicU64,
}

impl AccessControl {
    pub fn new(
        file: Watched<TokenHash>,
        issuer: Option<Issuer>,
        audit: Audit,
        clock: Clock,
    ) -> Self {
        let tokens = Tokens::new(audit.store.clone(), clock.clone());
        let failures = Throttle::new(50, Duration::from_secs(1));
        Self { tokens, audit, file, issuer, clock, failures, entries: AtomicU64::new(0) }
    }

    async fn identify(&self, token: &str, route: &str) -> Result<Option<Operator>, Problem> {
        let hash = TokenHash::of(token);
        let owner = || Some(Operator { name: FILE_TOKEN.to_owned(), role: Role::Admin });
        if hash == *self.file.get() {
            return Ok(owner());
        }
        if let Some(issuer) = self.issuer.as_ref().filter(|_| token.contains('.')) {
            return issuer.operator(token).await;
        }
        let patience = if route == "/metrics" { SCRAPE_PATIENCE } else { Duration::MAX };
        let holder = tokio::time::timeout(patience, self.tokens.operator(hash)).await;
        match holder.unwrap_or_else(|_| Err(StoreError::Io("it did not answer".to_owned()))) {
            // A store's failure is when its metrics are most wanted.
            Err(_) if route == "/metrics" => Ok(self.tokens.last_known_operator(hash)),
            Ok(None) if self.tokens.is_host_token(hash).await.map_err(Problem::system)? => {
                Ok(owner())
            }
            holder => holder.map_err(Problem::system),
        }
    }

    /// Has the cluster's other hosts honour this one's token file, and follows changes to it.
    pub async fn share_file_token(
        self: Arc<Self>,
        host: String,
    ) -> Result<impl Future<Output = ()>, StoreError> {
        let mut lent = (*self.file.get(), self.clock.now());
        self.tokens.share_host_token(&host, lent.0, lent.1 + LENT_FOR).await?;
        Ok(async move {
            loop {
                tokio::time::sleep(Duration::from_millis(500)).await;
                let (token, now) = (*self.file.get(), self.clock.now());
                if (token != lent.0 || now.since(lent.1) > LENT_FOR / 10)
                    && self.tokens.share_host_token(&host, token, now + LENT_FOR).await.is_ok()
                {
                    lent = (token, now);
                }
            }
        })
    }

    async fn refuse(&self, ClientAddress(from): ClientAddress) -> Problem {
        metrics::counter!("scef_authentication_failures_total", "door" => "admin").increment(1);
        let (problem, now) = (
            Problem::unauthenticated("the admin token is wrong, or has expired"),
            self.clock.now(),
        );
        if let Some(wait) = self.failures.wait(from, (), now) {
            tokio::time::sleep(PENALTY).await;
            return problem.retry_after(Some(wait));
        }
        tracing::warn!(%from, "refused an admin token");
        self.failures.fail(from, (), now);
        problem
    }
}

/// Reading one of these needs an admin, and is audited.
fn shows_payloads(route: &str) -> bool {
    route.ends_with("/backup") || route.ends_with("/{notification}")
}

/// A route that is not named here needs an admin to change anything.
fn needed(method: &Method, route: &str) -> Role {
    let reads = [Method::GET, Method::HEAD].contains(method);
    match route.trim_start_matches("/admin/v1/").split('/').next() {
        Some("tokens" | "audit" | "backup") => Role::Admin,
        _ if reads && !shows_payloads(route) => Role::Viewer,
        Some("modules" | "policies" | "replay") => Role::PolicyAuthor,
        _ => Role::Admin,
    }
}

/// Any other parameter of a change is refused, since it may have been meant to hold the change back.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Remarks {
    #[serde(rename = "author")]
    _author: Option<String>,
    reason: Option<String>,
}

/// Answers hold secrets, and SLAs.
pub(super) async fn forbid_caching(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub(super) async fn guard(
    State(access): State<Arc<AccessControl>>,
    (remote, route): (ClientAddress, MatchedPath),
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let Some(operator) = access.identify(bearer(request.headers())?, route.as_str()).await? else {
        return Err(access.refuse(remote).await);
    };
    unsent::charge_to(&operator.name)?;
    let (needed, role) = (needed(request.method(), route.as_str()), operator.role);
    request.extensions_mut().insert(operator.clone());
    let routine = request.method().is_safe() && !shows_payloads(route.as_str());
    if routine && role >= needed {
        return Ok(next.run(request).await);
    }

    let remarks = axum::extract::Query::<Remarks>::try_from_uri(request.uri());
    let mut entry = AuditEntry {
        request: request_id(),
        at: access.clock.now(),
        operator,
        from: remote.0,
        method: format!("{:.16}", request.method().as_str()),
        path: format!("{:.300}", request.uri().path()),
        reason: remarks
            .as_ref()
            .ok()
            .and_then(|it| it.reason.as_ref())
            .map(|reason| format!("{reason:.1000}")),
        status: None,
        number: access.entries.fetch_add(1, Ordering::Relaxed),
    };
    let response = if role >= needed {
        // Nothing is done that could not be written down first.
        access.audit.write(&entry).await.map_err(Problem::system)?;
        match remarks {
            Ok(_) => next.run(request).await,
            Err(rejection) => Problem::malformed(rejection.body_text()).into_response(),
        }
    } else {
        let detail = format!("this needs the role {needed}, and the token's is {role}");
        Problem::new(StatusCode::FORBIDDEN, "ROLE_REQUIRED", detail).into_response()
    };
    entry.status = Some(response.status().as_u16());
    let AuditEntry { operator, from, method, path, status, .. } = &entry;
    tracing::info!(target: "audit", operator = operator.name, %from, method, path, status, "an operator's request");
    // Refusals could otherwise fill the disk at the will of the least trusted token.
    if role >= needed || access.failures.wait(*from, &operator.name, entry.at).is_none() {
        if role < needed {
            access.failures.fail(*from, &operator.name, entry.at);
        }
        if let Err(error) = access.audit.write(&entry).await {
            tracing::error!(%error, "cannot complete an entry of the audit log");
        }
    }
    Ok(response)
}
