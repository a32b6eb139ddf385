//! A load generator, and a host of its own to aim it at. `docs/performance.md` gives the method.

mod fleet;
mod http;
pub mod limits;
mod load;
mod network;
mod testbed;
mod workload;

pub use fleet::{Fleet, FleetSpec, sla};
pub use http::Connection;
pub use load::{Load, Measurement, Pace, Sender};
pub use network::NotificationSink;
pub use testbed::{ResourceUsage, Testbed, TestbedOptions};
pub use workload::Workload;
