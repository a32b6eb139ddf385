//! Makes a session's calls, one policy at a time, and keeps a record of each.

use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::policy::RequestContext;
use scef_core::refusal::Refusal;
use serde::{Deserialize, Serialize};
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::bindings::log::Level;
use crate::from_wit::Checked;
use crate::instance::{Failure, Function, Instance};
use crate::limits::SESSION_INSTANCES;
use crate::loaded::Tenant;
use crate::module::Export;
use crate::tables::{Lookup, Tables};
use crate::to_wit::Context;
use crate::{Budget, Document, LoadedPolicy, OnError, Revision, to_wit};

/// One policy's part in a decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    /// The policy that was called.
    pub policy: PolicyName,
    /// The number of its revision.
    pub revision: u64,
    /// The name that the policy was given in place of the question's device, if it was given another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked_as: Option<String>,
    /// The fuel that the call used.
    pub fuel: u64,
    /// The lines that the policy logged.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub log: Vec<String>,
    /// What the policy read from the tables.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lookups: Vec<Lookup>,
    /// How the call failed, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
}

/// Makes a session's calls. It holds their instances, and returns them to their policies when it is
/// dropped.
pub(crate) struct Runner {
    pub tenant: Tenant,
    sla: Document,
    tables: Tables,
    instances: Vec<(Arc<LoadedPolicy>, Instance)>,
    pub calls: Vec<Call>,
    pub budget: Option<Budget>,
}

impl Drop for Runner {
    fn drop(&mut self) {
        for (policy, instance) in self.instances.drain(..) {
            policy.release(self.tenant.clone(), instance);
        }
    }
}

/// A call that has been made, and not yet recorded.
pub(crate) struct Attempt<T> {
    pub call: Call,
    pub outcome: Result<T, Failure>,
}

impl Runner {
    pub(crate) fn new(partner: PartnerId, sla: Document, tables: Tables) -> Self {
        let tenant = Tenant { partner, live: true };
        Self { tenant, sla, tables, instances: Vec::new(), calls: Vec::new(), budget: None }
    }

    /// Asks one policy, and returns its checked answer. Returns `None` if the policy lacks the
    /// export, or if it failed and is to be skipped.
    pub(crate) fn ask<Params, Answer, T>(
        &mut self,
        policy: &Arc<LoadedPolicy>,
        export: &Export<Params, Answer>,
        context: &RequestContext,
        params: impl FnOnce(Context) -> Params,
        check: impl FnOnce(Answer) -> Checked<T>,
    ) -> Result<Option<T>, Refusal>
    where
        Params: ComponentNamedList + Lower,
        (Answer,): ComponentNamedList + Lift,
    {
        let Some(function) = export else { return Ok(None) };
        let attempt = self.attempt(policy, function, context, None, params, check);
        self.conclude(policy, attempt)
    }

    /// Makes one call. `asked_as` is the name that `params` gives in place of the question's device.
    pub(crate) fn attempt<Params, Answer, T>(
        &mut self,
        policy: &Arc<LoadedPolicy>,
        function: &Function<Params, Answer>,
        context: &RequestContext,
        asked_as: Option<String>,
        params: impl FnOnce(Context) -> Params,
        check: impl FnOnce(Answer) -> Checked<T>,
    ) -> Attempt<T>
    where
        Params: ComponentNamedList + Lower,
        (Answer,): ComponentNamedList + Lift,
    {
        let Revision { name, number, spec, .. } = &policy.revision;
        let mut call = Call {
            policy: name.clone(),
            revision: *number,
            asked_as,
            fuel: 0,
            log: Vec::new(),
            lookups: Vec::new(),
            fault: None,
        };

        let run = || -> Result<T, Failure> {
            let prepared = policy.prepared(&self.sla, self.budget)?;
            let mut instance = self.take_instance(policy)?;
            let params = params(to_wit::context(context, &self.sla, &spec.settings, prepared));
            instance.lend_tables(self.tables.clone());
            let answer = match instance.call(function, params, &spec.limits, self.budget) {
                Err(failure) if failure.over_budget => return Err(failure),
                answer => answer,
            };
            self.collect_output(&mut instance, &mut call);

            // An instance that has failed, or given an invalid answer, is dropped.
            let answer = check(answer?).map_err(Failure::invalid_result)?;
            self.instances.push((policy.clone(), instance));
            Ok(answer)
        };
        let outcome = run();
        Attempt { call, outcome }
    }

    /// Records a call, and returns its answer. Returns `None` if it failed and is to be skipped.
    pub(crate) fn conclude<T>(
        &mut self,
        policy: &LoadedPolicy,
        Attempt { call, outcome }: Attempt<T>,
    ) -> Result<Option<T>, Refusal> {
        match outcome {
            Ok(answer) => {
                self.record(policy, call);
                Ok(Some(answer))
            }
            Err(failure) => self.handle_failure(policy, call, &failure).map(|()| None),
        }
    }

    /// Takes the session's instance of `policy`, or gets one from the policy.
    fn take_instance(&mut self, policy: &Arc<LoadedPolicy>) -> Result<Instance, Failure> {
        let held = self.instances.iter().position(|(owner, _)| Arc::ptr_eq(owner, policy));
        if let Some(index) = held {
            let (_, instance) = self.instances.remove(index);
            return Ok(instance);
        }

        // Each question goes through the chain in order, so the instance that was used last is
        // the one that will be needed last.
        if self.instances.len() >= SESSION_INSTANCES
            && let Some((owner, instance)) = self.instances.pop()
        {
            owner.release(self.tenant.clone(), instance);
        }
        policy.acquire(&self.tenant, self.budget)
    }

    /// Moves the fuel, the lookups and the log lines of the instance's last call into `call`.
    fn collect_output(&self, instance: &mut Instance, call: &mut Call) {
        call.fuel = instance.fuel_used();
        call.lookups = instance.take_lookups();
        for (level, text) in instance.take_log() {
            if self.tenant.live && call.asked_as.is_none() {
                log_line(call.policy.as_str(), level, &text);
            }
            call.log.push(text);
        }
    }

    pub(crate) fn record(&mut self, policy: &LoadedPolicy, call: Call) {
        if self.tenant.live {
            policy.count_call(call.fuel);
        }
        self.calls.push(call);
    }

    /// Records a failed call. Returns `Ok` if the question may go on to the next policy.
    fn handle_failure(
        &mut self,
        policy: &LoadedPolicy,
        mut call: Call,
        failure: &Failure,
    ) -> Result<(), Refusal> {
        if failure.over_budget {
            return Err(Refusal::Overloaded);
        }

        call.fault = Some(format!("{}: {}", failure.fault, failure.detail));
        self.record(policy, call);
        if self.tenant.live {
            report_fault(&policy.revision, failure);
        }

        match policy.revision.spec.on_error {
            OnError::Deny => Err(Refusal::PolicyFault(failure.fault)),
            OnError::Skip => Ok(()),
        }
    }
}

fn report_fault(revision: &Revision, Failure { fault, detail, .. }: &Failure) {
    let policy = revision.name.as_str();
    let cause = fault.cause();
    tracing::warn!(policy, revision = revision.number, cause, detail, "a policy failed");

    let labels = [("policy", policy.to_owned()), ("cause", cause.to_owned())];
    metrics::counter!("scef_policy_faults_total", &labels).increment(1);
}

/// Copies a policy's line to the host's log. The text goes in a field, which the log's format
/// quotes, so it cannot pass for one of the host's own lines.
fn log_line(policy: &str, level: Level, text: &str) {
    match level {
        Level::Debug => tracing::debug!(policy, text, "policy log"),
        Level::Info => tracing::info!(policy, text, "policy log"),
        Level::Warn => tracing::warn!(policy, text, "policy log"),
        Level::Error => tracing::error!(policy, text, "policy log"),
    }
}
