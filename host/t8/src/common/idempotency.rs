//! The `Idempotency-Key` header, which lets a partner repeat a POST that got no answer.

use axum::extract::{FromRequest, Request};
use http::{HeaderName, Method};
use scef_core::receipt::IdempotencyKey;
use scef_engine::{EarlierRequest, Error};
use scef_web::{Problem, body};
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::common::call::Call;
use crate::common::members;

const HEADER: HeaderName = HeaderName::from_static("idempotency-key");
const LONGEST: usize = 255;

/// A JSON body and, for a POST, its key.
pub(crate) struct Keyed<T>(pub T, pub Option<Key>);

pub(crate) struct Key {
    text: Vec<u8>,
    content: u128,
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Keyed<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let mut given = request.headers().get_all(HEADER).iter();
        let text = given.next().filter(|_| request.method() == Method::POST);
        // The IETF's draft puts it in quotes, and most clients do not.
        let text = text.map(|text| text.to_str().unwrap_or_default().trim_matches('"').to_owned());
        if text
            .as_ref()
            .is_some_and(|it| !(1..=LONGEST).contains(&it.len()) || given.next().is_some())
        {
            let detail =
                format!("Idempotency-Key must come once, with 1 to {LONGEST} ASCII characters");
            return Err(Problem::malformed(&detail).about("Idempotency-Key", detail));
        }
        let key = text.map(|text| (text, request.uri().path().to_owned()));
        let bytes = body::read_json(request).await?;
        let value = members::parse(&bytes)?;
        let key = key.map(|(text, path)| {
            // A client may well write the same members in another order.
            let members = body::parse::<serde_json::Value>(&bytes)?.to_string();
            Ok::<_, Problem>(Key { text: text.into(), content: hash(&path, members.as_bytes()) })
        });
        Ok(Self(value, key.transpose()?))
    }
}

fn hash(first: &str, second: &[u8]) -> u128 {
    let digest =
        Sha256::new().chain_update(first).chain_update([0]).chain_update(second).finalize();
    digest.into_iter().take(16).fold(0, |sum, octet| sum << 8 | u128::from(octet))
}

impl<A> Call<A> {
    /// Puts the request under its key. Returns the earlier one that it repeats, if it does.
    pub(crate) async fn repeats(
        &mut self,
        key: Option<Key>,
    ) -> Result<Option<EarlierRequest>, Error> {
        self.caller.key = key.map(|Key { text, content }| IdempotencyKey {
            name: hash(self.caller.partner.as_str(), &text),
            content,
        });
        self.engine().earlier_request(&self.caller).await
    }
}
