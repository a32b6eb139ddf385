//! A compiled component, checked against `wit/`.

use std::collections::BTreeSet;
use std::sync::Arc;

use scef_core::format::Format;
use wasmtime::component::{Component, ComponentNamedList, InstancePre, Lift, Linker, Lower};

use crate::bindings::types::{Denial, Device, Flaw};
use crate::bindings::{authorize, cp_filter, delivery, limits, nidd_duration, pfd, tariffs};
use crate::instance::{Function, HostState};
use crate::to_wit::Context;
use crate::{Digest, Outline};

pub(crate) const PACKAGE: &str = "scef:policy/";
pub(crate) const VERSION: &str = "1.0.0";

/// Why a module is refused. Where there is a remedy, the message ends with it.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ModuleError {
    /// The bytes do not begin as WebAssembly does.
    #[error("this is not WebAssembly; send the built .wasm file as it is")]
    NotWasm,
    /// The bytes are a core module, and not a component.
    #[error(
        "this is a core module, not a component; build it with `scef policy build`, or wrap it with `wasm-tools component new`"
    )]
    CoreModule,
    /// The component does not parse, validate or link, for this reason.
    #[error("the component cannot be loaded: {0}")]
    Invalid(String),
    /// The component has this import, which the host does not provide.
    #[error(
        "it imports `{0}`, and a policy may import only `scef:policy/log`, `tables` and `time-zones`; take the import out of its world"
    )]
    ForbiddenImport(String),
    /// The component has this import from WASI.
    #[error(
        "it imports `{0}`, and a policy has no WASI; build it with `scef policy build`, or: in Rust, \
         for --target wasm32-unknown-unknown in place of wasm32-wasip2, and then `wasm-tools component new`; \
         in Python, with --stub-wasi; in JavaScript, with all of componentize-js's features disabled"
    )]
    Wasi(String),
    /// Compiling took longer than this.
    #[error("it takes more than {0} to compile; make it smaller, or raise policy.compile_time")]
    CompileTimeLimit(String),
    /// Compiling needed more than this many bytes.
    #[error(
        "it takes more than {0} bytes of memory to compile; make it smaller, or raise policy.compile_memory_bytes"
    )]
    CompileMemoryLimit(u64),
    /// The child process failed for a reason that is not the module's.
    #[error("the compiler could not be run: {0}")]
    Compiler(String),
    /// The component uses an interface or a version of `scef:policy` that this host lacks.
    #[error(
        "it uses `{0}`, and this host knows only the interfaces of scef:policy@{VERSION}; rebuild it against this version's wit/"
    )]
    UnknownInterface(String),
    /// The component exports no interface that answers a question.
    #[error(
        "it exports no decision; export at least one interface of scef:policy@{VERSION} besides `validate`, `prepare` and `describe`"
    )]
    NoDecision,
    /// This function of an exported interface is missing, or has the wrong type.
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
    /// Checks settings and SLAs before they are put in force.
    Validate,
    /// Compiles the settings and an SLA once, into bytes that each later call is given.
    Prepare,
    /// Allows or denies an operation.
    Authorize,
    /// Grants the lifetime of a NIDD configuration.
    NiddDuration,
    /// Declares a packet's meters, and a connection's terms.
    Limits,
    /// Decides what happens to a downlink that cannot be sent yet.
    Delivery,
    /// Accepts or refuses a change to an application's PFDs.
    Pfd,
    /// Chooses which communication patterns reach the HSS.
    CpFilter,
    /// Ranks a request for admission under load.
    Priority,
    /// Declares a packet's limits with their tiers, and its tags.
    Tariffs,
    /// Names the module's features, the tables that it needs, and doubtful settings.
    Describe,
}

impl Interface {
    const NAMES: [(Self, &str); 11] = [
        (Self::Validate, "validate"),
        (Self::Prepare, "prepare"),
        (Self::Authorize, "authorize"),
        (Self::NiddDuration, "nidd-duration"),
        (Self::Limits, "limits"),
        (Self::Delivery, "delivery"),
        (Self::Pfd, "pfd"),
        (Self::CpFilter, "cp-filter"),
        (Self::Priority, "priority"),
        (Self::Tariffs, "tariffs"),
        (Self::Describe, "describe"),
    ];

    /// The interface's name in `wit/`, such as `nidd-duration`.
    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(interface, _)| *interface == self).map_or("", |(_, name)| name)
    }

    /// The interface with this full name, such as `scef:policy/limits@1.0.0`.
    pub(crate) fn from_export_name(name: &str) -> Option<Self> {
        let mut interfaces = Self::NAMES.iter().map(|(interface, _)| *interface);
        interfaces.find(|interface| interface.export_name() == name)
    }

    fn export_name(self) -> String {
        format!("{PACKAGE}{}@{VERSION}", self.name())
    }
}

/// A function that a module may or may not export.
pub(crate) type Export<Params, Answer> = Option<Function<Params, Answer>>;

/// Every function of `wit/`, as far as one module exports it.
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
    pub tariff: Export<(Context, tariffs::Packet), tariffs::Tariff>,
    pub all_limits: Export<(Context, Option<Device>), Vec<tariffs::Listing>>,
    pub features: Export<(), Vec<String>>,
    pub needed_tables: Export<(String,), Vec<String>>,
    pub warnings: Export<(String, Option<String>), Vec<Flaw>>,
}

/// A compiled component that is ready to be instantiated. It is cheap to clone.
#[derive(Clone)]
pub struct Module {
    /// The digest of the component's bytes.
    pub digest: Digest,
    /// The length of the component, in bytes.
    pub size: usize,
    /// The interfaces that the component exports.
    pub interfaces: BTreeSet<Interface>,
    /// The oldest format of the store whose hosts can all run it.
    pub format: Format,
    pub(crate) pre: InstancePre<HostState>,
    pub(crate) exports: Arc<Exports>,
}

impl Module {
    pub(crate) fn new(
        linker: &Linker<HostState>,
        code: &Component,
        digest: Digest,
        size: usize,
        outline: &Outline,
    ) -> Result<Self, ModuleError> {
        let interfaces = outline.check()?;
        let pre = linker.instantiate_pre(code)?;
        let exports = Arc::new(Exports {
            check_settings: find_export(&pre, Interface::Validate, "check-settings")?,
            check_sla: find_export(&pre, Interface::Validate, "check-sla")?,
            prepare: find_export(&pre, Interface::Prepare, "compile")?,
            authorize: find_export(&pre, Interface::Authorize, "check")?,
            duration: find_export(&pre, Interface::NiddDuration, "grant")?,
            meters: find_export(&pre, Interface::Limits, "meters")?,
            terms: find_export(&pre, Interface::Limits, "connection")?,
            delivery: find_export(&pre, Interface::Delivery, "decide")?,
            pfd: find_export(&pre, Interface::Pfd, "judge")?,
            cp_filter: find_export(&pre, Interface::CpFilter, "filter")?,
            priority: find_export(&pre, Interface::Priority, "rank")?,
            tariff: find_export(&pre, Interface::Tariffs, "charge")?,
            all_limits: find_export(&pre, Interface::Tariffs, "all-limits")?,
            features: find_export(&pre, Interface::Describe, "features")?,
            needed_tables: find_export(&pre, Interface::Describe, "needed-tables")?,
            warnings: find_export(&pre, Interface::Describe, "warnings")?,
        });
        Ok(Self { digest, size, interfaces, format: outline.format(), pre, exports })
    }
}

/// Looks up one function. A module may leave out a whole interface, but not a part of one.
fn find_export<Params, Answer>(
    pre: &InstancePre<HostState>,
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
    let wrong_signature = || ModuleError::Signature(format!("{}#{name}", interface.export_name()));
    Function::find(pre, &instance, name).map(Some).ok_or_else(wrong_signature)
}
