//! What the operator says about a policy.

use std::collections::BTreeSet;

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::prepared::Recipe;
use crate::{Digest, Document, Limits};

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
    /// The limits count too: whether a call fails must not depend on what an earlier revision left.
    pub(crate) fn recipe(&self) -> Recipe {
        let Self { module, settings, limits, .. } = self;
        Recipe(Digest::of(format!("{module} {limits:?} {}", settings.as_str()).as_bytes()).into())
    }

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
