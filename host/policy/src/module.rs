//! A compiled component, checked against `wit/`.

use std::collections::BTreeSet;
use std::sync::Arc;

use wasmtime::component::{Component, ComponentNamedList, InstancePre, Lift, Linker, Lower};

use crate::Digest;
use crate::bindings::types::{Denial, Device, Flaw};
use crate::bindings::{authorize, cp_filter, delivery, limits, nidd_duration, pfd};
use crate::instance::{Function, Guest};
use crate::to_wit::Context;

pub(crate) const PACKAGE: &str = "scef:policy/";
pub(crate) const VERSION: &str = "1.0.0";

/// Why a module is refused. Each message ends with the remedy.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ModuleError {
    #[error("this is not WebAssembly; send the built .wasm file as it is")]
    NotWasm,
    #[error(
        "this is a core module, not a component; build it with `scef policy build`, or wrap it with `wasm-tools component new`"
    )]
    CoreModule,
    #[error("the component cannot be loaded: {0}")]
    Invalid(String),
    #[error(
        "it imports `{0}`, and a policy may import only `scef:policy/log`; take the import out of its world"
    )]
    ForbiddenImport(String),
    #[error(
        "it imports `{0}`, and a policy has no WASI; build it with `scef policy build`, or: in Rust, \
         for --target wasm32-unknown-unknown in place of wasm32-wasip2, and then `wasm-tools component new`; \
         in Python, with --stub-wasi; in JavaScript, with all of componentize-js's features disabled"
    )]
    Wasi(String),
    #[error("it takes more than {0} to compile; make it smaller, or raise policy.compile_time")]
    CompileTimeLimit(String),
    #[error(
        "it takes more than {0} bytes of memory to compile; make it smaller, or raise policy.compile_memory_bytes"
    )]
    CompileMemoryLimit(u64),
    #[error("the compiler could not be run: {0}")]
    Compiler(String),
    #[error(
        "it uses `{0}`, and this host knows only the interfaces of scef:policy@{VERSION}; rebuild it against this version's wit/"
    )]
    UnknownInterface(String),
    #[error(
        "it exports no decision; export at least one interface of scef:policy@{VERSION} besides `validate` and `prepare`"
    )]
    NoDecision,
    #[error("`{0}` is missing or has the wrong type; rebuild it against this version's wit/")]
    Signature(String),
}

impl From<wasmtime::Error> for ModuleError {
    fn from(error: wasmtime::Error) -> Self {
        Self::Invalid(format!("{error:#}"))
    }
}

/// An interface that a module may export.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interface {
    Validate,
    Prepare,
    Authorize,
    NiddDuration,
    Limits,
    Delivery,
    Pfd,
    CpFilter,
    Priority,
}

impl Interface {
    const NAMES: [(Self, &str); 9] = [
        (Self::Validate, "validate"),
        (Self::Prepare, "prepare"),
        (Self::Authorize, "authorize"),
        (Self::NiddDuration, "nidd-duration"),
        (Self::Limits, "limits"),
        (Self::Delivery, "delivery"),
        (Self::Pfd, "pfd"),
        (Self::CpFilter, "cp-filter"),
        (Self::Priority, "priority"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(interface, _)| *interface == self).map_or("", |(_, name)| name)
    }

    pub(crate) fn exported_as(name: &str) -> Option<Self> {
        Self::NAMES.iter().map(|(interface, _)| *interface).find(|it| it.export_name() == name)
    }

    fn export_name(self) -> String {
        format!("{PACKAGE}{}@{VERSION}", self.name())
    }
}

/// A function that a module may or may not export.
pub(crate) type Export<Params, Answer> = Option<Function<Params, Answer>>;

pub(crate) struct Exports {
    pub check_settings: Export<(String,), Result<(), Flaw>>,
    pub check_sla: Export<(String, String), Result<(), Flaw>>,
    pub prepare: Export<(String, String), Result<Vec<u8>, Flaw>>,
    pub authorize: Export<(Context, authorize::Request), Result<(), Denial>>,
    pub duration: Export<(Context, Device, nidd_duration::Expiry), nidd_duration::Expiry>,
    pub meters: Export<(Context, limits::Packet), Vec<limits::Meter>>,
    pub terms: Export<(Context, Device), limits::Terms>,
    pub delivery: Export<(Context, delivery::Downlink), delivery::Handling>,
    pub pfd: Export<(Context, pfd::Change), pfd::Ruling>,
    pub cp_filter:
        Export<(Context, Device, Vec<cp_filter::ParameterSet>), Vec<cp_filter::Selection>>,
    pub priority: Export<(Context, String), Option<u8>>,
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Module {
    pub digest: Digest,
    pub size: usize,
    pub interfaces: BTreeSet<Interface>,
    pub(crate) pre: InstancePre<Guest>,
    pub(crate) exports: Arc<Exports>,
}

impl Module {
    pub(crate) fn new(
        linker: &Linker<Guest>,
        code: &Component,
        digest: Digest,
        size: usize,
        interfaces: BTreeSet<Interface>,
    ) -> Result<Self, ModuleError> {
        let pre = linker.instantiate_pre(code)?;
        let exports = Arc::new(Exports {
            check_settings: function(&pre, Interface::Validate, "check-settings")?,
            check_sla: function(&pre, Interface::Validate, "check-sla")?,
            prepare: function(&pre, Interface::Prepare, "compile")?,
            authorize: function(&pre, Interface::Authorize, "check")?,
            duration: function(&pre, Interface::NiddDuration, "grant")?,
            meters: function(&pre, Interface::Limits, "meters")?,
            terms: function(&pre, Interface::Limits, "connection")?,
            delivery: function(&pre, Interface::Delivery, "decide")?,
            pfd: function(&pre, Interface::Pfd, "judge")?,
            cp_filter: function(&pre, Interface::CpFilter, "filter")?,
            priority: function(&pre, Interface::Priority, "rank")?,
        });
        Ok(Self { digest, size, interfaces, pre, exports })
    }
}

fn function<Params, Answer>(
    pre: &InstancePre<Guest>,
    interface: Interface,
    name: &str,
) -> Result<Export<Params, Answer>, ModuleError>
where
    Params: ComponentNamedList + Lower,
    (Answer,): ComponentNamedList + Lift,
{
    let component = pre.component();
    let Some(instance) = component.get_export_index(None, interface.export_name()) else {
        return Ok(None);
    };
    let wrong = || ModuleError::Signature(format!("{}#{name}", interface.export_name()));
    Function::find(pre, &instance, name).map(Some).ok_or_else(wrong)
}
