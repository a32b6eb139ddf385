//! Packet Flow Descriptions (TS 23.682 clause 5.14.2), and what a partner may want done to them.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::pointer::Pointer;
use crate::policy::pfd::Pfd;
use crate::refusal::Refusal;

/// An application's PFDs. Copying them, comparing a copy and asking their size take no time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Arc<Vec<Pfd>>", into = "Arc<Vec<Pfd>>")]
pub struct Pfds {
    all: Arc<Vec<Pfd>>,
    size: usize,
}

impl Pfds {
    /// Roughly how many bytes the PFDs take, which is what counts against a partner's limit.
    pub fn size(&self) -> usize {
        self.size
    }
}

impl From<Arc<Vec<Pfd>>> for Pfds {
    fn from(all: Arc<Vec<Pfd>>) -> Self {
        Self { size: all.iter().map(Pfd::size).sum(), all }
    }
}

impl From<Pfds> for Arc<Vec<Pfd>> {
    fn from(pfds: Pfds) -> Self {
        pfds.all
    }
}

impl Deref for Pfds {
    type Target = [Pfd];

    fn deref(&self) -> &[Pfd] {
        &self.all
    }
}

/// A change to one PFD. `None` leaves a member as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PfdPatch {
    /// Where it is in the request.
    pub at: Pointer,
    /// The new `flowDescriptions`.
    pub flow_descriptions: Option<Vec<String>>,
    /// The new `urls`.
    pub urls: Option<Vec<String>>,
    /// The new `domainNames`.
    pub domain_names: Option<Vec<String>>,
    /// The new `dnProtocol`, which `Some(None)` removes.
    pub domain_name_protocol: Option<Option<String>>,
}

/// One application's PFDs, as the PFDF has stored them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Application {
    /// The PFDF's name for the application, which the partner never sees.
    pub internal_id: String,
    /// The PFDs.
    pub pfds: Pfds,
    /// The time within which the partner wanted them deployed.
    pub allowed_delay: Option<Duration>,
    /// How long the PFDF needs to deploy the PFDs, if that is longer than the allowed delay.
    pub caching_time: Option<Duration>,
}

/// The PFDs and the Allowed Delay that a change leaves an application with.
pub(super) type Desired = (Vec<Pfd>, Option<Duration>);

/// The PFD operation for one application.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ApplicationChange {
    /// Creates or changes the application.
    Set {
        /// Where it is in the request.
        at: Pointer,
        /// The changes by PFD id. `None` removes a PFD.
        pfds: BTreeMap<String, Option<PfdPatch>>,
        /// The new `allowedDelay`, if the request has that member.
        allowed_delay: Option<Option<Duration>>,
        /// Whether the change is merged into what the application has, and does not replace it.
        merge: bool,
    },
    /// Removes the application.
    Remove,
}

impl ApplicationChange {
    /// Whether the change is merged into what the application has.
    pub(super) fn is_merge(&self) -> bool {
        matches!(self, Self::Set { merge: true, .. })
    }

    /// What the change leaves of the application, or `None` if it removes it.
    pub(super) fn applied(&self, before: Option<&Application>) -> Result<Option<Desired>, Refusal> {
        let Self::Set { at, pfds: patches, allowed_delay, merge } = self else { return Ok(None) };
        let before = before.filter(|_| *merge);
        let kept = before.into_iter().flat_map(|application| application.pfds.iter());
        let mut pfds: BTreeMap<_, _> = kept.map(|pfd| (pfd.id.clone(), pfd.clone())).collect();
        for (id, patch) in patches {
            let old = pfds.remove(id).unwrap_or_default();
            if let Some(patch) = patch {
                pfds.insert(id.clone(), patch.clone().apply_to(id, old)?);
            }
        }
        if pfds.is_empty() {
            let reason = "an application needs at least one; delete it to remove them all";
            return Err(Refusal::InvalidAt { at: at.member("pfds"), reason });
        }
        let allowed_delay =
            allowed_delay.unwrap_or(before.and_then(|application| application.allowed_delay));
        Ok(Some((pfds.into_values().collect(), allowed_delay)))
    }
}

impl PfdPatch {
    /// The patched PFD, if TS 29.122 clause 5.11.2.1.4 allows it.
    fn apply_to(self, id: &str, old: Pfd) -> Result<Pfd, Refusal> {
        let pfd = Pfd {
            id: id.to_owned(),
            flow_descriptions: self.flow_descriptions.unwrap_or(old.flow_descriptions),
            urls: self.urls.unwrap_or(old.urls),
            domain_names: self.domain_names.unwrap_or(old.domain_names),
            domain_name_protocol: self.domain_name_protocol.unwrap_or(old.domain_name_protocol),
        };
        if pfd.filters().next().is_none() {
            let reason = "a PFD needs flowDescriptions, urls or domainNames";
            return Err(Refusal::InvalidAt { at: self.at, reason });
        }
        if pfd.domain_name_protocol.is_some() && pfd.domain_names.is_empty() {
            let reason = "a PFD may have this only with domainNames";
            return Err(Refusal::InvalidAt { at: self.at.member("dnProtocol"), reason });
        }
        Ok(pfd)
    }
}
