//! One Wasm instance of a policy: the limits on it, calls into it, and the causes of their failure.

use std::marker::PhantomData;
use std::time::Duration;

use scef_core::refusal::Fault;
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{
    ComponentExportIndex, ComponentNamedList, InstancePre, Lift, Linker, Lower, TypedFunc,
};
use wasmtime::{
    PoolConcurrencyLimitError, ResourceLimiter, Store, StoreContextMut, Trap, UpdateDeadline,
};

use crate::bindings::log::Level;
use crate::budget::OverBudget;
use crate::limits::{CORE_INSTANCES, MEMORIES, TABLE_ELEMENTS, TABLES};
use crate::tables::import::Reader;
use crate::tables::{Lookup, Tables};
use crate::threads::cpu_time;
use crate::{Budget, Limits};

/// Bytes charged for each log line besides its text, so that empty lines also use up the limit.
const LINE_OVERHEAD: usize = 16;

/// What the host tracks for one instance, in its wasmtime store.
#[derive(Default)]
pub(crate) struct HostState {
    memory_left: usize,
    log_left: usize,
    log: Vec<(Level, String)>,
    time_limit: Duration,
    /// The thread's processor time at the call's first tick. Most calls end before any tick.
    timed_from: Option<Duration>,
    budget: Option<Budget>,
    fuel_given: u64,
    /// It is there only during a call that decides a request.
    pub table_reader: Option<Reader>,
}

impl HostState {
    /// Decides at each epoch tick whether the call may go on. The limit is on processor time, so a
    /// call does not fail because its thread had to wait.
    fn tick(&mut self) -> wasmtime::Result<UpdateDeadline> {
        if self.budget.is_some_and(|budget| budget.is_spent()) {
            return Err(OverBudget.into());
        }
        let now = cpu_time();
        let used = now.saturating_sub(*self.timed_from.get_or_insert(now));
        Ok(if used < self.time_limit {
            UpdateDeadline::Continue(1)
        } else {
            UpdateDeadline::Interrupt
        })
    }

    /// Turns a call's error into a [`Failure`]. Running out of fuel is the policy's fault only if
    /// it was given all the fuel that its limits allow.
    fn classify(&self, error: wasmtime::Error, limits: &Limits) -> Failure {
        let mut failure = Failure::from(error);
        failure.over_budget |= failure.fault == Fault::Fuel && self.fuel_given < limits.fuel;
        failure
    }
}

/// Defines `log.write`.
pub(crate) fn define_imports(linker: &mut Linker<HostState>) -> wasmtime::Result<()> {
    linker.instance("scef:policy/log@1.0.0")?.func_wrap(
        "write",
        |mut store: StoreContextMut<'_, HostState>, (level, message): (Level, String)| {
            let state = store.data_mut();
            let left = state.log_left.checked_sub(message.len() + LINE_OVERHEAD);
            state.log_left = left.ok_or(Fault::LogTooLarge)?;
            state.log.push((level, message));
            Ok(())
        },
    )
}

/// Growth past a limit traps at once, as a memory fault. If it were only refused, the guest would
/// abort, and that would look like any other trap.
impl ResourceLimiter for HostState {
    fn memory_growing(
        &mut self,
        from: usize,
        to: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let left = self.memory_left.checked_sub(to.saturating_sub(from));
        self.memory_left = left.ok_or(Fault::Memory)?;
        Ok(true)
    }

    fn table_growing(&mut self, _: usize, to: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        if to > TABLE_ELEMENTS { Err(Fault::Memory.into()) } else { Ok(true) }
    }

    fn instances(&self) -> usize {
        CORE_INSTANCES as usize
    }

    fn tables(&self) -> usize {
        TABLES as usize
    }

    fn memories(&self) -> usize {
        MEMORIES as usize
    }
}

/// Why a call failed. The partner is told only `fault`, and the operator sees `detail` too.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub fault: Fault,
    pub detail: String,
    /// Whether the host abandoned the call. If so, `fault` means nothing.
    pub over_budget: bool,
}

impl Failure {
    pub(crate) fn invalid_result(detail: impl Into<String>) -> Self {
        Self { fault: Fault::ResultInvalid, detail: detail.into(), over_budget: false }
    }
}

impl From<wasmtime::Error> for Failure {
    fn from(error: wasmtime::Error) -> Self {
        let detail = format!("{error:#}");
        let fault = match (error.downcast_ref::<Fault>(), error.downcast_ref::<Trap>()) {
            (Some(fault), _) => *fault,
            (_, Some(Trap::OutOfFuel)) => Fault::Fuel,
            (_, Some(Trap::Interrupt)) => Fault::Timeout,
            (_, Some(Trap::StackOverflow)) => Fault::Stack,
            (_, Some(_)) => Fault::Trap,
            _ if error.is::<PoolConcurrencyLimitError>() => Fault::Unavailable,
            // wasmtime keeps this error's type private. A test fails if the wording changes.
            _ if detail.contains("too much data is being copied") => Fault::ResultTooLarge,
            // Other errors come from reading the answer: a wild pointer, bad UTF-8 or a bad variant.
            _ => Fault::ResultInvalid,
        };
        Self { fault, detail, over_budget: error.is::<OverBudget>() }
    }
}

/// An instantiated component, with a store of its own.
pub(crate) struct Instance {
    store: Store<HostState>,
    instance: wasmtime::component::Instance,
}

impl Instance {
    pub(crate) fn new(
        pre: &InstancePre<HostState>,
        limits: &Limits,
        budget: Option<Budget>,
    ) -> Result<Self, Failure> {
        let state = HostState { memory_left: limits.memory_bytes, ..HostState::default() };
        let mut store = Store::new(pre.engine(), state);
        store.limiter(|state| state);
        store.epoch_deadline_callback(|mut store| store.data_mut().tick());

        // The limits must be in place already, because instantiation runs any start function.
        reset_limits(&mut store, limits, budget)?;
        let instance = pre.instantiate(&mut store);
        let instance = instance.map_err(|error| match store.data().classify(error, limits) {
            failure @ Failure { fault: Fault::ResultInvalid, .. } => {
                Failure { fault: Fault::Unavailable, ..failure }
            }
            failure => failure,
        })?;
        Ok(Self { store, instance })
    }

    /// Calls an export. After an `Err` the instance must be dropped.
    pub(crate) fn call<Params, Answer>(
        &mut self,
        function: &Function<Params, Answer>,
        params: Params,
        limits: &Limits,
        budget: Option<Budget>,
    ) -> Result<Answer, Failure>
    where
        Params: ComponentNamedList + Lower,
        (Answer,): ComponentNamedList + Lift,
    {
        reset_limits(&mut self.store, limits, budget)?;
        let function = self.instance.get_func(&mut self.store, function.index);
        let function = function.ok_or_else(|| wasmtime::Error::from(Fault::Unavailable))?;
        #[expect(unsafe_code, reason = "checking the type again is a tenth of a call")]
        // SAFETY: a `Function` is made only once its type has been checked against its component, and
        // wasmtime finds nothing by the index of another component.
        let function = unsafe { TypedFunc::<Params, (Answer,)>::new_unchecked(function) };
        let outcome = function.call(&mut self.store, params);
        let (answer,) = outcome.map_err(|error| self.store.data().classify(error, limits))?;
        Ok(answer)
    }

    /// The fuel that the last call used.
    pub(crate) fn fuel_used(&self) -> u64 {
        self.store.data().fuel_given.saturating_sub(self.store.get_fuel().unwrap_or(0))
    }

    /// Lets the next call read `tables`.
    pub(crate) fn lend_tables(&mut self, tables: Tables) {
        self.store.data_mut().table_reader = Some(Reader::new(tables));
    }

    /// Takes the tables back, so that an idle instance keeps no old rows in memory, and returns what
    /// the guest has looked up.
    pub(crate) fn take_lookups(&mut self) -> Vec<Lookup> {
        self.store.data_mut().table_reader.take().map(Reader::into_lookups).unwrap_or_default()
    }

    /// Takes the lines that the guest has logged.
    pub(crate) fn take_log(&mut self) -> Vec<(Level, String)> {
        std::mem::take(&mut self.store.data_mut().log)
    }
}

/// Gives the next call its fuel, time and room for output, unless `budget` is spent already.
fn reset_limits(
    store: &mut Store<HostState>,
    limits: &Limits,
    budget: Option<Budget>,
) -> wasmtime::Result<()> {
    if budget.is_some_and(|budget| budget.is_spent()) {
        return Err(OverBudget.into());
    }

    let fuel = if budget.is_some() { limits.fuel.min(Budget::FUEL) } else { limits.fuel };
    let state = store.data_mut();
    state.log_left = limits.log_bytes;
    state.time_limit = limits.time;
    state.timed_from = None;
    state.budget = budget;
    state.fuel_given = fuel;

    store.set_epoch_deadline(1);
    store.set_hostcall_fuel(limits.result_bytes);
    store.set_fuel(fuel)
}

/// An exported function whose type has been checked.
pub(crate) struct Function<Params, Answer> {
    index: ComponentExportIndex,
    signature: PhantomData<fn(Params) -> Answer>,
}

impl<Params, Answer> Function<Params, Answer>
where
    Params: ComponentNamedList + Lower,
    (Answer,): ComponentNamedList + Lift,
{
    /// Looks up the function `name` in `instance`. Returns `None` if it is missing or has another
    /// type.
    pub(crate) fn find(
        pre: &InstancePre<HostState>,
        instance: &ComponentExportIndex,
        name: &str,
    ) -> Option<Self> {
        let (ComponentItem::ComponentFunc(function), index) =
            pre.component().get_export(Some(instance), name)?
        else {
            return None;
        };
        function.typecheck::<Params, (Answer,)>(&pre.instance_type()).ok()?;
        Some(Self { index, signature: PhantomData })
    }
}
