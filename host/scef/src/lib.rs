//! The `scef` program: its configuration, the host that it assembles, the admin API and the CLI.

mod accounting;
mod admin;
mod archive;
mod authoring;
pub mod bench;
pub mod cli;
pub mod client;
pub mod config;
mod console;
mod demo;
pub mod host;
pub mod loopback;
mod oci;
mod outside;
mod probes;
mod report;
mod salvage;
mod siblings;
mod signalling;
mod storage;
mod telemetry;
mod text;
mod token_file;
