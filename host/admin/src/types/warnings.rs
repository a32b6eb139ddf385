//! Warnings, which any answer about partners or policies may have.

use std::fmt;

use scef_core::identity::{PartnerId, PolicyName};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schema;

/// An answer, and any warnings that go with it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Warned<T> {
    /// The answer itself.
    #[serde(flatten)]
    pub answer: T,
    /// What is allowed but probably not meant. It is absent if there is nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

/// Something that is allowed but probably not meant.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Warning {
    /// Whose SLA it is about, if it is about one.
    #[schema(required, value_type = Option<schema::Name>)]
    pub partner: Option<PartnerId>,
    /// The policy that it comes from or is about, if there is one.
    #[schema(required, value_type = Option<schema::Name>)]
    pub policy: Option<PolicyName>,
    /// Where to look, such as `sla.limits[0].window`.
    pub path: String,
    /// What is doubtful there.
    pub message: String,
}

impl From<scef_control::Warning> for Warning {
    fn from(warning: scef_control::Warning) -> Self {
        let scef_control::Warning { partner, policy, path, message } = warning;
        Self { partner, policy, path, message }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(partner) = &self.partner {
            write!(f, "partner \"{partner}\": ")?;
        }
        write!(f, "{}: {}", self.path, self.message)?;
        self.policy.iter().try_for_each(|policy| write!(f, " (policy \"{policy}\")"))
    }
}
