//! What the SCEF and the PFDF say to each other, and what a partner is told of it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Pfd;

/// Step 3: one application's part of a request to the PFDF.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    /// The PFDF's id for the application.
    pub application: String,
    /// The time within which the change is to be deployed.
    pub allowed_delay: Option<Duration>,
    /// The change.
    pub content: Content,
}

/// What an [`Order`] does to an application's PFDs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// Replaces all of the PFDs.
    Full(Vec<Pfd>),
    /// Changes some of the PFDs.
    Partial {
        /// The PFDs to add or replace.
        changed: Vec<Pfd>,
        /// The ids of the PFDs to remove.
        removed: Vec<String>,
    },
    /// Removes the application.
    Remove,
}

/// Step 5: the PFDF's answer. The applications that no report names were provisioned.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Provisioned {
    /// The applications that failed, or that will be deployed late.
    pub reports: Vec<Report>,
    /// Whether the answer's status said failure, so that the applications without a report may not
    /// have been provisioned either.
    pub uncertain: bool,
}

/// A failure that concerns one or more applications.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// The applications' ids: internal ones from the PFDF, and external ones for a partner.
    pub applications: Vec<String>,
    /// What went wrong.
    pub code: FailureCode,
    /// The time that deployment needs, if the allowed delay was too short.
    pub caching_time: Option<Duration>,
    /// Where the PFDs are not enforced.
    pub area: BTreeMap<AreaKind, Vec<String>>,
}

impl Report {
    /// A report on one application, with no details.
    pub fn new(application: &str, code: FailureCode) -> Self {
        Self {
            applications: vec![application.to_owned()],
            code,
            caching_time: None,
            area: BTreeMap::new(),
        }
    }
}

/// Why an application's PFDs were not provisioned or deployed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureCode {
    /// The PFDF failed, or did not answer.
    Malfunction,
    /// There is no room to store the PFDs.
    ResourceLimitation,
    /// The allowed delay is too short.
    ShortDelay,
    /// The application's id is already in use.
    Duplicated,
    /// The PFDs are provisioned, but are not enforced everywhere.
    PartialFailure,
    /// Any other reason, such as a policy's refusal.
    Other,
}

/// The kinds of id that describe where PFDs are not enforced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AreaKind {
    /// Cell ids.
    Cell,
    /// Ids of eNodeBs.
    Enodeb,
    /// Routing area ids.
    RoutingArea,
    /// Tracking area ids.
    TrackingArea,
}
