//! Partners' secrets and access tokens.
//!
//! A token is `partner.expiry.mac`, signed with a key that belongs to the partner's current secret.
//! So tokens need no storage, survive a restart, and all end when the secret changes.

use std::sync::Arc;

use argon2::{Algorithm, Argon2, Params, Version};
use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use scef_core::identity::PartnerId;
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;

use crate::blocking::blocking;
use crate::error::ControlError;

/// Argon2id at the least cost that OWASP recommends: 19 MiB, two passes.
const COST: Cost = Cost { memory_kib: 19 * 1024, passes: 2 };

/// The number of secrets that may wait to be hashed.
const QUEUE_LENGTH: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Cost {
    memory_kib: u32,
    passes: u32,
}

/// The hash of a partner's secret, and the key that signs its access tokens.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credentials {
    cost: Cost,
    salt: Bytes,
    hash: Bytes,
    token_key: Bytes,
    /// The credentials that these replaced, and until when they are still good.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    previous: Option<(Box<Self>, Timestamp)>,
}

/// Hashes secrets one at a time, so that a flood of logins costs one core and 19 MiB.
pub struct Hasher {
    queue: Semaphore,
    running: Arc<Semaphore>,
}

impl Default for Hasher {
    fn default() -> Self {
        Self { queue: Semaphore::new(QUEUE_LENGTH), running: Arc::new(Semaphore::new(1)) }
    }
}

impl Hasher {
    /// Makes the credentials for `secret`. If it is the secret of `current` already, those are
    /// returned, so that their tokens stay good.
    pub async fn credentials(
        &self,
        secret: &str,
        current: Option<&Credentials>,
    ) -> Result<Credentials, ControlError> {
        if !(1..=1024).contains(&secret.len()) {
            return Err(ControlError::invalid("secret", "must be 1 to 1024 bytes"));
        }
        if let Some(current) = current
            && self.verify(secret, Some(current)).await?
        {
            return Ok(current.clone());
        }

        let random = || Bytes::copy_from_slice(&rand::random::<[u8; 32]>());
        let salt = random();
        let hash = self.hash(secret, salt.clone(), COST).await?;
        Ok(Credentials { cost: COST, salt, hash, token_key: random(), previous: None })
    }

    /// Checks a secret. For a partner that does not exist, pass `None`, which takes just as long.
    pub async fn verify(
        &self,
        secret: &str,
        against: Option<&Credentials>,
    ) -> Result<bool, ControlError> {
        let salt = against.map_or(vec![0; 32].into(), |credentials| credentials.salt.clone());
        let cost = against.map_or(COST, |credentials| credentials.cost);
        let hash = self.hash(secret, salt, cost).await?;
        Ok(against.is_some_and(|credentials| credentials.hash.ct_eq(&hash).into()))
    }

    async fn hash(&self, secret: &str, salt: Bytes, cost: Cost) -> Result<Bytes, ControlError> {
        let _waiting = self.queue.try_acquire().map_err(|_| ControlError::Busy)?;
        let running = self.running.clone().acquire_owned().await;

        let secret = secret.to_owned();
        let hash = blocking(move || {
            // The work holds the permit, since it outlives a client that gives up.
            let _running = running;
            let mut hash = vec![0; 32];
            let params = Params::new(cost.memory_kib, cost.passes, 1, None)?;
            let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
            argon2.hash_password_into(secret.as_bytes(), &salt, &mut hash).map(|()| hash.into())
        });
        hash.await?.map_err(|error| ControlError::Internal(error.to_string()))
    }
}

/// A partner's access token that has been parsed, and not yet checked.
pub(crate) struct AccessToken<'a> {
    pub partner: PartnerId,
    expiry: Timestamp,
    /// The text that the MAC covers.
    signed: &'a str,
    mac: Vec<u8>,
}

impl<'a> AccessToken<'a> {
    pub(crate) fn parse(token: &'a str) -> Option<Self> {
        let (signed, mac) = token.rsplit_once('.')?;
        let (partner, expiry) = signed.rsplit_once('.')?;
        Some(Self {
            partner: partner.parse().ok()?,
            expiry: Timestamp::from_millis(expiry.parse().ok()?),
            signed,
            mac: BASE64_URL_SAFE_NO_PAD.decode(mac).ok()?,
        })
    }
}

impl Credentials {
    /// Lets the `old` secret and its tokens stay good beside these, until the given time.
    pub fn overlapping(self, old: &Self, until: Timestamp) -> Self {
        if self.token_key == old.token_key {
            return self;
        }
        let old = Self { previous: None, ..old.clone() };
        Self { previous: Some((Box::new(old), until)), ..self }
    }

    /// These credentials, and the ones that they replaced if those are still good. Each comes with
    /// the time at which it ends.
    pub fn in_force(&self, now: Timestamp) -> impl Iterator<Item = (&Self, Timestamp)> {
        let previous = self.previous.as_ref().map(|(old, until)| (&**old, *until));
        [(self, Timestamp::MAX)].into_iter().chain(previous.filter(move |(_, until)| *until > now))
    }

    /// Makes an access token for `partner` that is good until `expiry`.
    pub fn issue(&self, partner: &PartnerId, expiry: Timestamp) -> String {
        let signed = format!("{partner}.{}", expiry.millis());
        let mac = self.mac(&signed).map(|mac| mac.finalize().into_bytes().to_vec());
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(mac.unwrap_or_default()))
    }

    pub(crate) fn accepts(&self, token: &AccessToken<'_>, now: Timestamp) -> bool {
        let mut macs =
            self.in_force(now).filter_map(|(credentials, _)| credentials.mac(token.signed));
        token.expiry > now && macs.any(|mac| mac.verify_slice(&token.mac).is_ok())
    }

    fn mac(&self, text: &str) -> Option<Hmac<Sha256>> {
        Hmac::new_from_slice(&self.token_key).ok().map(|mac| mac.chain_update(text))
    }
}
