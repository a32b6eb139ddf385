//! Runs the operator's policies: WebAssembly components that implement the interfaces in `wit/`.
//!
//! 1. A [`Runtime`] compiles a component into a [`Module`].
//! 2. A [`Revision`] gives a module its settings, its partners and its [`Limits`]. Together they
//!    make a [`LoadedPolicy`], and the policies in force, in order, make a [`Chain`].
//! 3. A [`Session`] asks a chain the [`Question`]s of one request, and combines the policies'
//!    replies into an [`Answer`]. A [`Decision`] records both.
//! 4. A [`Rollout`] tries a candidate revision on live decisions, as a shadow or a canary.
//!
//! Start reading at [`Session`]. The limits on a running policy are enforced in `instance.rs`.

#![warn(missing_docs)]

mod as_policy;
mod bindings;
mod budget;
mod cache;
mod chain;
mod comparison;
mod compiler;
mod decision;
mod description;
mod digest;
mod document;
mod from_wit;
mod idle;
mod instance;
mod limits;
mod loaded;
mod meters;
mod module;
mod one_policy;
mod other_names;
mod outline;
mod prepared;
mod question;
mod revision;
mod rollout;
mod runner;
mod runtime;
mod session;
mod settings;
pub mod tables;
pub mod text;
pub mod threads;
mod time_zones;
mod to_wit;

pub use as_policy::{AsPolicy, Decide};
pub use budget::{BUILD_SLOWDOWN, Budget};
pub use chain::Chain;
pub use compiler::{CHILD_COMMAND, compile_as_child};
pub use decision::Decision;
pub use digest::Digest;
pub use document::Document;
pub use limits::Limits;
pub use loaded::{LoadedPolicy, Rejection};
pub use module::{Interface, Module, ModuleError};
pub use outline::Outline;
pub use question::{Answer, Question};
pub use revision::{OnError, Revision, Spec};
pub use rollout::{Canary, Disagreement, Rollout, RolloutPlan, RolloutStats};
pub use runner::Call;
pub use runtime::{Runtime, RuntimeError};
pub use session::Session;
pub use settings::RuntimeSettings;

/// The built-in `standard` plugin, which enforces each partner's SLA.
pub const STANDARD: &[u8] = include_bytes!("../../../plugins/dist/standard.wasm");

/// The built-in `barring` plugin, which denies the partners that its settings list.
pub const BARRING: &[u8] = include_bytes!("../../../plugins/dist/barring.wasm");

/// The built-in `rules` plugin, which evaluates the CEL rules in its settings.
pub const RULES: &[u8] = include_bytes!("../../../plugins/dist/rules.wasm");

/// The modules that are part of the program, each with its name.
pub const BUILT_IN: [(&str, &[u8]); 3] =
    [("standard", STANDARD), ("barring", BARRING), ("rules", RULES)];
