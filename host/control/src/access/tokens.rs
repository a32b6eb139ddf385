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

use crate::error::ControlError;

const MAX_TOKENS: usize = 1000;

/// What an operator may do. Each role may do all that those before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// May read, and change nothing.
    Viewer,
    /// May also upload modules, and change policies and rollouts.
    PolicyAuthor,
    /// May do everything.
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
    /// The name that the history and the audit log show.
    pub name: String,
    /// What the operator may do.
    pub role: Role,
}

/// The SHA-256 of a token.
///
/// A token is 256 random bits, so a plain hash is enough, and comparing hashes gives nothing away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenHash(Digest);

impl TokenHash {
    /// Hashes a token's text.
    pub fn of(token: &str) -> Self {
        Self(Digest::of(token.as_bytes()))
    }
}

/// The record of a named token.
#[derive(Clone, Serialize, Deserialize)]
pub struct Token {
    /// What its holder may do.
    pub role: Role,
    /// When it was created, or last rotated.
    pub issued_at: Timestamp,
    /// When it stops being good, if it ever does.
    pub expires_at: Option<Timestamp>,
    hash: TokenHash,
    /// The token that it replaced, and until when that is still good.
    previous: Option<(TokenHash, Timestamp)>,
}

impl Token {
    fn accepts(&self, given: TokenHash, now: Timestamp) -> bool {
        let current = self.hash == given && self.expires_at.is_none_or(|end| end > now);
        current || self.previous.is_some_and(|(hash, until)| hash == given && until > now)
    }
}

type TokenMap = BTreeMap<TokenName, Token>;

/// The operators' named tokens, which are all in one record of the store.
pub struct Tokens {
    store: Store,
    clock: Clock,
    cache: Mutex<Cache>,
}

/// The tokens as they were last read.
#[derive(Default)]
struct Cache {
    tokens: Arc<TokenMap>,
    /// The stamp just before that read, if every host that could write then kept it up to date.
    stamp: Option<u64>,
}

fn tokens_key() -> Key {
    Key::new(Table::Meta).text("tokens")
}

/// The stamp is a number that changes with the tokens, so that a request need not read them all.
fn stamp_key() -> Key {
    Key::new(Table::Meta).text("tokens-stamp")
}

/// The prefix under which each host of a cluster shares the hash of its own token.
fn host_tokens_prefix() -> Key {
    Key::new(Table::Host).text("token")
}

fn unknown(name: &TokenName) -> ControlError {
    ControlError::NotFound(format!("token \"{name}\""))
}

impl Tokens {
    /// Nothing is read from `store` until a token is asked for.
    pub fn new(store: Store, clock: Clock) -> Self {
        Self { store, clock, cache: Mutex::default() }
    }

    /// All named tokens, including those that have expired.
    pub async fn all(&self) -> Result<Arc<TokenMap>, StoreError> {
        let stamp = self.stamp().await?;
        if stamp.is_some() {
            let cache = self.cache.lock();
            if cache.stamp == stamp {
                return Ok(cache.tokens.clone());
            }
        }

        let stored = self.store.get(&tokens_key()).await?;
        let tokens = Arc::new(stored.map(|stored| stored.value).unwrap_or_default());
        *self.cache.lock() = Cache { tokens: Arc::clone(&tokens), stamp };
        Ok(tokens)
    }

    /// Returns `None` while a host of release 1 may change the tokens, since such a host does not
    /// update the stamp.
    async fn stamp(&self) -> Result<Option<u64>, StoreError> {
        if self.store.format() < Format::Two {
            return Ok(None);
        }
        Ok(Some(self.store.get(&stamp_key()).await?.map_or(0, |stored| stored.value)))
    }

    /// The operator whose named token this is, if it is in date.
    pub async fn operator(&self, token: TokenHash) -> Result<Option<Operator>, StoreError> {
        Ok(self.find(&*self.all().await?, token))
    }

    /// Has the cluster's other hosts honour this host's own token, until the given time.
    pub async fn share_host_token(
        &self,
        host: &str,
        token: TokenHash,
        until: Timestamp,
    ) -> Result<(), StoreError> {
        self.store.put(host_tokens_prefix().text(host), &(token, until), Some(until)).await
    }

    /// Whether some host of the cluster has shared this token as its own.
    pub async fn is_host_token(&self, token: TokenHash) -> Result<bool, StoreError> {
        let all = self.store.all::<(TokenHash, Timestamp)>(&host_tokens_prefix()).await?;
        Ok(all.into_iter().any(|(shared, until)| shared == token && until > self.clock.now()))
    }

    /// Like [`Tokens::operator`], but from the last read, for when the store cannot be reached. The
    /// token may have been revoked since.
    pub fn last_known_operator(&self, token: TokenHash) -> Option<Operator> {
        let cache = self.cache.lock();
        self.find(&cache.tokens, token)
    }

    fn find(&self, all: &TokenMap, given: TokenHash) -> Option<Operator> {
        let now = self.clock.now();
        let (name, token) = all.iter().find(|(_, token)| token.accepts(given, now))?;
        Some(Operator { name: name.to_string(), role: token.role })
    }

    /// Adds a token. Returns its record and its text, which cannot be had again.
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
            if all.len() >= MAX_TOKENS {
                return Err(ControlError::Conflict(format!(
                    "there are {MAX_TOKENS} tokens already"
                )));
            }
            let (token, text) = self.issue(role, lifetime);
            all.insert(name.clone(), token.clone());
            Ok((token, text))
        })
        .await
    }

    /// Replaces a token with a new one of the same role and lifetime. The old one stays good for
    /// `overlap`. Returns the new record and text.
    pub async fn rotate(
        &self,
        name: &TokenName,
        overlap: Duration,
    ) -> Result<(Token, String), ControlError> {
        self.change(|all| {
            let old = all.get_mut(name).ok_or_else(|| unknown(name))?;
            let lifetime = old.expires_at.map(|end| end.since(old.issued_at));
            let (mut new, text) = self.issue(old.role, lifetime);
            let until = (new.issued_at + overlap).min(old.expires_at.unwrap_or(Timestamp::MAX));
            new.previous = (!overlap.is_zero()).then_some((old.hash, until));
            *old = new.clone();
            Ok((new, text))
        })
        .await
    }

    /// Deletes a token, together with any that it has replaced.
    pub async fn revoke(&self, name: &TokenName) -> Result<(), ControlError> {
        self.change(|all| all.remove(name).map(drop).ok_or_else(|| unknown(name))).await
    }

    fn issue(&self, role: Role, lifetime: Option<Duration>) -> (Token, String) {
        let text = format!("scef_{}", hex::encode(rand::random::<[u8; 32]>()));
        let issued_at = self.clock.now();
        let expires_at = lifetime.map(|lifetime| issued_at + lifetime);
        (Token { role, issued_at, expires_at, hash: TokenHash::of(&text), previous: None }, text)
    }

    /// Applies `edit` to the stored tokens, and starts again if another host has changed them first.
    async fn change<T>(
        &self,
        edit: impl Fn(&mut TokenMap) -> Result<T, ControlError>,
    ) -> Result<T, ControlError> {
        loop {
            let stored = self.store.get::<TokenMap>(&tokens_key()).await?;
            let expect = Expect::as_read(stored.as_ref());
            let mut all = stored.map(|stored| stored.value).unwrap_or_default();
            let value = edit(&mut all)?;

            let mut commit = Commit::default();
            commit.put(tokens_key(), expect, &all, None)?;
            commit.set(stamp_key(), Some(&rand::random::<u64>()))?;
            match self.store.commit(commit).await {
                Err(CommitError::Conflict) => {}
                outcome => return Ok(outcome.map(|()| value)?),
            }
        }
    }
}
