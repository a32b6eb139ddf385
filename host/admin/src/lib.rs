//! The operator's side of a host: the admin API, its client, archives and the consoles' files.
//!
//! Start with [`types`], which holds every request and answer. [`Admin`] serves them, and
//! [`client::AdminClient`] calls them.
//!
//! To add a route, define its types, write a handler with a `#[utoipa::path]` in `api`, list it in
//! that module's `routes`, and add a method to the client. Then write `docs/api/admin.yaml` anew
//! with `SCEF_WRITE_OPENAPI=1 cargo test openapi`.
#![warn(missing_docs)]

mod api;
pub mod archive;
pub mod client;
mod cluster_status;
pub mod console;
mod oci;
pub mod table_file;
pub mod types;

pub use self::api::access::AccessControl;
pub use self::api::{Admin, RenderMetrics};
pub use self::cluster_status::ClusterStatus;
