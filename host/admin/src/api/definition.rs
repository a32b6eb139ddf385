//! Turning a request's definition of a policy into the specification of a revision.

use std::collections::BTreeSet;

use scef_control::Registry;
use scef_core::identity::PolicyName;
use scef_policy::Spec;
use scef_web::Problem;

use super::error::problem;
use crate::types::Definition;

/// Checks the definition of the policy `name`, and finds its module.
///
/// This may have to compile the module, so the caller should have no draft open.
pub(super) async fn to_spec(
    definition: Definition,
    name: &PolicyName,
    registry: &Registry,
) -> Result<Spec, Problem> {
    if definition.name.is_some_and(|given| given != *name) {
        return Err(Problem::invalid("name", format!("must be \"{name}\", or be left out")));
    }
    if definition.partners.as_ref().is_some_and(BTreeSet::is_empty) {
        let reason = "is empty; leave it out for all partners, or remove the policy";
        return Err(Problem::invalid("partners", reason));
    }

    let module = registry.resolve_module(&definition.module).await.map_err(problem)?;
    Ok(Spec {
        module: module.digest,
        settings: definition.settings.parse()?,
        partners: definition.partners,
        on_error: definition.on_error.into(),
        reuse: definition.reuse,
        limits: definition.limits.parse()?.into(),
    })
}
