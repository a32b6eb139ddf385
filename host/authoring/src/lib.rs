//! What a policy's author does without a host: `scef policy new`, `build` and `test`.
//!
//! Read the modules in that order: [`project`], [`build`] and [`cases`].

#![warn(missing_docs)]

pub mod build;
pub mod cases;
pub mod project;
