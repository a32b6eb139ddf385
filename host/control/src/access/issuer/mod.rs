//! Tokens from the operator's own issuer: signed JWTs (RFC 7519), checked against its JWKS.

mod key;
mod key_set;
mod token;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use http::StatusCode;
use scef_core::identity::PartnerId;
use scef_engine::Clock;
use scef_tls::ClientTls;
use scef_web::{Client, Problem};
use serde::Deserialize;
use serde_json::Value;

use self::key_set::{KeySet, LEAST_PAUSE, Unreachable};
use self::token::{Refusal, Token, quote};
use super::{Operator, Role, Throttle};

/// So many refusals of one kind are logged at once, and then one in each interval.
const LOGGED_AT_ONCE: u32 = 10;
const LOG_INTERVAL: Duration = Duration::from_secs(6);

/// A listener's `issuer` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuerSettings {
    /// The `iss` of its tokens.
    pub name: String,
    pub audience: String,
    pub jwks_url: String,
    #[serde(default)]
    pub tls: ClientTls,
    pub name_claim: Option<String>,
    pub roles_claim: Option<String>,
    /// What each of the claim's values stands for.
    #[serde(default)]
    pub roles: BTreeMap<String, Role>,
}

/// Says whom a token stands for. That is nobody if it is refused, and the log then has the reason.
/// An error is a 503, for when the issuer's keys are needed and cannot be had.
pub struct Issuer {
    settings: IssuerSettings,
    keys: KeySet,
    clock: Clock,
    logged: Throttle,
}

impl Issuer {
    pub fn new(settings: IssuerSettings, client: Client, clock: Clock) -> Self {
        let keys =
            KeySet::new(settings.name.clone(), settings.jwks_url.clone(), client, clock.clone());
        Self { settings, keys, clock, logged: Throttle::new(LOGGED_AT_ONCE, LOG_INTERVAL) }
    }

    /// The partner that the token names, if that `exists`.
    pub async fn partner(
        &self,
        token: &str,
        exists: impl FnOnce(&PartnerId) -> bool,
    ) -> Result<Option<PartnerId>, Problem> {
        self.identify(token, |token| {
            let name = self.name(token)?;
            name.parse().ok().filter(exists).ok_or_else(|| {
                let reason =
                    format!("no partner has the id \"{name:.200}\"; see issuer.name_claim");
                Refusal::new("name", reason)
            })
        })
        .await
    }

    /// With the highest role that the token gives, if it gives any.
    pub async fn operator(&self, token: &str) -> Result<Option<Operator>, Problem> {
        self.identify(token, |token| {
            // No token of our own has a colon in its name.
            let name = format!("jwt:{:.200}", self.name(token)?);
            Ok(Operator { name, role: self.role(token)? })
        })
        .await
    }

    fn name<'a>(&self, token: &'a Token<'_>) -> Result<&'a str, Refusal> {
        let claim = self.settings.name_claim.as_deref().unwrap_or("sub");
        let value = token.claim(claim);
        value.and_then(Value::as_str).ok_or_else(|| {
            let reason =
                format!("{claim} is {}, and must be text; see issuer.name_claim", quote(value));
            Refusal::new("name", reason)
        })
    }

    fn role(&self, token: &Token<'_>) -> Result<Role, Refusal> {
        let claim = self.settings.roles_claim.as_deref().unwrap_or("roles");
        let value = token.claim(claim);
        let words = match value {
            Some(Value::String(text)) => text.split(' ').chain([text.as_str()]).collect(),
            Some(Value::Array(list)) => list.iter().filter_map(Value::as_str).collect(),
            _ => Vec::new(),
        };
        let roles = words.into_iter().filter_map(|word| self.settings.roles.get(word));
        roles.max().copied().ok_or_else(|| {
            let reason = format!(
                "{claim} is {}, and must list one of issuer.roles; see issuer.roles_claim",
                quote(value)
            );
            Refusal::new("roles", reason)
        })
    }

    /// `read` is given only a token that is genuine, meant for us, and in date.
    async fn identify<T>(
        &self,
        text: &str,
        read: impl FnOnce(&Token<'_>) -> Result<T, Refusal>,
    ) -> Result<Option<T>, Problem> {
        let Some(token) = Token::parse(text) else { return Ok(None) };
        // The claims come first, so that a token which no key could save needs none.
        let now = Duration::from_millis(self.clock.now().millis());
        let token = token.and_then(|token| token.check_claims(&self.settings, now).map(|()| token));
        let verdict = match token {
            Ok(token) => self.check_signature(&token).await?.and_then(|()| read(&token)),
            Err(refusal) => Err(refusal),
        };
        Ok(verdict.inspect_err(|refusal| self.log(refusal)).ok())
    }

    async fn check_signature(&self, token: &Token<'_>) -> Result<Result<(), Refusal>, Problem> {
        let at_hand = self.keys.at_hand().await;
        if let Some(keys) = &at_hand {
            let verdict = token.check_signature(keys);
            if verdict.is_ok() || token.names_one_of(keys) {
                return Ok(verdict);
            }
        }
        let keys = self.keys.latest().await.map_err(|Unreachable| {
            let detail =
                "the token cannot be checked now, since its issuer's keys are out of reach";
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, "SYSTEM_FAILURE", detail)
                .retry_after(Some(LEAST_PAUSE))
        })?;
        Ok(token.check_signature(&keys))
    }

    /// Each part has its own allowance, so a flood of one fault does not hide another.
    fn log(&self, Refusal { part, reason }: &Refusal) {
        let anybody = Ipv4Addr::UNSPECIFIED.into();
        let now = self.clock.now();
        if self.logged.wait(anybody, part, now).is_none() {
            self.logged.fail(anybody, part, now);
            tracing::warn!(issuer = self.settings.name, reason, "refused a JWT");
        }
    }
}
