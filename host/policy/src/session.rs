//! Asks each policy of a chain in order, and combines their answers.

use std::sync::Arc;

use scef_core::api::Procedure;
use scef_core::cp::CpSet;
use scef_core::identity::{PartnerId, PolicyName, UserId};
use scef_core::meter::Meter;
use scef_core::policy::{
    BlockedDownlink, Handling, Operation, PfdChange, PfdRuling, RequestContext, Terms, Traffic,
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

/// One partner's questions to one chain, within one transaction.
///
/// Each policy that is needed gets an instance, which all of the session's calls to it share. The
/// methods answer the same questions as those of [`Policy`](scef_core::policy::Policy).
pub struct Session {
    chain: Arc<Chain>,
    runner: Runner,
}

/// One policy's part in a decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    /// The policy that was called.
    pub policy: PolicyName,
    /// The number of its revision.
    pub revision: u64,
    /// The fuel that the call used.
    pub fuel: u64,
    /// The lines that the policy logged.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub log: Vec<String>,
    /// How the call failed, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
}

/// Makes a session's calls. It holds their instances, and returns them to their policies when it is
/// dropped.
struct Runner {
    tenant: Tenant,
    sla: Document,
    instances: Vec<(Arc<LoadedPolicy>, Instance)>,
    calls: Vec<Call>,
    budget: Option<Budget>,
}

impl Drop for Runner {
    fn drop(&mut self) {
        for (policy, instance) in self.instances.drain(..) {
            policy.release(self.tenant.clone(), instance);
        }
    }
}

impl Session {
    /// Starts a session for live traffic, with no budget.
    pub fn new(chain: Arc<Chain>, partner: PartnerId, sla: Document) -> Self {
        Self {
            chain,
            runner: Runner {
                sla,
                tenant: Tenant { partner, live: true },
                instances: Vec::new(),
                calls: Vec::new(),
                budget: None,
            },
        }
    }

    /// Marks the session as a sandbox's, a shadow's or a replay's. It then writes nothing to the
    /// host's log or metrics, and shares no instance with live traffic.
    pub fn not_live(mut self) -> Self {
        self.runner.tenant.live = false;
        self
    }

    /// Limits the session's time on this thread. A question that exceeds `budget` fails with
    /// [`Refusal::Overloaded`], whatever `on_error` says, and nothing else causes that refusal.
    pub fn with_budget(mut self, budget: Option<Budget>) -> Self {
        self.runner.budget = budget;
        self
    }

    /// Takes the record of the calls made since it was last taken.
    pub fn take_calls(&mut self) -> Vec<Call> {
        std::mem::take(&mut self.runner.calls)
    }

    /// Allows the operation if at least one policy answers and none denies it.
    pub fn authorize(
        &mut self,
        context: &RequestContext,
        operation: Operation<'_>,
    ) -> Result<(), Refusal> {
        let mut answered = false;
        for policy in self.chain.covering(&context.partner) {
            let denial = self.runner.ask(
                policy,
                &policy.module.exports.authorize,
                context,
                |context| (context, to_wit::request(operation)),
                |answer| answer.err().map(from_wit::reason).transpose(),
            )?;
            answered |= denial.is_some();
            if let Some(reason) = denial.flatten() {
                return Err(Refusal::Denied { reason });
            }
        }
        if !answered {
            return Err(Refusal::Denied { reason: "no policy authorizes this partner".to_owned() });
        }
        Ok(())
    }

    /// Returns when a configuration ends. Each policy may shorten what the one before it granted.
    pub fn nidd_duration(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        mut end: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        for policy in self.chain.covering(&context.partner) {
            let granted = self.runner.ask(
                policy,
                &policy.module.exports.duration,
                context,
                |context| (context, to_wit::device(device), to_wit::expiry(end)),
                |answer| from_wit::expiry(answer, end, context.now),
            )?;
            end = granted.unwrap_or(end);
        }
        Ok(end)
    }

    /// Returns the meters of all the policies together.
    pub fn meters(
        &mut self,
        context: &RequestContext,
        packet: Traffic<'_>,
    ) -> Result<Vec<Meter>, Refusal> {
        let mut meters = Vec::new();
        for policy in self.chain.covering(&context.partner) {
            let declared = self.runner.ask(
                policy,
                &policy.module.exports.meters,
                context,
                |context| (context, to_wit::packet(packet)),
                from_wit::meters,
            )?;
            meters.extend(declared.into_iter().flatten());
        }
        Ok(meters)
    }

    /// Returns a connection's terms. Each policy overrides the fields that it sets.
    pub fn terms(&mut self, context: &RequestContext, device: &UserId) -> Result<Terms, Refusal> {
        let mut terms = Terms::default();
        for policy in self.chain.covering(&context.partner) {
            let amended = self.runner.ask(
                policy,
                &policy.module.exports.terms,
                context,
                |context| (context, to_wit::device(device)),
                |answer| from_wit::terms(answer, terms),
            )?;
            terms = amended.unwrap_or(terms);
        }
        Ok(terms)
    }

    /// Decides what happens to a downlink that cannot be sent yet. Any refusal is final, and
    /// otherwise the last answer wins. If every policy abstains, the downlink is refused.
    pub fn delivery(
        &mut self,
        context: &RequestContext,
        downlink: BlockedDownlink<'_>,
    ) -> Result<Handling, Refusal> {
        let mut handling = Handling::Refuse;
        for policy in self.chain.covering(&context.partner) {
            let answer = self.runner.ask(
                policy,
                &policy.module.exports.delivery,
                context,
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

    /// Rules on a change to PFDs. Any refusal is final, and otherwise the last acceptance wins. If
    /// every policy abstains, the change is refused.
    pub fn pfd(
        &mut self,
        context: &RequestContext,
        change: PfdChange<'_>,
    ) -> Result<PfdRuling, Refusal> {
        let mut ruling =
            PfdRuling::Refuse { reason: "no policy knows this application".to_owned() };
        for policy in self.chain.covering(&context.partner) {
            let answer = self.runner.ask(
                policy,
                &policy.module.exports.pfd,
                context,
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

    /// Filters communication patterns. Each policy sees only what the one before it kept.
    pub fn cp_filter(
        &mut self,
        context: &RequestContext,
        device: &UserId,
        mut sets: Vec<CpSet>,
    ) -> Result<Vec<CpSet>, Refusal> {
        for policy in self.chain.covering(&context.partner) {
            let offered = || sets.iter().map(to_wit::parameter_set).collect();
            let kept = self.runner.ask(
                policy,
                &policy.module.exports.cp_filter,
                context,
                |context| (context, to_wit::device(device), offered()),
                |answer| from_wit::kept(&answer, &sets),
            )?;
            sets = kept.unwrap_or(sets);
        }
        Ok(sets)
    }

    /// Ranks a request. The last policy that gives a rank wins, and the default is 0.
    pub fn priority(
        &mut self,
        context: &RequestContext,
        procedure: Procedure,
    ) -> Result<u8, Refusal> {
        let mut rank = 0;
        for policy in self.chain.covering(&context.partner) {
            let answer = self.runner.ask(
                policy,
                &policy.module.exports.priority,
                context,
                |context| (context, procedure.name().to_owned()),
                Ok,
            )?;
            rank = answer.flatten().unwrap_or(rank);
        }
        Ok(rank)
    }
}

impl Runner {
    /// Asks one policy, and returns its checked answer. Returns `None` if the policy lacks the
    /// export, or if it failed and is to be skipped.
    fn ask<Params, Answer, T>(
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
        let Revision { name, number, spec, .. } = &policy.revision;
        let mut call =
            Call { policy: name.clone(), revision: *number, fuel: 0, log: Vec::new(), fault: None };

        let run = || -> Result<T, Failure> {
            let prepared = policy.prepared(&self.sla, self.budget)?;
            let mut instance = self.take_instance(policy)?;
            let params = params(to_wit::context(context, &self.sla, &spec.settings, prepared));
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

        match run() {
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

    /// Moves the fuel and the log lines of the instance's last call into `call`.
    fn collect_output(&self, instance: &mut Instance, call: &mut Call) {
        call.fuel = instance.fuel_used();
        for (level, text) in instance.take_log() {
            if self.tenant.live {
                log_line(call.policy.as_str(), level, &text);
            }
            call.log.push(text);
        }
    }

    fn record(&mut self, policy: &LoadedPolicy, call: Call) {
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
