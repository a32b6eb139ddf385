//! Notifications: sending them, and what partners and operators can do about those that are not delivered.

mod counts;
mod preferences;
mod reading;
pub(crate) mod records;
mod remedies;
mod sending;
mod sockets;

pub(crate) use self::preferences::KnownPreferences;
pub use self::reading::{Search, State, Status, Summary};
pub use self::remedies::Resent;
