//! Partners' sandboxes, and scenarios in virtual time.
//!
//! Both run the production engine and policies on a manual clock, a store in memory and a
//! simulated network. `simulation.rs` puts those together, and is the place to start reading.
//!
//! - [`Sandboxes`] serves the HTTP API under `/sandbox`. `api.rs` has its routes, [`types`] its
//!   requests and answers, and `sandbox.rs` what one partner's sandbox does with them.
//! - [`scenario`] plays a fleet's traffic from a file, and reports what came of it.

#![warn(missing_docs)]

mod api;
mod forwarding;
mod inbox;
mod link;
#[cfg(test)]
mod openapi;
mod order;
mod rules;
mod sandbox;
mod sandboxes;
pub mod scenario;
mod settings;
mod simulation;
mod threads;
mod timeline;
pub mod types;

pub use sandboxes::Sandboxes;
pub use settings::{Parts, Settings};
