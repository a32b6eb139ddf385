//! What a policy's author does without a host: start a project, build it, and test it.

pub mod build;
pub mod cases;
pub mod project;
