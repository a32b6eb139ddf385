//! Scenarios: a fleet's traffic, played in virtual time, and what is expected of it.
//!
//! Parse a [`Scenario`] from its text, and [`play`] it to get a [`Report`](crate::types::Report).

mod demand;
mod file;
mod player;
mod report_builder;
mod runs;
mod schedule;

pub use self::file::Scenario;
pub use self::player::{Environment, PlayError, play};
pub(crate) use self::runs::Runs;
