//! The warning that a partner has thresholds, and no address for their alerts.

use std::sync::Arc;

use scef_core::meter::Meter;
use scef_core::policy::RequestContext;
use scef_core::time::Timestamp;
use scef_engine::new_request_id;
use scef_policy::{Chain, LoadedPolicy, Session};

use super::warnings::Warning;
use crate::partner::Partner;

/// The warning, if any of `policies` gives the partner a threshold that it would not be told of.
pub(super) fn unheard(
    policies: &[Arc<LoadedPolicy>],
    partner: &Partner,
    now: Timestamp,
) -> Option<Warning> {
    if partner.alerts.is_some() {
        return None;
    }
    let id = &partner.id;
    let chain = Arc::new(Chain::new(0, policies.to_vec(), None));
    let mut session = Session::new(chain, id.clone(), partner.sla.clone()).not_live();
    let limits =
        session.all_limits(&RequestContext::new(new_request_id(), now, id.clone()), None).ok()?;

    let has_threshold = |tier: &Meter| !tier.warn_at.is_empty();
    limits.iter().any(|(limit, _)| limit.tiers().any(has_threshold)).then(|| Warning {
        partner: Some(id.clone()),
        policy: None,
        path: "alerts".to_owned(),
        message: format!(
            "a limit has thresholds, and there is no address for their alerts; set one with \
             `scef partner set {id} --alerts URL`"
        ),
    })
}
