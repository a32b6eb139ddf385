//! A policy's revisions: which module runs, with what settings, and for whom.

use std::collections::BTreeSet;

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::prepared::PreparedKey;
use crate::{Digest, Document, Limits};

/// One version of a named policy. It never changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revision {
    /// The policy's name, which all of its revisions share.
    pub name: PolicyName,
    /// Identifies this revision among the policy's. Later revisions have higher numbers.
    pub number: u64,
    /// The revision that this one replaced, to which a rollback returns.
    pub previous: Option<u64>,
    /// When the revision was made.
    pub created_at: Timestamp,
    /// What the operator asked for.
    pub spec: Spec,
}

/// The part of a revision that the operator chooses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spec {
    /// The module to run.
    pub module: Digest,
    /// The settings that the module is given.
    pub settings: Document,
    /// The partners that the policy applies to. `None` means all of them.
    pub partners: Option<BTreeSet<PartnerId>>,
    /// What happens to a request when the policy fails.
    pub on_error: OnError,
    /// Whether instances are kept between one partner's requests.
    pub reuse: bool,
    /// What each call may use.
    pub limits: Limits,
}

impl Spec {
    /// The key of the bytes that this module prepares from an SLA.
    ///
    /// It covers the limits too, because whether a call fails must not depend on what an earlier
    /// revision left in the cache.
    pub(crate) fn prepared_key(&self) -> PreparedKey {
        let Self { module, settings, limits, .. } = self;
        let inputs = format!("{module} {limits:?} {}", settings.as_str());
        PreparedKey::new(Digest::of(inputs.as_bytes()))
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

    /// Whether the policy applies to `partner`.
    pub fn covers(&self, partner: &PartnerId) -> bool {
        self.partners.as_ref().is_none_or(|partners| partners.contains(partner))
    }
}

/// What a policy's fault means for the request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    /// Refuse the request.
    #[default]
    Deny,
    /// Go on as if the policy were not in the chain.
    Skip,
}
