//! Reads documents as people write them, for the host and for plugins.
//!
//! A key or a fixed word may be in any letter case. What is not understood is an error that gives
//! its place, and the nearest thing that would be.

mod error;
mod reader;
#[cfg(test)]
mod tests;
mod text;
mod tree;

pub use error::Error;
pub use reader::read;
pub use text::decode;
pub use tree::Tree;
