//! The product from outside: real HTTP, real Diameter over TCP, real Wasm and a real disk, on a
//! clock that only the test moves. One binary, since each would link wasmtime again.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::indexing_slicing,
    reason = "helpers of tests"
)]

mod access;
mod accounting;
mod admin;
mod alerts;
mod apply;
mod archives;
mod balances;
mod bounds;
mod bundles;
mod cli;
mod configuration;
mod costs;
mod cp;
mod credits;
mod decisions;
mod downlink;
mod faults;
mod group_costs;
mod groups;
mod guests;
mod idempotency;
mod issuer;
mod layout;
mod limits;
mod listings;
mod members;
mod modules;
mod networks;
mod new_partners;
mod no_way_round;
mod notifications;
mod operators;
mod overload;
mod pfd;
mod pieces;
mod rate_control;
mod rds;
mod released;
mod restart;
mod roaming;
mod rollouts;
mod rules;
mod salvage;
mod sandbox;
mod scenarios;
mod simulation;
mod sla_tariffs;
mod sla_upgrade;
mod slow_policies;
mod tables;
mod tags;
mod trigger;
mod undelivered;
mod uplink;
mod whereabouts;
mod world;
mod written;
