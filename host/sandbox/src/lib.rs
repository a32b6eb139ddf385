//! Partners' sandboxes, and scenarios in virtual time.
//!
//! Both are a [`Stage`]: the production engine and policies, on a clock, a store and a simulated
//! network of their own.

mod api;
mod home;
mod journal;
mod link;
mod rules;
mod sandbox;
mod sandboxes;
pub mod scenario;
mod stage;
pub mod view;

pub use sandboxes::{Parts, Sandboxes, Settings};
pub use stage::Stage;
