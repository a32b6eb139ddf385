//! A load generator, and a host of its own to aim it at. `docs/performance.md` gives the method.

mod fleet;
mod http;
pub mod limits;
mod load;
mod network;
mod rig;
mod workload;

pub use fleet::{Fleet, Layout, sla};
pub use http::Connection;
pub use load::{Load, Measure, Pace, Sender};
pub use network::Inbox;
pub use rig::{Footprint, Rig, Setting};
pub use workload::Workload;
