//! Scenarios: a fleet's traffic, played in virtual time, and what is expected of it.

mod file;
mod player;
mod report;
mod runs;
mod schedule;

pub use self::file::Scenario;
pub use self::player::{Environment, PlayError, play};
pub use self::report::{Counts, Report};
pub(crate) use self::runs::Runs;
