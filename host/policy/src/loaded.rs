//! A policy that is ready to run: its checks of settings and SLAs, and its idle instances.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use metrics::Counter;
use parking_lot::Mutex;
use scef_core::identity::{PartnerId, PolicyName, excerpt};
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::bindings::types::Flaw;
use crate::idle::{IdleSlot, IdleSlots};
use crate::instance::{Failure, Function, Instance};
use crate::module::Export;
use crate::prepared::PreparedKey;
use crate::{Budget, Document, Limits, Module, Revision, Runtime};

/// A policy's objection to settings or to an SLA.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message} (according to policy \"{policy}\")")]
pub struct Rejection {
    /// The policy that objects.
    pub policy: PolicyName,
    /// Where the mistake is, such as `sla.limits[0].window`.
    pub path: String,
    /// What is wrong there.
    pub message: String,
}

/// Whom an instance has served. An instance never serves a second tenant, so nothing that it
/// remembers can pass from one partner to another, or from a sandbox, a shadow or a replay to live
/// traffic.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Tenant {
    pub partner: PartnerId,
    pub live: bool,
}

/// A revision together with its compiled module.
pub struct LoadedPolicy {
    /// The policy's name, settings and limits.
    pub revision: Revision,
    /// The code that the revision names.
    pub module: Module,
    /// The instances kept for reuse, least recently used first.
    idle: Mutex<VecDeque<IdleInstance>>,
    idle_slots: Arc<IdleSlots>,
    /// Registered at the first live call, so that other policies add no metrics.
    counters: OnceLock<Counters>,
    prepared_key: PreparedKey,
    /// What the module says that it does for itself. It is asked once.
    pub(crate) features: OnceLock<Vec<String>>,
}

struct IdleInstance {
    tenant: Tenant,
    instance: Instance,
    slot: IdleSlot,
}

struct Counters {
    calls: Counter,
    fuel: Counter,
}

impl LoadedPolicy {
    /// Joins a revision to its module. Nothing is run until [`LoadedPolicy::check`] or a question.
    pub fn new(runtime: &Runtime, revision: Revision, module: Module) -> Self {
        Self {
            prepared_key: revision.spec.prepared_key(),
            revision,
            module,
            idle: Mutex::default(),
            idle_slots: runtime.idle_slots.clone(),
            counters: OnceLock::new(),
            features: OnceLock::new(),
        }
    }

    /// Checks the limits, that the module starts within them, and that it accepts its settings.
    pub fn check(&self) -> Result<(), Rejection> {
        let spec = &self.revision.spec;
        if let Some((name, ceiling)) = spec.limits.out_of_range() {
            let message = format!("must be above zero, and at most {ceiling}");
            return Err(self.rejection(format!("limits.{name}"), message));
        }

        Instance::new(&self.module.pre, &spec.limits, None)
            .map_err(|failure| self.reject_for_failure("module", failure))?;

        let settings = spec.settings.as_str().to_owned();
        self.validate("settings", &self.module.exports.check_settings, (settings,))
    }

    /// Has the module check `sla`, and prepare it if the module does that.
    pub fn check_sla(&self, sla: &Document) -> Result<(), Rejection> {
        self.validate("sla", &self.module.exports.check_sla, self.documents(sla))?;

        let Some(prepare) = &self.module.exports.prepare else { return Ok(()) };
        if sla.prepared().get(&self.prepared_key).is_none() {
            let bytes = self
                .call_once(prepare, self.documents(sla), None)
                .map_err(|failure| self.reject_for_failure("sla", failure))?
                .map_err(|flaw| self.reject_for_flaw("sla", flaw))?;
            sla.prepared().insert(&self.prepared_key, bytes.into());
        }
        Ok(())
    }

    /// The bytes that the module prepares from its settings and `sla`, from the cache if possible.
    /// Returns `None` if the module does not export `prepare`.
    pub(crate) fn prepared(
        &self,
        sla: &Document,
        budget: Option<Budget>,
    ) -> Result<Option<Arc<[u8]>>, Failure> {
        let Some(prepare) = &self.module.exports.prepare else { return Ok(None) };
        if let Some(bytes) = sla.prepared().get(&self.prepared_key) {
            return Ok(Some(bytes));
        }

        let bytes: Arc<[u8]> = self
            .call_once(prepare, self.documents(sla), budget)?
            .map_err(|flaw| Failure::invalid_result(flaw.message))?
            .into();
        sla.prepared().insert(&self.prepared_key, bytes.clone());
        Ok(Some(bytes))
    }

    /// The arguments of `check-sla` and `compile`: the settings, and then the SLA.
    fn documents(&self, sla: &Document) -> (String, String) {
        (self.revision.spec.settings.as_str().to_owned(), sla.as_str().to_owned())
    }

    /// Calls a function of the `validate` interface. A module without it accepts everything.
    fn validate<Params: ComponentNamedList + Lower>(
        &self,
        document: &str,
        function: &Export<Params, Result<(), Flaw>>,
        params: Params,
    ) -> Result<(), Rejection> {
        let Some(function) = function else { return Ok(()) };
        self.call_once(function, params, None)
            .map_err(|failure| self.reject_for_failure(document, failure))?
            .map_err(|flaw| self.reject_for_flaw(document, flaw))
    }

    /// Makes a call that checks or prepares documents, in an instance that serves only that call.
    pub(crate) fn call_once<Params, Answer>(
        &self,
        function: &Function<Params, Answer>,
        params: Params,
        budget: Option<Budget>,
    ) -> Result<Answer, Failure>
    where
        Params: ComponentNamedList + Lower,
        (Answer,): ComponentNamedList + Lift,
    {
        let Limits { fuel, result_bytes, .. } = self.revision.spec.limits;
        let limits = &Limits {
            // Without `prepare`, every decision reads the documents again. One that took all the
            // fuel to read would leave none for deciding.
            fuel: if self.module.exports.prepare.is_some() { fuel } else { fuel.div_ceil(2) },
            result_bytes: result_bytes + 2 * Document::MAX_BYTES,
            ..self.revision.spec.limits
        };
        Instance::new(&self.module.pre, limits, budget)?.call(function, params, limits, budget)
    }

    pub(crate) fn reject_for_flaw(&self, document: &str, flaw: Flaw) -> Rejection {
        let dot = if flaw.path.is_empty() { "" } else { "." };
        let path = format!("{document}{dot}{}", excerpt(&flaw.path));
        self.rejection(path, flaw.message.chars().take(1000).collect())
    }

    fn reject_for_failure(&self, path: &str, Failure { fault, detail, .. }: Failure) -> Rejection {
        self.rejection(path.to_owned(), format!("the policy {fault} on it: {detail}"))
    }

    fn rejection(&self, path: String, message: String) -> Rejection {
        Rejection { policy: self.revision.name.clone(), path, message }
    }

    /// Adds a live call to the metrics.
    pub(crate) fn count_call(&self, fuel: u64) {
        let counter = |name| metrics::counter!(name, "policy" => self.revision.name.to_string());
        let counters = self.counters.get_or_init(|| Counters {
            calls: counter("scef_policy_calls_total"),
            fuel: counter("scef_policy_fuel_total"),
        });
        counters.calls.increment(1);
        counters.fuel.increment(fuel);
    }

    /// Returns the idle instance that `tenant` used last, or else a new one.
    pub(crate) fn acquire(
        &self,
        tenant: &Tenant,
        budget: Option<Budget>,
    ) -> Result<Instance, Failure> {
        if self.revision.spec.reuse {
            let mut idle = self.idle.lock();
            let newest = idle.iter().rposition(|entry| entry.tenant == *tenant);
            if let Some(entry) = newest.and_then(|index| idle.remove(index)) {
                return Ok(entry.instance);
            }
        }
        Instance::new(&self.module.pre, &self.revision.spec.limits, budget)
    }

    /// Takes back an instance that has not failed, and keeps it if the policy reuses instances.
    /// When no slot is free, it evicts this policy's least recently used instance.
    pub(crate) fn release(&self, tenant: Tenant, instance: Instance) {
        if !self.revision.spec.reuse {
            return;
        }
        let mut idle = self.idle.lock();
        // Only live traffic may evict an instance that serves live traffic.
        let oldest = idle.iter().position(|entry| tenant.live || !entry.tenant.live);
        let evict = || idle.remove(oldest?).map(|entry| entry.slot);
        if let Some(slot) = self.idle_slots.take().or_else(evict) {
            idle.push_back(IdleInstance { tenant, instance, slot });
        }
    }
}
