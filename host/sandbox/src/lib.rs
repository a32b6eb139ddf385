//! Partners' sandboxes, and scenarios in virtual time.
//!
//! Both are a [`Stage`]: the production engine and policies, on a clock, a store and a simulated
//! network of their own.

mod api;
mod home;
mod journal;
mod link;
mod parts;
mod rules;
mod sandbox;
mod sandboxes;
pub mod scenario;
mod stage;
mod threads;
pub mod view;

pub use parts::{Parts, Settings};
pub use sandboxes::Sandboxes;
pub use stage::Stage;
