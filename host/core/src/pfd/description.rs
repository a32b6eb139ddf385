//! Packet Flow Descriptions (TS 23.682 clause 5.14.2), and what a partner may want done to them.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Application;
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
    /// What they count for against a partner's limit, in bytes.
    /// About how many bytes they take.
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

/// `None` leaves a member as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PfdPatch {
    /// Where it is in the request.
    pub at: Pointer,
    pub flow_descriptions: Option<Vec<String>>,
    pub urls: Option<Vec<String>>,
    pub domain_names: Option<Vec<String>>,
    pub domain_name_protocol: Option<Option<String>>,
}

/// PFDs, and the Allowed Delay.
type Desired = (Vec<Pfd>, Option<Duration>);

/// The PFD operation for one application.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ApplicationChange {
    /// With `merge`, it is laid over what the application has; otherwise it is all there is.
    /// A PFD of `None` is removed.
    Set {
        /// Where it is in the request.
        at: Pointer,
        pfds: BTreeMap<String, Option<PfdPatch>>,
        allowed_delay: Option<Option<Duration>>,
        merge: bool,
    },
    Remove,
}

impl ApplicationChange {
    /// What it leaves; `None` if it removes the application.
    pub(super) fn applied(&self, before: Option<&Application>) -> Result<Option<Desired>, Refusal> {
        let Self::Set { at, pfds: patches, allowed_delay, merge } = self else { return Ok(None) };
        let before = before.filter(|_| *merge);
        let kept = before.into_iter().flat_map(|application| application.pfds.iter());
        let mut pfds: BTreeMap<_, _> = kept.map(|pfd| (pfd.id.clone(), pfd.clone())).collect();
        for (id, patch) in patches {
            let old = pfds.remove(id).unwrap_or_default();
            if let Some(patch) = patch {
                pfds.insert(id.clone(), patch.clone().over(id, old)?);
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
    fn over(self, id: &str, old: Pfd) -> Result<Pfd, Refusal> {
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
