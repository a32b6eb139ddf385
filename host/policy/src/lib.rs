//! Runs the operator's policies: WebAssembly components that implement `wit/`.
//!
//! A [`Runtime`] compiles a [`Module`]. A [`Revision`] gives it settings, a scope and [`Limits`],
//! which makes a [`LoadedPolicy`] of a [`Chain`]. A [`Session`] puts one request's questions to one chain,
//! and each becomes a [`Decision`]. A [`Rollout`] tries a candidate revision on them.

mod answers;
mod bindings;
mod budget;
mod cache;
mod chain;
mod compiler;
mod decision;
mod digest;
mod document;
mod idle;
mod instance;
mod limits;
mod link;
mod module;
mod outline;
mod prepared;
mod questions;
mod revision;
mod runtime;
mod session;
mod settings;
pub mod text;
pub mod threads;
mod trial;

pub use budget::{BUILD_SLOWDOWN, Budget};
pub use chain::Chain;
pub use compiler::{CHILD_COMMAND, compile_as_child};
pub use decision::{Answer, Decision, Question};
pub use digest::Digest;
pub use document::Document;
pub use limits::Limits;
pub use link::{LoadedPolicy, Rejection};
pub use module::{Interface, Module, ModuleError};
pub use outline::Outline;
pub use revision::{OnError, Revision, Spec};
pub use runtime::{Runtime, RuntimeError};
pub use session::{Call, Session};
pub use settings::RuntimeSettings;
pub use trial::{Canary, Disagreement, Rollout, RolloutPlan, RolloutStats};

/// The `standard` plugin.
pub const STANDARD: &[u8] = include_bytes!("../../../plugins/dist/standard.wasm");

/// The `barring` plugin.
pub const BARRING: &[u8] = include_bytes!("../../../plugins/dist/barring.wasm");
