//! Tokens from the operator's own issuer: signed JWTs (RFC 7519), checked against its JWKS.

mod key;
mod key_set;
mod settings;
mod token;

use std::net::Ipv4Addr;
use std::time::Duration;

use http::StatusCode;
use scef_core::identity::PartnerId;
use scef_engine::Clock;
use scef_web::{Client, Problem};
use serde_json::Value;

use self::key_set::{KeySet, MIN_FETCH_INTERVAL, Unreachable};
pub use self::settings::IssuerSettings;
use self::token::{InvalidToken, Jwt, quote};
use super::throttle::Throttle;
use super::tokens::{Operator, Role};

/// This many refusals of one kind are logged at once, and then one in each interval.
const LOGGED_AT_ONCE: u32 = 10;
const LOG_INTERVAL: Duration = Duration::from_secs(6);

/// Finds out whom an outside issuer's token stands for.
///
/// A token that is refused stands for nobody, and the log has the reason. The only error is a 503,
/// for when the issuer's keys are needed and cannot be fetched.
pub struct Issuer {
    settings: IssuerSettings,
    keys: KeySet,
    clock: Clock,
    log_throttle: Throttle,
}

impl Issuer {
    /// The keys are fetched with `client` when a token first needs them.
    pub fn new(settings: IssuerSettings, client: Client, clock: Clock) -> Self {
        let keys =
            KeySet::new(settings.name.clone(), settings.jwks_url.clone(), client, clock.clone());
        Self { settings, keys, clock, log_throttle: Throttle::new(LOGGED_AT_ONCE, LOG_INTERVAL) }
    }

    /// The partner that the token names, if `exists` says that there is one.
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
                InvalidToken::new("name", reason)
            })
        })
        .await
    }

    /// The operator that the token names, with the highest role that it gives, if it gives any.
    pub async fn operator(&self, token: &str) -> Result<Option<Operator>, Problem> {
        self.identify(token, |token| {
            // The prefix cannot clash with a named token, since those have no colon.
            let name = format!("jwt:{:.200}", self.name(token)?);
            Ok(Operator { name, role: self.role(token)? })
        })
        .await
    }

    fn name<'a>(&self, token: &'a Jwt<'_>) -> Result<&'a str, InvalidToken> {
        let claim = self.settings.name_claim.as_deref().unwrap_or("sub");
        let value = token.claim(claim);
        value.and_then(Value::as_str).ok_or_else(|| {
            let reason =
                format!("{claim} is {}, and must be text; see issuer.name_claim", quote(value));
            InvalidToken::new("name", reason)
        })
    }

    fn role(&self, token: &Jwt<'_>) -> Result<Role, InvalidToken> {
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
            InvalidToken::new("roles", reason)
        })
    }

    /// Checks a token, and passes it to `read` only if it is genuine, meant for us, and in date.
    async fn identify<T>(
        &self,
        text: &str,
        read: impl FnOnce(&Jwt<'_>) -> Result<T, InvalidToken>,
    ) -> Result<Option<T>, Problem> {
        let Some(token) = Jwt::parse(text) else { return Ok(None) };

        // The claims are checked first, so that a token which would fail anyway fetches no keys.
        let now = Duration::from_millis(self.clock.now().millis());
        let token = token.and_then(|token| token.check_claims(&self.settings, now).map(|()| token));
        let checked = match token {
            Ok(token) => self.check_signature(&token).await?.and_then(|()| read(&token)),
            Err(invalid) => Err(invalid),
        };
        Ok(checked.inspect_err(|invalid| self.log(invalid)).ok())
    }

    /// The outer error is for keys that cannot be fetched, and the inner one for a bad signature.
    async fn check_signature(&self, token: &Jwt<'_>) -> Result<Result<(), InvalidToken>, Problem> {
        let cached = self.keys.cached().await;
        if let Some(keys) = &cached {
            let checked = token.check_signature(keys);
            if checked.is_ok() || token.names_one_of(keys) {
                return Ok(checked);
            }
        }

        // The issuer may have added a key since the last fetch.
        let keys = self.keys.latest().await.map_err(|Unreachable| {
            let detail =
                "the token cannot be checked now, since its issuer's keys are out of reach";
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, "SYSTEM_FAILURE", detail)
                .retry_after(Some(MIN_FETCH_INTERVAL))
        })?;
        Ok(token.check_signature(&keys))
    }

    /// Each part of a token has its own allowance, so that a flood of one fault does not hide another.
    fn log(&self, InvalidToken { part, reason }: &InvalidToken) {
        let anybody = Ipv4Addr::UNSPECIFIED.into();
        let now = self.clock.now();
        if self.log_throttle.wait(anybody, part, now).is_none() {
            self.log_throttle.fail(anybody, part, now);
            tracing::warn!(issuer = self.settings.name, reason, "refused a JWT");
        }
    }
}
