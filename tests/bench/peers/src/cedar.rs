//! Cedar answers only allow or deny. So each limit is a policy, and the policies that determined
//! an answer name its meters. The set holds only this partner's, as Cedar's docs advise.

use std::collections::HashMap;

use anyhow::Result;
use cedar_policy::{
    Authorizer, Context, Decision, Entities, EntityUid, Policy, PolicyId, PolicySet,
    RestrictedExpression,
};
use scef_core::identity::UserId;
use scef_core::policy::Direction;

use crate::cases::{Request, Verdict};
use crate::sla::Sla;

pub fn evaluator(sla: &Sla) -> Result<impl Fn(&Request) -> Verdict> {
    let covers = |pattern: &String| {
        let kind = if pattern.contains('@') { "external" } else { "msisdn" };
        format!("(context has {kind} && context.{kind} like {pattern:?})")
    };
    let covered = sla.devices.iter().map(covers).collect::<Vec<_>>().join(" || ");
    let apis = sla.apis.iter().map(|api| format!("Api::{api:?}")).collect::<Vec<_>>().join(", ");
    // One policy, since permits would each have to repeat its conditions.
    let rule = format!(
        "forbid (principal, action, resource) unless {{ resource in [{apis}] && ({covered}) }};"
    );
    let mut policies = PolicySet::new();
    let mut meters = HashMap::new();
    policies.add(Policy::parse(Some(PolicyId::new("covered")), rule)?)?;
    for (number, limit) in sla.limits.iter().enumerate() {
        let id = PolicyId::new(number.to_string());
        let text =
            format!("permit (principal, action == Action::{:?}, resource);", limit.direction);
        policies.add(Policy::parse(Some(id.clone()), text)?)?;
        meters.insert(id, limit.meter());
    }

    let partner: EntityUid = r#"Partner::"acme""#.parse()?;
    let api: EntityUid = r#"Api::"nidd""#.parse()?;
    let downlink: EntityUid = r#"Action::"downlink""#.parse()?;
    let uplink: EntityUid = r#"Action::"uplink""#.parse()?;
    let authorizer = Authorizer::new();
    let entities = Entities::empty();
    Ok(move |Request { device, direction }: &Request| {
        let kind = if matches!(device, UserId::Msisdn(_)) { "msisdn" } else { "external" };
        let context = Context::from_pairs([(
            kind.to_owned(),
            RestrictedExpression::new_string(device.as_str().to_owned()),
        )]);
        let action = if *direction == Direction::Uplink { &uplink } else { &downlink };
        let request = cedar_policy::Request::new(
            partner.clone(),
            action.clone(),
            api.clone(),
            context.ok()?,
            None,
        );
        let response = authorizer.is_authorized(&request.ok()?, &policies, &entities);
        let named = response.diagnostics().reason().filter_map(|id| meters.get(id).cloned());
        (response.decision() == Decision::Allow).then(|| named.collect())
    })
}
