//! Which warnings go with which answer.

use std::sync::Arc;

use scef_control::{Partner, Registry};
use scef_policy::{Chain, LoadedPolicy};

use crate::types::{Warned, Warning};

/// Adds the warnings about a partner's SLA.
pub(super) async fn of_partner<T>(
    registry: &Registry,
    partner: Arc<Partner>,
    answer: T,
) -> Warned<T> {
    let policies = registry.chain().policies.clone();
    attach(answer, registry.sla_warnings(policies, vec![partner]).await)
}

/// Adds the warnings about a policy's settings.
pub(super) async fn of_settings<T>(
    registry: &Registry,
    policy: Arc<LoadedPolicy>,
    answer: T,
) -> Warned<T> {
    attach(answer, registry.settings_warnings(vec![policy]).await)
}

/// Adds the warnings about a new revision's settings, and those that it has about any partner's SLA.
pub(super) async fn of_revision<T>(
    registry: &Registry,
    policy: Option<Arc<LoadedPolicy>>,
    answer: T,
) -> Warned<T> {
    let policies = Vec::from_iter(policy);
    let mut warnings = registry.settings_warnings(policies.clone()).await;
    warnings.extend(registry.sla_warnings(policies, registry.partners()).await);
    attach(answer, warnings)
}

/// Adds the warnings about a whole chain's settings, and about these partners' SLAs under it.
pub(super) async fn of_chain<T>(
    registry: &Registry,
    chain: &Chain,
    partners: Vec<Arc<Partner>>,
    answer: T,
) -> Warned<T> {
    let mut warnings = registry.settings_warnings(chain.policies.clone()).await;
    warnings.extend(registry.sla_warnings(chain.policies.clone(), partners).await);
    attach(answer, warnings)
}

fn attach<T>(answer: T, warnings: Vec<scef_control::Warning>) -> Warned<T> {
    Warned { answer, warnings: warnings.into_iter().map(Warning::from).collect() }
}
