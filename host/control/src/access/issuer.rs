//! Tokens from the operator's own issuer: signed JWTs (RFC 7519), checked against its JWKS.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation};
use parking_lot::RwLock;
use scef_core::time::Timestamp;
use scef_engine::Clock;
use scef_tls::Calling;
use scef_web::Client;
use serde::Deserialize;
use serde_json::Value;

use super::{Operator, Role};

const REFRESH_AFTER: Duration = Duration::from_mins(5);
/// Invented key ids must not make us hammer the issuer.
const LEAST_PAUSE: Duration = Duration::from_secs(10);
/// How long keys are trusted while the issuer cannot be reached.
const STALE_AFTER: Duration = Duration::from_hours(24);
const LEEWAY: Duration = Duration::from_secs(30);
const PATIENCE: Duration = Duration::from_secs(5);

/// A listener's `issuer` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuerSettings {
    /// The `iss` of its tokens.
    pub name: String,
    pub audience: String,
    pub jwks_url: String,
    #[serde(default)]
    pub tls: Calling,
    pub name_claim: Option<String>,
    pub roles_claim: Option<String>,
    /// What each of the claim's values stands for.
    #[serde(default)]
    pub roles: BTreeMap<String, Role>,
}

pub struct Issuer {
    settings: IssuerSettings,
    client: Client,
    clock: Clock,
    keys: RwLock<Arc<Keys>>,
    /// When they were last asked for.
    fetching: tokio::sync::Mutex<Option<Timestamp>>,
}

#[derive(Default)]
struct Keys {
    /// Each with its id.
    keys: Vec<(Option<String>, DecodingKey)>,
    fetched_at: Timestamp,
}

impl Keys {
    fn matching(&self, id: Option<&String>) -> impl Iterator<Item = &DecodingKey> {
        let named = self.keys.iter().filter(move |(own, _)| id.is_none() || own.as_ref() == id);
        named.map(|(_, key)| key)
    }
}

/// Those of a token that is genuine, meant for us, and in date.
pub struct Claims<'a>(Value, &'a IssuerSettings);

impl Claims<'_> {
    /// By its whole name, or by a path such as `realm_access.roles`.
    fn get(&self, name: &str) -> Option<&Value> {
        self.0
            .get(name)
            .or_else(|| name.split('.').try_fold(&self.0, |value, part| value.get(part)))
    }

    pub fn name(&self) -> Option<&str> {
        self.get(self.1.name_claim.as_deref().unwrap_or("sub"))?.as_str()
    }

    /// With the highest role that the token gives, if it gives any.
    pub fn operator(&self) -> Option<Operator> {
        let values: Vec<_> = match self.get(self.1.roles_claim.as_deref().unwrap_or("roles"))? {
            Value::String(words) => words.split(' ').collect(),
            list => list.as_array()?.iter().filter_map(Value::as_str).collect(),
        };
        let role = *values.into_iter().filter_map(|value| self.1.roles.get(value)).max()?;
        // No token of our own has a colon in its name.
        Some(Operator { name: format!("jwt:{:.200}", self.name()?), role })
    }
}

impl Issuer {
    pub fn new(settings: IssuerSettings, client: Client, clock: Clock) -> Self {
        Self { settings, client, clock, keys: RwLock::default(), fetching: Default::default() }
    }

    pub async fn verify(&self, token: &str) -> Option<Claims<'_>> {
        let header = jsonwebtoken::decode_header(token).ok()?;
        let keys = self.keys(header.kid.as_ref()).await?;
        let mut rules = Validation::new(header.alg);
        rules.set_issuer(&[&self.settings.name]);
        rules.set_audience(&[&self.settings.audience]);
        rules.set_required_spec_claims(&["iss", "aud", "exp"]);
        // The library would go by the system's clock.
        rules.validate_exp = false;
        let verify = |key| jsonwebtoken::decode::<Value>(token, key, &rules).ok();
        let claims = keys.matching(header.kid.as_ref()).find_map(verify)?.claims;

        let now = Duration::from_millis(self.clock.now().millis());
        let time = |name| claims.get(name).map(|it| Duration::try_from_secs_f64(it.as_f64()?).ok());
        let begun = time("nbf").is_none_or(|start| start.is_some_and(|it| it <= now + LEEWAY));
        (begun && time("exp")?? > now.saturating_sub(LEEWAY))
            .then_some(Claims(claims, &self.settings))
    }

    /// Only a request that the present keys cannot serve waits for another's fetch.
    async fn keys(&self, id: Option<&String>) -> Option<Arc<Keys>> {
        let (keys, now) = (self.keys.read().clone(), self.clock.now());
        let age = now.since(keys.fetched_at);
        let known = keys.matching(id).next().is_some();
        let turn = match known {
            true if age < REFRESH_AFTER => return Some(keys),
            true if age < STALE_AFTER => self.fetching.try_lock().ok(),
            _ => Some(self.fetching.lock().await),
        };
        if let Some(mut last) =
            turn.filter(|last| last.is_none_or(|it| now.since(it) >= LEAST_PAUSE))
        {
            let fetched = self.fetch().await.map(|keys| *self.keys.write() = Arc::new(keys));
            *last = Some(self.clock.now());
            if let Err(reason) = fetched {
                tracing::error!(
                    issuer = self.settings.name,
                    reason,
                    "cannot fetch an issuer's keys"
                );
                metrics::counter!("scef_jwks_failures_total").increment(1);
            }
        }
        Some(self.keys.read().clone()).filter(|keys| now.since(keys.fetched_at) < STALE_AFTER)
    }

    async fn fetch(&self) -> Result<Keys, String> {
        let request = http::Request::get(&self.settings.jwks_url).body(Bytes::new());
        let answer = self.client.send(request.map_err(|it| it.to_string())?, PATIENCE).await;
        let answer = answer.map_err(|error| error.to_string())?;
        let set: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
        let listed =
            set.get("keys").and_then(Value::as_array).filter(|_| answer.status().is_success());
        let listed =
            listed.ok_or_else(|| format!("it answered {} with no key set", answer.status()))?;
        Ok(Keys {
            keys: listed.iter().filter_map(signing_key).collect(),
            fetched_at: self.clock.now(),
        })
    }
}

/// A shared secret in a public set would let anybody sign.
fn signing_key(listed: &Value) -> Option<(Option<String>, DecodingKey)> {
    let jwk = Jwk::deserialize(listed).ok()?;
    let key =
        DecodingKey::from_jwk(&jwk).ok().filter(|key| key.family() != AlgorithmFamily::Hmac)?;
    let signs = jwk.common.public_key_use.is_none_or(|purpose| purpose == PublicKeyUse::Signature);
    signs.then_some((jwk.common.key_id, key))
}
