//! A revision that is ready to run.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use metrics::Counter;
use parking_lot::Mutex;
use scef_core::identity::{PartnerId, PolicyName, excerpt};
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::bindings::types::Flaw;
use crate::idle::{IdleBudget, IdleSlot};
use crate::instance::{Failure, Function, Instance};
use crate::module::Export;
use crate::prepared::Recipe;
use crate::{Budget, Document, Limits, Module, Revision, Runtime};

/// A policy's objection to settings or to an SLA.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message} (according to policy \"{policy}\")")]
pub struct Rejection {
    pub policy: PolicyName,
    /// Such as `sla.limits[0].window`.
    pub path: String,
    pub message: String,
}

/// Whom an instance has served. It never serves another, so nothing that it remembers can pass from
/// one partner to another, or from a sandbox, a shadow or a replay to live traffic.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Tenant {
    pub partner: PartnerId,
    pub live: bool,
}

pub struct LoadedPolicy {
    pub revision: Revision,
    pub module: Module,
    /// Least recently used first.
    idle: Mutex<VecDeque<(Tenant, Instance, IdleSlot)>>,
    budget: Arc<IdleBudget>,
    /// Of live calls, and of their fuel.
    counters: OnceLock<[Counter; 2]>,
    recipe: Recipe,
}

impl LoadedPolicy {
    pub fn new(runtime: &Runtime, revision: Revision, module: Module) -> Self {
        Self {
            recipe: revision.spec.recipe(),
            revision,
            module,
            idle: Mutex::default(),
            budget: runtime.idle.clone(),
            counters: OnceLock::new(),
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
            .map_err(|failure| self.broke("module", failure))?;
        let settings = spec.settings.as_str().to_owned();
        self.validate("settings", &self.module.exports.check_settings, (settings,))
    }

    pub fn check_sla(&self, sla: &Document) -> Result<(), Rejection> {
        self.validate("sla", &self.module.exports.check_sla, self.documents(sla))?;
        let Some(prepare) = &self.module.exports.prepare else { return Ok(()) };
        if sla.prepared().get(&self.recipe).is_none() {
            let bytes = self
                .alone(prepare, self.documents(sla), None)
                .map_err(|failure| self.broke("sla", failure))?;
            sla.prepared()
                .keep(&self.recipe, bytes.map_err(|flaw| self.objects("sla", flaw))?.into());
        }
        Ok(())
    }

    /// What the module makes of the two documents, if it prepares them.
    pub(crate) fn prepared(
        &self,
        sla: &Document,
        budget: Option<Budget>,
    ) -> Result<Option<Arc<[u8]>>, Failure> {
        let Some(prepare) = &self.module.exports.prepare else { return Ok(None) };
        if let Some(bytes) = sla.prepared().get(&self.recipe) {
            return Ok(Some(bytes));
        }
        let refused = |flaw: Flaw| Failure::invalid_result(flaw.message);
        let bytes: Arc<[u8]> =
            self.alone(prepare, self.documents(sla), budget)?.map_err(refused)?.into();
        sla.prepared().keep(&self.recipe, bytes.clone());
        Ok(Some(bytes))
    }

    fn documents(&self, sla: &Document) -> (String, String) {
        (self.revision.spec.settings.as_str().to_owned(), sla.as_str().to_owned())
    }

    fn validate<Params: ComponentNamedList + Lower>(
        &self,
        document: &str,
        function: &Export<Params, Result<(), Flaw>>,
        params: Params,
    ) -> Result<(), Rejection> {
        let Some(function) = function else { return Ok(()) };
        let verdict =
            self.alone(function, params, None).map_err(|failure| self.broke(document, failure))?;
        verdict.map_err(|flaw| self.objects(document, flaw))
    }

    /// A call about the documents, in an instance of its own.
    fn alone<Params, Answer>(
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
            // A document that takes all the fuel to read would leave none for a decision.
            fuel: if self.module.exports.prepare.is_some() { fuel } else { fuel.div_ceil(2) },
            result_bytes: result_bytes + 2 * Document::MAX_BYTES,
            ..self.revision.spec.limits
        };
        Instance::new(&self.module.pre, limits, budget)?.call(function, params, limits, budget)
    }

    fn objects(&self, document: &str, flaw: Flaw) -> Rejection {
        let dot = if flaw.path.is_empty() { "" } else { "." };
        self.rejection(
            format!("{document}{dot}{}", excerpt(&flaw.path)),
            flaw.message.chars().take(1000).collect(),
        )
    }

    fn broke(&self, path: &str, Failure { fault, detail, .. }: Failure) -> Rejection {
        self.rejection(path.to_owned(), format!("the policy {fault} on it: {detail}"))
    }

    fn rejection(&self, path: String, message: String) -> Rejection {
        Rejection { policy: self.revision.name.clone(), path, message }
    }

    pub(crate) fn count_call(&self, fuel: u64) {
        let counter = |name| metrics::counter!(name, "policy" => self.revision.name.to_string());
        let [calls, burnt] = self
            .counters
            .get_or_init(|| ["scef_policy_calls_total", "scef_policy_fuel_total"].map(counter));
        calls.increment(1);
        burnt.increment(fuel);
    }

    pub(crate) fn instance(
        &self,
        tenant: &Tenant,
        budget: Option<Budget>,
    ) -> Result<Instance, Failure> {
        if self.revision.spec.reuse {
            let mut idle = self.idle.lock();
            let place = idle.iter().rposition(|(owner, ..)| owner == tenant);
            if let Some((_, instance, _)) = place.and_then(|place| idle.remove(place)) {
                return Ok(instance);
            }
        }
        Instance::new(&self.module.pre, &self.revision.spec.limits, budget)
    }

    /// Takes back an instance that has not failed.
    pub(crate) fn release(&self, tenant: Tenant, instance: Instance) {
        if self.revision.spec.reuse {
            let mut idle = self.idle.lock();
            // Only live traffic may take a live instance's place.
            let oldest = idle.iter().position(|(owner, ..)| tenant.live || !owner.live);
            if let Some(slot) =
                self.budget.take().or_else(|| idle.remove(oldest?).map(|(.., slot)| slot))
            {
                idle.push_back((tenant, instance, slot));
            }
        }
    }
}
