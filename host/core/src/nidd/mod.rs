//! Non-IP Data Delivery (TS 23.682 clause 5.13).
//!
//! Start with [`mobile_terminated`], which follows a downlink from the partner to the device.
//!
//! The modules are in four layers, and each uses only its own and those before it:
//!
//! - Messages and codecs: [`messages`], [`pco`] and [`rds`].
//! - What is stored, in the `state` folder, with the [`event`]s that partners are notified of and
//!   the [`action`]s that a transaction can ask for. The two subjects are a
//!   [`Device`](device::Device) and a [`Group`](group::Group).
//! - The procedures: [`connection`] (clauses 5.13.1, 5.13.5 and 5.13.6), [`configuration`]
//!   (5.13.2), [`mobile_terminated`] (5.13.3), [`mobile_originated`] (5.13.4), and the modules that
//!   support them.
//! - `subjects`, which runs the procedures' timers and starts their pending work in every
//!   transaction.
//!
//! [`network`] has the traits by which NIDD reaches the mobile network.

mod access;
pub mod action;
pub mod amendment;
pub mod authorization;
pub mod configuration;
pub mod connection;
pub mod event;
pub mod group;
pub mod interworking;
pub mod membership;
pub mod messages;
pub mod mobile_originated;
pub mod mobile_terminated;
pub mod network;
pub mod pco;
pub mod ports;
pub mod rds;
pub mod renewal;
mod route;
mod state;
mod subjects;
pub mod trigger;

pub use self::state::{buffer, device, group_delivery, reports};
