//! The procedures as short stories. `tests/blackbox` tells them again over real sockets; these are
//! for the orders of events that a real network produces only now and then.

mod authorization;
mod bench;
mod calendar;
mod configuration;
mod connection;
mod cp;
mod filter;
mod identity;
mod meter;
mod mobile_originated;
mod mobile_terminated;
mod outbox;
mod pco;
mod pieces;
mod rds;
mod recheck;
mod roaming;
mod route;
mod tariffs;
mod ue_limits;

fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(23_682);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}
