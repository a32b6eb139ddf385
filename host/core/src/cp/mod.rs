//! Communication Pattern parameters provisioning (TS 23.682 clause 5.10.2, TS 29.122 clause 4.4.9).

pub mod messages;
pub mod network;
mod order;
mod patterns;
mod pieces;
pub mod provisioning;
mod subject;

pub use patterns::{PatternName, Patterns, PatternsId, Provisioned, Repair, Subscription};

pub use crate::policy::cp::{Battery, CpSet, DAY, Schedule, TrafficProfile};
