//! Runs the operator's policies: WebAssembly components that implement `wit/`.
//!
//! A [`Runtime`] compiles a [`Module`]. A [`Revision`] gives it settings, a scope and [`Limits`],
//! which makes a [`LoadedPolicy`] of a [`Chain`]. A [`Session`] puts one request's questions to one chain,
//! and each becomes a [`Decision`]. A [`Rollout`] tries a candidate revision on them.

mod bindings;
mod budget;
mod cache;
mod chain;
mod compiler;
mod digest;
mod document;
mod from_wit;
mod idle;
mod instance;
mod limits;
mod loaded;
mod module;
mod outline;
mod prepared;
mod question;
mod revision;
mod rollout;
mod runtime;
mod session;
mod settings;
pub mod text;
pub mod threads;
mod to_wit;

pub use budget::{BUILD_SLOWDOWN, Budget};
pub use chain::Chain;
pub use compiler::{CHILD_COMMAND, compile_as_child};
pub use digest::Digest;
pub use document::Document;
pub use limits::Limits;
pub use loaded::{LoadedPolicy, Rejection};
pub use module::{Interface, Module, ModuleError};
pub use outline::Outline;
pub use question::{Answer, Decision, Question};
pub use revision::{OnError, Revision, Spec};
pub use rollout::{Canary, Disagreement, Rollout, RolloutPlan, RolloutStats};
pub use runtime::{Runtime, RuntimeError};
pub use session::{Call, Session};
pub use settings::RuntimeSettings;

/// The `standard` plugin.
pub const STANDARD: &[u8] = include_bytes!("../../../plugins/dist/standard.wasm");

/// The `barring` plugin.
pub const BARRING: &[u8] = include_bytes!("../../../plugins/dist/barring.wasm");
