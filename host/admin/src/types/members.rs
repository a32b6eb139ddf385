//! Wrappers for members that a client and a host of different releases may read differently.

use scef_web::Problem;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

/// A member of a request that a client may pass on as its user wrote it, for the host to check.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Input<T> {
    /// A checked value. Deserializing always gives this variant.
    Parsed(T),
    /// JSON that nobody has checked yet.
    Raw(Value),
}

impl<T> Input<T> {
    /// Wraps a user's JSON or text without checking it.
    pub fn raw(value: impl Into<Value>) -> Self {
        Self::Raw(value.into())
    }
}

impl<T: DeserializeOwned> Input<T> {
    pub(crate) fn parse(self) -> Result<T, Problem> {
        match self {
            Self::Parsed(value) => Ok(value),
            Self::Raw(json) => T::deserialize(json).map_err(Problem::malformed),
        }
    }
}

impl<T: Default> Default for Input<T> {
    fn default() -> Self {
        Self::Parsed(T::default())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Input<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(Self::Parsed)
    }
}

/// An enumeration in an answer, to which a newer host may have added values.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Open<T> {
    /// A value that this release knows.
    Known(T),
    /// Any other value, as the host wrote it.
    Unknown(String),
}

/// A policy's question or answer, kept as JSON because each release may add kinds and members.
///
/// It is a word, or an object whose only member names the kind.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tagged(Box<RawValue>);

impl Tagged {
    pub(super) fn new(value: &impl Serialize) -> Self {
        Self(serde_json::value::to_raw_value(value).unwrap_or_default())
    }

    /// Returns the kind and its content, unless this is only a word.
    pub fn split(&self) -> Option<(String, Value)> {
        let members: Map<String, Value> = serde_json::from_str(self.0.get()).ok()?;
        members.into_iter().next()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::types::{Host, Operator, Role};

    #[test]
    fn an_answer_from_a_newer_host_keeps_a_value_that_is_not_known() {
        let answer = json!({"name": "ann", "role": "support", "team": "care"});
        let operator = Operator::deserialize(answer).unwrap();
        assert_eq!(operator.role, Open::Unknown("support".to_owned()));

        let operator = Operator::deserialize(json!({"name": "ann", "role": "admin"})).unwrap();
        assert_eq!(operator.role, Open::Known(Role::Admin));
    }

    #[test]
    fn a_host_of_release_1_is_listed_without_formats() {
        let answer = json!({
            "id": "1f", "name": "a.example", "version": "1.0.0", "chain_version": 1,
            "policies": [], "candidate": null, "partner_count": 0, "links": [],
        });
        let host = Host::deserialize(answer).unwrap();
        assert_eq!((host.format, host.store_format), (None, None));
    }

    #[test]
    fn a_question_of_a_new_kind_can_be_read() {
        let question = Tagged::deserialize(json!({"monitoring": {"event": "roaming"}})).unwrap();
        assert_eq!(question.split(), Some(("monitoring".to_owned(), json!({"event": "roaming"}))));
    }
}
