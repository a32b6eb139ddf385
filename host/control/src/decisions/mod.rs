//! The decision log: every question that was put to the policies, with its answer.
//!
//! A request only ever queues for the log, and loses its entry rather than wait. The log is a
//! series of numbered volumes of JSON lines, in files on one host or in the store in a cluster.

mod cursor;
mod entry;
mod files;
mod lines;
mod log;
mod meters;
mod replay;
mod search;
mod settings;
mod stored;

pub use self::cursor::{Cursor, InvalidCursor};
pub use self::entry::{Entry, InChain};
pub use self::log::DecisionLog;
pub use self::replay::{Change, Effect, Replay, Report};
pub use self::search::Filter;
pub use self::settings::Settings;
