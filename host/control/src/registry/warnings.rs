//! What is allowed in settings and SLAs, but probably not meant. A warning refuses nothing.

use std::collections::HashMap;
use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName, excerpt};
use scef_core::time::Timestamp;
use scef_policy::tables::Tables;
use scef_policy::{LoadedPolicy, Rejection};

use super::{Registry, thresholds};
use crate::blocking::blocking;
use crate::partner::Partner;

/// No more partners are looked at once there are this many warnings.
const ENOUGH: usize = 100;

/// Something for the operator to look at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// Whose SLA it is about, if it is about one.
    pub partner: Option<PartnerId>,
    /// The policy that it comes from or is about, if there is one.
    pub policy: Option<PolicyName>,
    /// Where to look, such as `sla.limits[0].window`.
    pub path: String,
    /// What is doubtful there, and what to write instead.
    pub message: String,
}

impl From<Rejection> for Warning {
    fn from(Rejection { policy, path, message }: Rejection) -> Self {
        Self { partner: None, policy: Some(policy), path, message }
    }
}

// These are asked for after a change has been made, so they must not fail its request.
impl Registry {
    /// The warnings about these policies' settings.
    pub async fn settings_warnings(&self, policies: Vec<Arc<LoadedPolicy>>) -> Vec<Warning> {
        let tables = self.chain().tables().clone();
        let collect =
            move || policies.iter().flat_map(|policy| about_settings(policy, &tables)).collect();
        blocking(collect).await.unwrap_or_default()
    }

    /// The warnings about these partners' SLAs, from those of `policies` that cover each.
    pub async fn sla_warnings(
        &self,
        policies: Vec<Arc<LoadedPolicy>>,
        partners: Vec<Arc<Partner>>,
    ) -> Vec<Warning> {
        let now = self.clock.now();
        blocking(move || about_slas(&policies, &partners, now)).await.unwrap_or_default()
    }
}

fn about_settings(policy: &LoadedPolicy, tables: &Tables) -> Vec<Warning> {
    let missing = policy.needed_tables().into_iter().filter(|name| tables.get(name).is_none());
    let missing = missing.map(|name| Rejection {
        policy: policy.revision.name.clone(),
        path: "settings".to_owned(),
        message: format!(
            "there is no table {:?}, so lookups in it fail; make it with `scef table set`",
            excerpt(&name)
        ),
    });
    policy.warnings(None).into_iter().chain(missing).map(Warning::from).collect()
}

fn about_slas(
    policies: &[Arc<LoadedPolicy>],
    partners: &[Arc<Partner>],
    now: Timestamp,
) -> Vec<Warning> {
    // Many partners have the same SLA, about which each policy is asked once.
    let mut known = HashMap::new();
    let mut warnings = Vec::new();
    for partner in partners {
        if warnings.len() >= ENOUGH {
            break;
        }
        for policy in policies.iter().filter(|policy| policy.revision.spec.covers(&partner.id)) {
            let found = known
                .entry((Arc::as_ptr(policy), partner.sla.as_str()))
                .or_insert_with(|| policy.warnings(Some(&partner.sla)));
            let about_partner = |found: &Rejection| Warning {
                partner: Some(partner.id.clone()),
                ..Warning::from(found.clone())
            };
            warnings.extend(found.iter().map(about_partner));
        }
        warnings.extend(thresholds::unheard(policies, partner, now));
    }
    warnings
}
