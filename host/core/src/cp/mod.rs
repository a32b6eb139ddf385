//! Communication Pattern parameters provisioning (TS 23.682 clause 5.10.2, TS 29.122 clause 4.4.9).

mod order;
mod patterns;
pub mod provisioning;
mod set;

pub use patterns::{Patterns, Provisioned, Subscription, Whose};
pub use set::{Battery, CpSet, DAY, Schedule, TrafficProfile};
