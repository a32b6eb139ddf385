//! Configures a host and assembles it from the other crates.
//!
//! This is the one place that lists the APIs and joins the engine's ports to their adapters. Start
//! reading at [`host::Host::start`]. [`config`] is the configuration file.

#![warn(missing_docs)]

mod cluster;
pub mod config;
pub mod connectors;
pub mod host;
mod probes;
pub mod salvage;
pub mod storage;
pub mod telemetry;
pub mod text;
pub mod token_file;
