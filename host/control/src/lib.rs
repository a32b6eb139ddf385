//! What the operator manages: partners, modules, the chain of policies, and its decisions.
//!
//! Requests read the [`Registry`] from memory. Every change goes through a [`Draft`], which is
//! checked as a whole, stored in one commit, and then put in force in one step.

pub mod access;
pub mod decisions;
mod draft;
mod error;
mod history;
mod module_store;
mod modules;
mod pages;
mod registry;
mod replication;
mod rollout_monitor;
mod signature;

pub use draft::Draft;
pub use error::ControlError;
pub use history::{ChangeNote, HistoryAction, HistoryEntry};
pub use module_store::{ModuleFile, ModuleStore, Upload, write_durably};
pub use modules::{BUILT_IN, Modules};
pub use registry::{Partner, Registry};
pub use signature::{TrustedKeys, read_signature};

/// Runs slow or blocking work off the serving threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ControlError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| ControlError::Internal(error.to_string()))
}
