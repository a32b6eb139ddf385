//! A simulated mobile network, and a partner's application server.
//!
//! [`Network`] is the model, and the place to start reading: an HSS, an SMS-SC, serving nodes, and
//! devices that take [`Order`]s. It knows nothing of sockets, so a sandbox calls it directly.
//! [`Peers`] puts it on real Diameter connections, as the peers in a host's configuration.
//! [`Pfdf`] and [`Application`] are HTTP servers.

#![warn(missing_docs)]

mod apis;
mod application;
pub mod control;
mod device;
mod hss;
mod network;
mod orders;
mod peers;
mod pfdf;
mod rds;
mod roaming;
mod serving_node;
mod sms_centre;

pub use apis::Signal;
pub use application::{Application, Behaviour, Received};
pub use device::{Device, Power};
pub use network::{Network, Scef, ServingNode};
pub use orders::{Order, OrderError, Uplink};
pub use peers::Peers;
pub use pfdf::{Pfdf, PfdfState};
pub use roaming::{HOME_PLMN, Place, Whereabouts};
