//! The `Idempotency-Key` header, which lets a partner repeat a POST that got no answer.

use axum::extract::{FromRequest, Request};
use http::{HeaderMap, HeaderName, Method};
use scef_core::id::ResourceId;
use scef_core::receipt::IdempotencyKey;
use scef_engine::{EarlierRequest, Error};
use scef_web::{Problem, body};
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::common::call::Call;
use crate::common::members;

const HEADER: HeaderName = HeaderName::from_static("idempotency-key");
const MAX_KEY_LENGTH: usize = 255;

/// A JSON body and, for a POST that has the header, its idempotency key.
pub(crate) struct IdempotentBody<T>(pub T, pub Option<RequestKey>);

/// An idempotency key as the request gave it, before it is tied to a partner.
pub(crate) struct RequestKey {
    text: String,
    /// A hash of the path and the body, which shows whether a repeat is the same request.
    content: u128,
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for IdempotentBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let is_post = request.method() == Method::POST;
        let text = if is_post { idempotency_key(request.headers())? } else { None };
        let text_and_path = text.map(|text| (text, request.uri().path().to_owned()));
        let bytes = body::read_json(request).await?;
        let value = members::parse(&bytes)?;
        let key = text_and_path.map(|(text, path)| RequestKey::new(text, &path, &bytes));
        Ok(Self(value, key.transpose()?))
    }
}

impl RequestKey {
    fn new(text: String, path: &str, json: &[u8]) -> Result<Self, Problem> {
        // The body is written out again, because a client may repeat its members in another order.
        let canonical = body::parse::<serde_json::Value>(json)?.to_string();
        Ok(Self { text, content: hash(path, canonical.as_bytes()) })
    }
}

/// The value of the `Idempotency-Key` header, if there is one.
pub fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>, Problem> {
    let mut values = headers.get_all(HEADER).iter();
    let Some(value) = values.next() else { return Ok(None) };

    // The IETF's draft puts the key in quotes, and most clients do not.
    let text = value.to_str().unwrap_or_default().trim_matches('"');
    if !(1..=MAX_KEY_LENGTH).contains(&text.len()) || values.next().is_some() {
        let detail =
            format!("Idempotency-Key must come once, with 1 to {MAX_KEY_LENGTH} ASCII characters");
        return Err(Problem::malformed(&detail).about("Idempotency-Key", detail));
    }
    Ok(Some(text.to_owned()))
}

/// The first 128 bits of the SHA-256 of both parts, with a zero byte between them.
fn hash(first: &str, second: &[u8]) -> u128 {
    let digest =
        Sha256::new().chain_update(first).chain_update([0]).chain_update(second).finalize();
    digest.into_iter().take(16).fold(0, |sum, octet| sum << 8 | u128::from(octet))
}

impl<A> Call<A> {
    /// Gives the caller its idempotency key. Returns the earlier request with that key, if any.
    pub(crate) async fn find_earlier(
        &mut self,
        key: Option<RequestKey>,
    ) -> Result<Option<EarlierRequest>, Error> {
        self.caller.key = key.map(|RequestKey { text, content }| IdempotencyKey {
            name: hash(self.caller.partner.as_str(), text.as_bytes()),
            content,
        });
        self.engine().earlier_request(&self.caller).await
    }

    /// The id of the resource that a POST creates. It comes from the first request with the key.
    pub(crate) fn created_id(&self, earlier: Option<&EarlierRequest>) -> ResourceId {
        earlier.map_or(self.caller.request, |earlier| earlier.request).into()
    }
}
