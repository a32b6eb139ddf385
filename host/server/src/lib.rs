//! Configures a host and assembles it from the other crates. Start reading at [`host`].

pub mod config;
pub mod connectors;
pub mod host;
mod probes;
pub mod salvage;
mod siblings;
mod signalling;
pub mod storage;
pub mod telemetry;
pub mod text;
pub mod token_file;
