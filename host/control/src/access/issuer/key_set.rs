//! Fetching an issuer's keys, and keeping them fresh.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::ACCEPT;
use parking_lot::RwLock;
use scef_core::time::Timestamp;
use scef_engine::Clock;
use scef_web::Client;
use serde_json::Value;

use super::key::{self, Key};

const REFRESH_AFTER: Duration = Duration::from_mins(5);
/// Invented key ids must not make us hammer the issuer.
pub(super) const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(10);
/// How long keys are trusted while the issuer cannot be reached.
const STALE_AFTER: Duration = Duration::from_hours(24);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
/// The number of one set's skipped keys that are logged.
const MAX_LOGGED: usize = 20;

pub(super) struct KeySet {
    /// The issuer's name, for the log.
    issuer: String,
    url: String,
    client: Client,
    clock: Clock,
    keys: RwLock<Arc<Keys>>,
    last_fetch: tokio::sync::Mutex<Option<Fetch>>,
}

#[derive(Clone, Copy)]
struct Fetch {
    at: Timestamp,
    has_failed: bool,
}

#[derive(Default)]
pub(super) struct Keys {
    pub usable: Vec<Key>,
    /// The first few keys that cannot be used, each with its id and the reason.
    pub skipped: Vec<(Option<String>, String)>,
    fetched_at: Timestamp,
}

/// The keys are needed, and the issuer has not given them.
pub(super) struct Unreachable;

impl KeySet {
    pub(super) fn new(issuer: String, url: String, client: Client, clock: Clock) -> Self {
        Self { issuer, url, client, clock, keys: RwLock::default(), last_fetch: Default::default() }
    }

    /// The cached keys, refreshed if they are old, or `None` if they are too old to trust. This
    /// never waits for another request's fetch.
    pub(super) async fn cached(&self) -> Option<Arc<Keys>> {
        let age = self.clock.now().since(self.keys.read().fetched_at);
        if age >= STALE_AFTER {
            return None;
        }
        if age >= REFRESH_AFTER
            && let Ok(mut last) = self.last_fetch.try_lock()
        {
            self.refresh(&mut last).await;
        }
        Some(self.keys.read().clone())
    }

    /// The keys as the issuer has them now, or had them a moment ago.
    pub(super) async fn latest(&self) -> Result<Arc<Keys>, Unreachable> {
        let mut last = self.last_fetch.lock().await;
        self.refresh(&mut last).await;
        match *last {
            Some(Fetch { has_failed: false, .. }) => Ok(self.keys.read().clone()),
            _ => Err(Unreachable),
        }
    }

    async fn refresh(&self, last: &mut Option<Fetch>) {
        if last.is_some_and(|last| self.clock.now().since(last.at) < MIN_FETCH_INTERVAL) {
            return;
        }
        let fetched = self.fetch().await;
        *last = Some(Fetch { at: self.clock.now(), has_failed: fetched.is_err() });
        match fetched {
            Ok(keys) => self.replace(keys),
            Err(reason) => {
                tracing::error!(issuer = self.issuer, reason, "cannot fetch an issuer's keys");
                metrics::counter!("scef_jwks_failures_total").increment(1);
            }
        }
    }

    /// Caches new keys. A skipped key is logged once, and not at each fetch.
    fn replace(&self, keys: Keys) {
        let keys = Arc::new(keys);
        let old = std::mem::replace(&mut *self.keys.write(), keys.clone());
        for (id, reason) in keys.skipped.iter().filter(|skipped| !old.skipped.contains(skipped)) {
            let kid = format!("{:.100}", id.as_deref().unwrap_or_default());
            tracing::warn!(issuer = self.issuer, kid, reason, "skipped an issuer's key");
        }
    }

    async fn fetch(&self) -> Result<Keys, String> {
        let request = http::Request::get(&self.url)
            .header(ACCEPT, "application/json, application/jwk-set+json, */*;q=0.1")
            .body(Bytes::new());
        let answer =
            self.client.send(request.map_err(|error| error.to_string())?, FETCH_TIMEOUT).await;
        let answer = answer.map_err(|error| error.to_string())?;
        if !answer.status().is_success() {
            return Err(format!("jwks_url answered {}", answer.status()));
        }

        let mut keys = Keys { fetched_at: self.clock.now(), ..Keys::default() };
        for jwk in listed_keys(answer.body())? {
            match Key::read(&jwk) {
                Ok(key) => keys.usable.push(key),
                Err(reason) => keys.skipped.push((key::id(&jwk), reason)),
            }
        }
        keys.skipped.truncate(MAX_LOGGED);
        Ok(keys)
    }
}

fn listed_keys(body: &[u8]) -> Result<Vec<Value>, String> {
    let text = scef_lenient::decode(body).unwrap_or_default();
    let document: Value = serde_json::from_str(&text).unwrap_or_default();
    if let Some(Value::Array(keys)) = document.get("keys") {
        return Ok(keys.clone());
    }
    Err(match document.get("jwks_uri").and_then(Value::as_str) {
        Some(url) => {
            format!("jwks_url is a discovery document; set it to its jwks_uri, {url:.300}")
        }
        None => "jwks_url has no key set, which is JSON with a list of \"keys\"".to_owned(),
    })
}
