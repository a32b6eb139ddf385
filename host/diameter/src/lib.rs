//! Diameter (RFC 6733), and the 3GPP applications that an SCEF speaks.
//!
//! [`codec`] reads and writes messages, with the AVPs in [`dictionary`] and the codes in
//! [`result`]. [`node`] keeps connections to peers and routes requests between them; start reading
//! there.
//!
//! Each application is a module that implements [`Command`] for the core's messages. It encodes and
//! decodes both directions, so the host and the simulated network use the same code.
//! [`adapters`] joins those commands to each API's network ports, and has the commands that only one
//! API uses.

#![warn(missing_docs)]

pub mod adapters;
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
