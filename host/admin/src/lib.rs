//! The operator's side of a host: the admin API, its client, archives and the consoles' files.

mod api;
pub mod archive;
pub mod client;
pub mod console;
mod oci;
mod roster;

pub use self::api::access::AccessControl;
pub use self::api::{Admin, RenderMetrics};
pub use self::roster::Roster;
