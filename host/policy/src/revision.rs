//! What the operator says about a policy.

use std::collections::BTreeSet;
use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::{Digest, Limits};

/// One version of a named policy. It never changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revision {
    pub name: PolicyName,
    pub number: u64,
    /// The revision that it replaced, which is where a rollback leads.
    pub previous: Option<u64>,
    pub created_at: Timestamp,
    pub spec: Spec,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spec {
    pub module: Digest,
    pub settings: Document,
    /// Without a list, the policy is for every partner.
    pub partners: Option<BTreeSet<PartnerId>>,
    pub on_error: OnError,
    /// Keep instances between one partner's requests.
    pub reuse: bool,
    pub limits: Limits,
}

impl Spec {
    /// A module with no settings, for every partner, under the default limits.
    pub fn new(module: Digest) -> Self {
        Self {
            module,
            settings: Document::default(),
            partners: None,
            on_error: OnError::Deny,
            reuse: false,
            limits: Limits::default(),
        }
    }

    pub fn covers(&self, partner: &PartnerId) -> bool {
        self.partners.as_ref().is_none_or(|partners| partners.contains(partner))
    }
}

/// What a policy's fault means for the request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    #[default]
    Deny,
    /// Go on as if the policy were not in the chain.
    Skip,
}

/// A JSON object that the host passes to plugins without interpreting it: settings, or an SLA.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Document(Arc<str>);

impl Document {
    /// It is copied into an instance on every call.
    pub const MAX_BYTES: usize = 256 << 10;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for Document {
    fn default() -> Self {
        Self("{}".into())
    }
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let scef_lenient::Tree(tree) = Deserialize::deserialize(from)?;
        if !tree.is_object() {
            return Err(de::Error::custom("must be an object"));
        }
        let text = tree.to_string();
        if text.len() > Self::MAX_BYTES {
            return Err(de::Error::custom(format_args!("is over {} bytes", Self::MAX_BYTES)));
        }
        Ok(Self(text.into()))
    }
}

impl Serialize for Document {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let value: serde_json::Value = serde_json::from_str(&self.0).map_err(ser::Error::custom)?;
        value.serialize(to)
    }
}
