//! Sending notifications, and what partners and operators can do about those that are not delivered.

mod any;
mod counts;
mod outboxes;
mod preferences;
mod reading;
pub(crate) mod records;
mod remedies;
mod sending;

pub use self::any::{AnyEvent, AnyNotification, Notifier};
pub(crate) use self::outboxes::AnyOutboxes;
pub(crate) use self::preferences::PreferenceCache;
pub use self::reading::{Search, State, Status, Summary};
pub use self::remedies::Resent;
pub(crate) use self::sending::start_attempt;
