//! Partners' sandboxes, and scenarios in virtual time.
//!
//! Both are a [`Simulation`]: the production engine and policies, on a clock, a store and a simulated
//! network of their own.

mod api;
mod forwarding;
mod link;
mod rules;
mod sandbox;
mod sandboxes;
pub mod scenario;
mod settings;
mod simulation;
mod threads;
mod timeline;
pub mod view;

pub use sandboxes::Sandboxes;
pub use settings::{Parts, Settings};
pub use simulation::Simulation;
