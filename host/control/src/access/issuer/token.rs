//! A signed JWT (RFC 7519, RFC 7515), and why one is refused.

use std::time::Duration;

use serde_json::Value;

use super::key::{self, ALGORITHMS};
use super::key_set::Keys;
use super::settings::IssuerSettings;

/// How far the issuer's clock may differ from ours.
const LEEWAY: Duration = Duration::from_secs(30);

/// Why a token is refused. This goes to the log, and not to the client.
pub(super) struct InvalidToken {
    /// The part of the token that is at fault.
    pub part: &'static str,
    pub reason: String,
}

impl InvalidToken {
    pub(super) fn new(part: &'static str, reason: impl Into<String>) -> Self {
        Self { part, reason: reason.into() }
    }
}

/// A token that has been parsed, and not yet checked.
pub(super) struct Jwt<'a> {
    algorithm: &'static str,
    key_id: Option<String>,
    claims: Value,
    signed: &'a str,
    signature: &'a str,
}

fn object(part: &str) -> Option<Value> {
    serde_json::from_slice(&key::decode(part)?).ok().filter(Value::is_object)
}

/// Shows a claim for the log. It is written as JSON, so that untrusted text stays on one line.
pub(super) fn quote(value: Option<&Value>) -> String {
    value.map_or_else(|| "missing".to_owned(), |value| format!("{:.200}", value.to_string()))
}

impl<'a> Jwt<'a> {
    /// Returns `None` if the text does not even begin as a JWT, as the host's own tokens do not.
    pub(super) fn parse(text: &'a str) -> Option<Result<Self, InvalidToken>> {
        let header = object(text.split_once('.')?.0)?;
        Some(Self::with_header(text, &header))
    }

    fn with_header(text: &'a str, header: &Value) -> Result<Self, InvalidToken> {
        if header.get("enc").is_some() {
            return Err(InvalidToken::new(
                "header",
                "it is encrypted; have the issuer only sign it",
            ));
        }
        // RFC 7515 section 4.1.11.
        if let Some(critical) = header.get("crit") {
            let reason = format!("it needs the extensions {}", quote(Some(critical)));
            return Err(InvalidToken::new("header", reason));
        }

        let named = header.get("alg");
        let algorithm = ALGORITHMS.into_iter().find(|known| named.is_some_and(|alg| alg == known));
        let algorithm = algorithm.ok_or_else(|| {
            let known = ALGORITHMS.join(", ");
            InvalidToken::new("alg", format!("alg is {}, and must be one of {known}", quote(named)))
        })?;

        let malformed =
            || InvalidToken::new("claims", "it is not a header, claims and a signature");
        let (signed, signature) = text.rsplit_once('.').ok_or_else(malformed)?;
        let claims = signed.split_once('.').and_then(|(_, claims)| object(claims));
        Ok(Self {
            algorithm,
            key_id: key::id(header),
            claims: claims.ok_or_else(malformed)?,
            signed,
            signature: signature.trim_end_matches('='),
        })
    }

    /// Finds a claim by its whole name, or by a path such as `realm_access.roles`.
    pub(super) fn claim(&self, name: &str) -> Option<&Value> {
        let by_path = || name.split('.').try_fold(&self.claims, |value, part| value.get(part));
        self.claims.get(name).or_else(by_path)
    }

    /// Checks that the token claims to be from the issuer, for us, and in date. `now` is the time
    /// since the Unix epoch.
    pub(super) fn check_claims(
        &self,
        settings: &IssuerSettings,
        now: Duration,
    ) -> Result<(), InvalidToken> {
        self.check_names("iss", "name", &settings.name)?;
        self.check_names("aud", "audience", &settings.audience)?;

        let end = self.time("exp")?;
        if end <= now.saturating_sub(LEEWAY) {
            let age = now.saturating_sub(end).as_secs();
            return Err(InvalidToken::new("exp", format!("it expired {age} s ago")));
        }
        if self.claim("nbf").is_some() {
            let wait = self.time("nbf")?.saturating_sub(now);
            if wait > LEEWAY {
                let reason = format!("its nbf is {} s ahead; check the clocks", wait.as_secs());
                return Err(InvalidToken::new("nbf", reason));
            }
        }
        Ok(())
    }

    fn check_names(
        &self,
        claim: &'static str,
        setting: &str,
        wanted: &str,
    ) -> Result<(), InvalidToken> {
        match self.claim(claim) {
            Some(Value::String(name)) if name == wanted => Ok(()),
            Some(Value::Array(names)) if names.iter().any(|name| name == wanted) => Ok(()),
            other => Err(InvalidToken::new(
                claim,
                format!("{claim} is {}, and issuer.{setting} is {wanted:?}", quote(other)),
            )),
        }
    }

    fn time(&self, claim: &'static str) -> Result<Duration, InvalidToken> {
        let value = self.claim(claim);
        let time = value.and_then(|value| Duration::try_from_secs_f64(value.as_f64()?).ok());
        time.ok_or_else(|| {
            InvalidToken::new(
                "claims",
                format!("{claim} is {}, and must be a number", quote(value)),
            )
        })
    }

    /// Whether `keys` have the key that the token names in its `kid`.
    pub(super) fn names_one_of(&self, keys: &Keys) -> bool {
        self.key_id.is_some() && keys.usable.iter().any(|key| key.id == self.key_id)
    }

    /// Checks that one of `keys` has signed the token. Key ids are compared only where the token and
    /// the key both have one.
    pub(super) fn check_signature(&self, keys: &Keys) -> Result<(), InvalidToken> {
        let is_signed = (keys.usable.iter())
            .filter(|key| self.key_id.is_none() || key.id.is_none() || key.id == self.key_id)
            .any(|key| key.verifies(self.algorithm, self.signed.as_bytes(), self.signature));
        if is_signed {
            return Ok(());
        }

        let algorithm = self.algorithm;
        let Some(id) = &self.key_id else {
            let reason = format!("it has no kid, and no key has made its {algorithm} signature");
            return Err(InvalidToken::new("signature", reason));
        };
        let id = quote(Some(&id.as_str().into()));
        if self.names_one_of(keys) {
            let reason = format!("the key {id} has not made its {algorithm} signature");
            return Err(InvalidToken::new("signature", reason));
        }
        let reason = match keys.skipped.iter().find(|(skipped, _)| *skipped == self.key_id) {
            Some((_, reason)) => format!("its key {id} is skipped: {reason}"),
            None => format!("its kid {id} is not in the key set at jwks_url"),
        };
        Err(InvalidToken::new("kid", reason))
    }
}
