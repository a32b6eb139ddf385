//! Clients for the host's JSON APIs.
//!
//! [`AdminClient`] has a typed method for each route of the admin API. It is built on
//! [`ApiClient`], which sends any request to any of the host's listeners.

mod admin;
mod balances;
mod reply;
mod transport;

pub use self::admin::{AdminClient, Answer, ChangeOptions, RowsBody};
pub use self::balances::BalancePages;
pub use self::reply::{Refused, Reply, catch_refusal};
pub use self::transport::{ApiClient, escape};
