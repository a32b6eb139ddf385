//! Diameter (RFC 6733), and the 3GPP applications that an SCEF speaks.
//!
//! [`codec`] reads and writes bytes. [`node`] keeps peers and routes between them. Each application
//! is a module that makes the core's messages [`Command`]s, in both directions, so that the host and
//! the simulated network use the same node.

pub mod codec;
mod command;
pub mod dictionary;
mod extensions;
pub mod node;
pub mod result;
mod s6m;
mod s6t;
mod t4;
mod t6a;
mod tolerated;
mod values;

#[cfg(test)]
mod tests;

pub use command::{Application, Body, Command};
pub use s6t::{ConfigurePatterns, GroupReport, HssReport};
