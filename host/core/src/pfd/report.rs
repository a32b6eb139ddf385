//! What the SCEF and the PFDF say to each other, and what a partner is told of it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Pfd;

/// Step 3: one application's part of a request to the PFDF.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    /// The PFDF's name for it.
    pub application: String,
    pub allowed_delay: Option<Duration>,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Full(Vec<Pfd>),
    Partial { changed: Vec<Pfd>, removed: Vec<String> },
    Remove,
}

/// Step 5: the PFDF's answer. The applications that no report names were provisioned.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Provisioned {
    pub reports: Vec<Report>,
    /// The answer's status said failure, so what it implies of the other applications is not sure.
    pub uncertain: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub applications: Vec<String>,
    pub code: FailureCode,
    pub caching_time: Option<Duration>,
    /// Where the PFDs are not enforced.
    pub area: BTreeMap<AreaKind, Vec<String>>,
}

impl Report {
    pub fn new(application: &str, code: FailureCode) -> Self {
        Self {
            applications: vec![application.to_owned()],
            code,
            caching_time: None,
            area: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureCode {
    Malfunction,
    ResourceLimitation,
    ShortDelay,
    Duplicated,
    PartialFailure,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AreaKind {
    Cell,
    Enodeb,
    RoutingArea,
    TrackingArea,
}
