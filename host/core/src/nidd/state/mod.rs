//! What is stored for NIDD. These types know their own invariants, and call no procedure.
//!
//! Stored records keep their spelling across releases, so a field or variant whose name differs
//! from the stored one has a `serde(rename)`.

pub(super) mod apns;
pub(super) mod bearer;
pub mod buffer;
pub(super) mod configuration;
pub mod device;
mod facts;
pub(super) mod group;
pub mod group_delivery;
mod names;
mod pieces;
pub(super) mod ports;
pub(super) mod rate_control;
pub(super) mod reachability;
pub mod reports;
pub(super) mod trigger;
pub(super) mod ue_limits;
