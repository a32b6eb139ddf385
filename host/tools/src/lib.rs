//! Tools that are built on top of the server, and run a host of their own.
//!
//! Start with [`loopback`], which runs a host and a simulated network in one process. The [`demo`]
//! and the black-box tests use it. [`mod@bench`] is the load generator.

#![warn(missing_docs)]

pub mod bench;
pub mod demo;
pub mod loopback;
