//! Operators' named tokens. Only their hashes are stored.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scef_core::format::Format;
use scef_core::identity::TokenName;
use scef_core::time::Timestamp;
use scef_engine::Clock;
use scef_policy::Digest;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use crate::ControlError;

const MOST: usize = 1000;

/// Each may do all that those before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Viewer,
    PolicyAuthor,
    Admin,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Viewer => "viewer",
            Self::PolicyAuthor => "policy-author",
            Self::Admin => "admin",
        })
    }
}

/// Whoever is using the admin API.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Operator {
    pub name: String,
    pub role: Role,
}

/// A token is 256 random bits, so a plain hash is enough, and comparing hashes gives nothing away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenHash(Digest);

impl TokenHash {
    pub fn of(token: &str) -> Self {
        Self(Digest::of(token.as_bytes()))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Token {
    pub role: Role,
    pub issued_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    hash: TokenHash,
    /// The one that it replaced, and until when that is still good.
    previous: Option<(TokenHash, Timestamp)>,
}

impl Token {
    fn accepts(&self, given: TokenHash, now: Timestamp) -> bool {
        let current = self.hash == given && self.expires_at.is_none_or(|end| end > now);
        current || self.previous.is_some_and(|(hash, until)| hash == given && until > now)
    }
}

type All = BTreeMap<TokenName, Token>;

pub struct Tokens {
    store: Store,
    clock: Clock,
    last_read: Mutex<Read>,
}

#[derive(Default)]
struct Read {
    all: Arc<All>,
    /// The stamp as it was just before, if every host that could write then kept it up to date.
    stamp: Option<u64>,
}

fn key() -> Key {
    Key::new(Table::Meta).text("tokens")
}

/// A number that changes with the tokens, so that a request need not read them all.
fn stamp_key() -> Key {
    Key::new(Table::Meta).text("tokens-stamp")
}

fn lent() -> Key {
    Key::new(Table::Host).text("token")
}

fn unknown(name: &TokenName) -> ControlError {
    ControlError::NotFound(format!("token \"{name}\""))
}

impl Tokens {
    pub fn new(store: Store, clock: Clock) -> Self {
        Self { store, clock, last_read: Mutex::default() }
    }

    pub async fn all(&self) -> Result<Arc<All>, StoreError> {
        let stamp = self.stamp().await?;
        if let Read { all, stamp: known @ Some(_) } = &*self.last_read.lock()
            && *known == stamp
        {
            return Ok(all.clone());
        }
        let all = Arc::new(self.store.get(&key()).await?.map(|it| it.value).unwrap_or_default());
        *self.last_read.lock() = Read { all: Arc::clone(&all), stamp };
        Ok(all)
    }

    /// `None` while a host of release 1 may change the tokens, since it leaves the stamp alone.
    async fn stamp(&self) -> Result<Option<u64>, StoreError> {
        if self.store.format() < Format::Two {
            return Ok(None);
        }
        Ok(Some(self.store.get(&stamp_key()).await?.map_or(0, |stored| stored.value)))
    }

    pub async fn operator(&self, token: TokenHash) -> Result<Option<Operator>, StoreError> {
        Ok(self.find(&*self.all().await?, token))
    }

    /// Has the cluster's other hosts honour this host's own token until then.
    pub async fn share_host_token(
        &self,
        host: &str,
        token: TokenHash,
        until: Timestamp,
    ) -> Result<(), StoreError> {
        self.store.put(lent().text(host), &(token, until), Some(until)).await
    }

    pub async fn is_host_token(&self, token: TokenHash) -> Result<bool, StoreError> {
        let all = self.store.all::<(TokenHash, Timestamp)>(&lent()).await?;
        Ok(all.into_iter().any(|(lent, until)| lent == token && until > self.clock.now()))
    }

    /// For when the store cannot be read. The token may have been revoked since.
    pub fn last_known_operator(&self, token: TokenHash) -> Option<Operator> {
        self.find(&self.last_read.lock().all, token)
    }

    fn find(&self, all: &All, given: TokenHash) -> Option<Operator> {
        let now = self.clock.now();
        let (name, token) = all.iter().find(|(_, token)| token.accepts(given, now))?;
        Some(Operator { name: name.to_string(), role: token.role })
    }

    /// Returns the token's text too, which cannot be had again.
    pub async fn create(
        &self,
        name: &TokenName,
        role: Role,
        lifetime: Option<Duration>,
    ) -> Result<(Token, String), ControlError> {
        self.change(|all| {
            if all.contains_key(name) {
                return Err(ControlError::Conflict(format!(
                    "there is a token \"{name}\" already; rotate it"
                )));
            }
            if all.len() >= MOST {
                return Err(ControlError::Conflict(format!("there are {MOST} tokens already")));
            }
            let (token, text) = self.issue(role, lifetime);
            all.insert(name.clone(), token.clone());
            Ok((token, text))
        })
        .await
    }

    /// The new token has the old one's role and lifetime. The old one is good for `overlap` more.
    pub async fn rotate(
        &self,
        name: &TokenName,
        overlap: Duration,
    ) -> Result<(Token, String), ControlError> {
        self.change(|all| {
            let old = all.get_mut(name).ok_or_else(|| unknown(name))?;
            let (mut new, text) =
                self.issue(old.role, old.expires_at.map(|end| end.since(old.issued_at)));
            let until = (new.issued_at + overlap).min(old.expires_at.unwrap_or(Timestamp::MAX));
            new.previous = (!overlap.is_zero()).then_some((old.hash, until));
            *old = new.clone();
            Ok((new, text))
        })
        .await
    }

    pub async fn revoke(&self, name: &TokenName) -> Result<(), ControlError> {
        self.change(|all| all.remove(name).map(drop).ok_or_else(|| unknown(name))).await
    }

    fn issue(&self, role: Role, lifetime: Option<Duration>) -> (Token, String) {
        let (text, issued_at) =
            (format!("scef_{}", hex::encode(rand::random::<[u8; 32]>())), self.clock.now());
        let expires_at = lifetime.map(|lifetime| issued_at + lifetime);
        (Token { role, issued_at, expires_at, hash: TokenHash::of(&text), previous: None }, text)
    }

    async fn change<T>(
        &self,
        edit: impl Fn(&mut All) -> Result<T, ControlError>,
    ) -> Result<T, ControlError> {
        loop {
            let (stored, mut commit) = (self.store.get::<All>(&key()).await?, Commit::default());
            let expect = Expect::as_read(stored.as_ref());
            let mut all = stored.map(|stored| stored.value).unwrap_or_default();
            let value = edit(&mut all)?;
            commit.put(key(), expect, &all, None)?;
            commit.set(stamp_key(), Some(&rand::random::<u64>()))?;
            match self.store.commit(commit).await {
                Err(CommitError::Conflict) => {}
                outcome => return Ok(outcome.map(|()| value)?),
            }
        }
    }
}
