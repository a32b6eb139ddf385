//! What the operator manages: partners, modules, the chain of policies, and its decisions.
//!
//! Start with [`Registry`], which holds what is in force, and which requests read from memory.
//! Every change goes through a [`Draft`], which is checked as a whole, stored in one commit, and
//! then put in force atomically.
//!
//! - [`Modules`] admits and compiles Wasm modules, and a [`ModuleStore`] keeps their bytes.
//! - A [`HeldTable`] is one of the tables that policies read. They change without a draft.
//! - [`access`] has partners' secrets, operators' tokens and the audit log.
//! - [`decisions`] has the decision log, its search, and replay.

#![warn(missing_docs)]

pub mod access;
mod blocking;
mod chain_record;
pub mod decisions;
mod error;
mod history;
mod module_store;
mod modules;
mod partner;
mod registry;
mod rollout_monitor;
mod signature;
mod tables;

pub use error::ControlError;
pub use history::{ChangeNote, HistoryAction, HistoryEntry};
pub use module_store::{ModuleFile, ModuleStore, Upload, write_durably};
pub use modules::Modules;
pub use partner::Partner;
pub use registry::{Draft, Registry, TableChange, TableOutcome, VersionCheck, Warning};
pub use signature::{TrustedKeys, read_signature};
pub use tables::{HeldTable, TableHead, damaged_tables};
