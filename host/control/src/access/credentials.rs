//! Partners' secrets and access tokens.
//!
//! A token is `partner.expiry.mac`, signed with a key that belongs to the partner's present secret.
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

use crate::{ControlError, blocking};

/// Argon2id at the least cost that OWASP recommends: 19 MiB, two passes.
const COST: Cost = Cost { memory_kib: 19 * 1024, passes: 2 };

/// Hashes that may wait their turn.
const QUEUE: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Cost {
    memory_kib: u32,
    passes: u32,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credentials {
    cost: Cost,
    salt: Bytes,
    hash: Bytes,
    token_key: Bytes,
    /// Those that these replaced, and until when they are still good.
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
        Self { queue: Semaphore::new(QUEUE), running: Arc::new(Semaphore::new(1)) }
    }
}

impl Hasher {
    /// The credentials for `secret`, which are `present` if that is their secret already.
    pub async fn credentials(
        &self,
        secret: &str,
        present: Option<&Credentials>,
    ) -> Result<Credentials, ControlError> {
        if !(1..=1024).contains(&secret.len()) {
            return Err(ControlError::Invalid {
                field: "secret",
                reason: "must be 1 to 1024 bytes".into(),
            });
        }
        if let Some(present) = present
            && self.verify(secret, Some(present)).await?
        {
            return Ok(present.clone());
        }
        let random = || Bytes::copy_from_slice(&rand::random::<[u8; 32]>());
        let salt = random();
        let hash = self.hash(secret, salt.clone(), COST).await?;
        Ok(Credentials { cost: COST, salt, hash, token_key: random(), previous: None })
    }

    /// Takes as long for a partner that does not exist as for one that does.
    pub async fn verify(
        &self,
        secret: &str,
        against: Option<&Credentials>,
    ) -> Result<bool, ControlError> {
        let (salt, cost) =
            against.map_or((vec![0; 32].into(), COST), |it| (it.salt.clone(), it.cost));
        let hash = self.hash(secret, salt, cost).await?;
        Ok(against.is_some_and(|credentials| credentials.hash.ct_eq(&hash).into()))
    }

    async fn hash(&self, secret: &str, salt: Bytes, cost: Cost) -> Result<Bytes, ControlError> {
        let _waiting = self.queue.try_acquire().map_err(|_| ControlError::Busy)?;
        let running = self.running.clone().acquire_owned().await;
        let secret = secret.to_owned();
        let hash = blocking(move || {
            let (_running, mut hash) = (running, vec![0; 32]);
            let params = Params::new(cost.memory_kib, cost.passes, 1, None)?;
            let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
            argon2.hash_password_into(secret.as_bytes(), &salt, &mut hash).map(|()| hash.into())
        });
        hash.await?.map_err(|error| ControlError::Internal(error.to_string()))
    }
}

/// What a token claims, before the claim is checked.
pub struct AccessToken<'a> {
    pub partner: PartnerId,
    pub expiry: Timestamp,
    signed: &'a str,
    mac: Vec<u8>,
}

impl<'a> AccessToken<'a> {
    pub fn read(token: &'a str) -> Option<Self> {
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
    /// These, with `old` and its tokens good until then.
    pub fn overlapping(self, old: &Self, until: Timestamp) -> Self {
        if self.token_key == old.token_key {
            return self;
        }
        Self { previous: Some((Box::new(Self { previous: None, ..old.clone() }), until)), ..self }
    }

    /// These, and those that they replaced if they are still good; each with its end.
    pub fn in_force(&self, now: Timestamp) -> impl Iterator<Item = (&Self, Timestamp)> {
        let previous = self.previous.as_ref().map(|(old, until)| (&**old, *until));
        [(self, Timestamp::MAX)].into_iter().chain(previous.filter(move |(_, until)| *until > now))
    }

    pub fn issue(&self, partner: &PartnerId, expiry: Timestamp) -> String {
        let signed = format!("{partner}.{}", expiry.millis());
        let mac = self.mac(&signed).map(|mac| mac.finalize().into_bytes().to_vec());
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(mac.unwrap_or_default()))
    }

    pub fn accepts(&self, login: &AccessToken<'_>, now: Timestamp) -> bool {
        let mut macs = self.in_force(now).filter_map(|(it, _)| it.mac(login.signed));
        login.expiry > now && macs.any(|mac| mac.verify_slice(&login.mac).is_ok())
    }

    fn mac(&self, text: &str) -> Option<Hmac<Sha256>> {
        Hmac::new_from_slice(&self.token_key).ok().map(|mac| mac.chain_update(text))
    }
}
