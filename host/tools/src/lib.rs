//! Tools that run a host of their own: the loopback rig, the demo and the load generator.

pub mod bench;
pub mod demo;
pub mod loopback;
