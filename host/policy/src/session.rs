//! Asking each policy of a chain in turn, and how their answers combine.

use std::sync::Arc;

use scef_core::cp::CpSet;
use scef_core::identity::{PartnerId, PolicyName, UserId};
use scef_core::meter::Meter;
use scef_core::policy::{
    Case, Handling, Operation, PfdChange, PfdRuling, Procedure, Stalled, Terms, Traffic,
};
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::bindings::log::Level;
use crate::from_wit::{self, Checked};
use crate::instance::{Failure, Instance};
use crate::limits::SESSION_INSTANCES;
use crate::loaded::Tenant;
use crate::module::Export;
use crate::to_wit::Context;
use crate::{Budget, Chain, Document, LoadedPolicy, OnError, Revision, to_wit};

/// One partner's questions to one chain, within one step. Each policy that is needed gets a fresh
/// instance, which the session's calls share. The methods mean what [`Policy`]'s do.
///
/// [`Policy`]: scef_core::policy::Policy
pub struct Session {
    chain: Arc<Chain>,
    sla: Document,
    guests: Guests,
}

/// One policy's part in a decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    pub policy: PolicyName,
    pub revision: u64,
    pub fuel: u64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub log: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
}

/// A session's instances, which go back to their policies when it ends.
struct Guests {
    tenant: Tenant,
    instances: Vec<(Arc<LoadedPolicy>, Instance)>,
    calls: Vec<Call>,
    budget: Option<Budget>,
}

impl Drop for Guests {
    fn drop(&mut self) {
        for (link, instance) in self.instances.drain(..) {
            link.release(self.tenant.clone(), instance);
        }
    }
}

impl Session {
    pub fn new(chain: Arc<Chain>, partner: PartnerId, sla: Document) -> Self {
        Self {
            chain,
            sla,
            guests: Guests {
                tenant: Tenant { partner, live: true },
                instances: Vec::new(),
                calls: Vec::new(),
                budget: None,
            },
        }
    }

    /// For questions that are not live traffic's: nothing goes to the host's log or metrics.
    pub fn not_live(mut self) -> Self {
        self.guests.tenant.live = false;
        self
    }

    /// A question that goes over `budget` fails with [`Refusal::Overloaded`], whatever `on_error`
    /// says. No question fails so for any other reason.
    pub fn with_budget(mut self, budget: Option<Budget>) -> Self {
        self.guests.budget = budget;
        self
    }

    /// The calls that have been made since this was last asked.
    pub fn take_calls(&mut self) -> Vec<Call> {
        std::mem::take(&mut self.guests.calls)
    }

    pub fn authorize(&mut self, case: &Case, operation: Operation<'_>) -> Result<(), Refusal> {
        let mut anyone = false;
        for link in self.chain.covering(&case.partner) {
            let denial = self.guests.ask(
                (link, &link.module.exports.authorize, case, &self.sla),
                |context| (context, to_wit::request(operation)),
                |answer| answer.err().map(from_wit::reason).transpose(),
            )?;
            anyone |= denial.is_some();
            if let Some(reason) = denial.flatten() {
                return Err(Refusal::Denied { reason });
            }
        }
        let nobody = || Refusal::Denied { reason: "no policy authorizes this partner".to_owned() };
        anyone.then_some(()).ok_or_else(nobody)
    }

    pub fn nidd_duration(
        &mut self,
        case: &Case,
        device: &UserId,
        mut end: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        for link in self.chain.covering(&case.partner) {
            let granted = self.guests.ask(
                (link, &link.module.exports.duration, case, &self.sla),
                |context| (context, to_wit::device(device), to_wit::expiry(end)),
                |answer| from_wit::expiry(answer, end, case.now),
            )?;
            end = granted.unwrap_or(end);
        }
        Ok(end)
    }

    pub fn meters(&mut self, case: &Case, packet: Traffic<'_>) -> Result<Vec<Meter>, Refusal> {
        let mut meters = Vec::new();
        for link in self.chain.covering(&case.partner) {
            let declared = self.guests.ask(
                (link, &link.module.exports.meters, case, &self.sla),
                |context| (context, to_wit::packet(packet)),
                from_wit::meters,
            )?;
            meters.extend(declared.into_iter().flatten());
        }
        Ok(meters)
    }

    pub fn terms(&mut self, case: &Case, device: &UserId) -> Result<Terms, Refusal> {
        let mut terms = Terms::default();
        for link in self.chain.covering(&case.partner) {
            let amended = self.guests.ask(
                (link, &link.module.exports.terms, case, &self.sla),
                |context| (context, to_wit::device(device)),
                |answer| from_wit::terms(answer, terms),
            )?;
            terms = amended.unwrap_or(terms);
        }
        Ok(terms)
    }

    pub fn delivery(&mut self, case: &Case, downlink: Stalled<'_>) -> Result<Handling, Refusal> {
        let mut handling = Handling::Refuse;
        for link in self.chain.covering(&case.partner) {
            let answer = self.guests.ask(
                (link, &link.module.exports.delivery, case, &self.sla),
                |context| (context, to_wit::downlink(downlink)),
                |answer| from_wit::handling(answer, downlink.obstacle),
            )?;
            match answer.flatten() {
                Some(Handling::Refuse) => return Ok(Handling::Refuse),
                answer => handling = answer.unwrap_or(handling),
            }
        }
        Ok(handling)
    }

    pub fn pfd(&mut self, case: &Case, change: PfdChange<'_>) -> Result<PfdRuling, Refusal> {
        let mut ruling =
            PfdRuling::Refuse { reason: "no policy knows this application".to_owned() };
        for link in self.chain.covering(&case.partner) {
            let answer = self.guests.ask(
                (link, &link.module.exports.pfd, case, &self.sla),
                |context| (context, to_wit::change(change)),
                from_wit::ruling,
            )?;
            match answer.flatten() {
                None => {}
                Some(accepted @ PfdRuling::Accept(_)) => ruling = accepted,
                Some(refusal) => return Ok(refusal),
            }
        }
        Ok(ruling)
    }

    pub fn cp_filter(
        &mut self,
        case: &Case,
        device: &UserId,
        mut sets: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        for link in self.chain.covering(&case.partner) {
            let offered = || sets.iter().map(to_wit::parameter_set).collect();
            let kept = self.guests.ask(
                (link, &link.module.exports.cp_filter, case, &self.sla),
                |context| (context, to_wit::device(device), offered()),
                |answer| from_wit::kept(&answer, &sets),
            )?;
            sets = kept.unwrap_or(sets);
        }
        Ok(sets)
    }

    pub fn priority(&mut self, case: &Case, procedure: Procedure) -> Result<u8, Refusal> {
        let mut rank = 0;
        for link in self.chain.covering(&case.partner) {
            let answer = self.guests.ask(
                (link, &link.module.exports.priority, case, &self.sla),
                |context| (context, procedure.name().to_owned()),
                Ok,
            )?;
            rank = answer.flatten().unwrap_or(rank);
        }
        Ok(rank)
    }
}

impl Guests {
    /// One policy's checked answer; `None` if it has no such export, or failed and is skipped.
    fn ask<Params, Answer, T>(
        &mut self,
        (link, export, case, sla): (&Arc<LoadedPolicy>, &Export<Params, Answer>, &Case, &Document),
        params: impl FnOnce(Context) -> Params,
        check: impl FnOnce(Answer) -> Checked<T>,
    ) -> Result<Option<T>, Refusal>
    where
        Params: ComponentNamedList + Lower,
        (Answer,): ComponentNamedList + Lift,
    {
        let Some(function) = export else { return Ok(None) };
        let Revision { name, number, spec, .. } = &link.revision;
        let mut call =
            Call { policy: name.clone(), revision: *number, fuel: 0, log: Vec::new(), fault: None };
        let ready =
            link.prepared(sla, self.budget).and_then(|prepared| Ok((prepared, self.take(link)?)));
        let outcome = ready.and_then(|(prepared, mut instance)| {
            let params = params(to_wit::context(case, sla, &spec.settings, prepared));
            let answer = match instance.call(function, params, &spec.limits, self.budget) {
                Err(failure) if failure.over_budget => return Err(failure),
                answer => answer,
            };
            call.fuel = instance.fuel_used();
            for (level, text) in instance.take_log() {
                if self.tenant.live {
                    relay(name.as_str(), level, &text);
                }
                call.log.push(text);
            }
            let answer = check(answer?).map_err(Failure::invalid_result)?;
            self.instances.push((link.clone(), instance));
            Ok(answer)
        });
        if outcome.as_ref().is_err_and(|failure| failure.over_budget) {
            return Err(Refusal::Overloaded);
        }
        call.fault = outcome
            .as_ref()
            .err()
            .map(|Failure { fault, detail, .. }| format!("{fault}: {detail}"));
        if self.tenant.live {
            link.count_call(call.fuel);
        }
        self.calls.push(call);
        outcome.map(Some).or_else(|failure| {
            if self.tenant.live {
                report(&link.revision, &failure);
            }
            match spec.on_error {
                OnError::Deny => Err(Refusal::PolicyFault(failure.fault)),
                OnError::Skip => Ok(None),
            }
        })
    }

    fn take(&mut self, link: &Arc<LoadedPolicy>) -> Result<Instance, Failure> {
        if let Some(place) = self.instances.iter().position(|(it, _)| Arc::ptr_eq(it, link)) {
            return Ok(self.instances.remove(place).1);
        }
        // Questions go round the chain, so the latest is the one that will be needed last.
        if self.instances.len() >= SESSION_INSTANCES
            && let Some((latest, instance)) = self.instances.pop()
        {
            latest.release(self.tenant.clone(), instance);
        }
        link.instance(&self.tenant, self.budget)
    }
}

fn report(revision: &Revision, Failure { fault, detail, .. }: &Failure) {
    let (policy, revision, cause) = (revision.name.as_str(), revision.number, fault.cause());
    tracing::warn!(policy, revision, cause, detail, "a policy failed");
    let labels = [("policy", policy.to_owned()), ("cause", cause.to_owned())];
    metrics::counter!("scef_policy_faults_total", &labels).increment(1);
}

/// The guest's text is a field, which the log's format quotes.
fn relay(policy: &str, level: Level, text: &str) {
    match level {
        Level::Debug => tracing::debug!(policy, text, "policy log"),
        Level::Info => tracing::info!(policy, text, "policy log"),
        Level::Warn => tracing::warn!(policy, text, "policy log"),
        Level::Error => tracing::error!(policy, text, "policy log"),
    }
}
