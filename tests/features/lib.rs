//! This crate has no code. Its manifest makes `cargo run` and `cargo test` share their dependencies.
//!
//! Cargo unifies features across the workspace's default members, of which this is one. Nothing
//! depends on it, so `cargo install` and `cargo build --package scef` do not get its features.
