//! Quotas and rates. Policies declare them, and this is the arithmetic that enforces them.
//!
//! 1. The policies give a packet a [`Tariff`], which is a list of [`Meter`]s.
//! 2. [`Tariff::bill`] chooses a tier of each, and makes a [`Charge`] for its [`Account`].
//! 3. The store applies each charge to its account's [`Usage`], in the packet's own commit. If one
//!    does not fit, the packet is billed again with what the store has seen.

mod account;
mod alert;
mod bill;
mod calendar;
mod charge;
mod tariff;
mod usage;
mod written;

pub use self::account::{Account, Adjustment, Change, Entry, Term};
pub use self::alert::{Alert, Threshold};
pub use self::bill::{Bill, MeteredPacket};
pub use self::calendar::{Calendar, Interval, InvalidCalendar, Period, utc_offset};
pub use self::charge::{Charge, Exceeded};
pub use self::tariff::{Kind, Meter, Scope, Span, Tariff, Unit};
pub use self::usage::Usage;
