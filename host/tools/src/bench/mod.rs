//! A load generator, and a host of its own to aim it at. `docs/performance.md` gives the method.
//!
//! A [`Testbed`] runs the host and sets up a [`Fleet`] of devices on it. A [`Workload`] makes a
//! [`Load`] for that fleet, and running the load gives a [`Measurement`].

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
