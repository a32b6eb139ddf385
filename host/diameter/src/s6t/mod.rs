//! S6t: between the SCEF and the HSS (TS 29.336 clause 8.2).

mod authorization;
mod patterns;
mod reports;

pub use patterns::ConfigurePatterns;
pub use reports::{GroupReport, HssReport};
