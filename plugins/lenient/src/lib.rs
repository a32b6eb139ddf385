//! Reads documents as people write them, for the host and for plugins.
//!
//! A key or a fixed word may be in any letter case. Anything that is not understood is an [`Error`]
//! that says where it is, and suggests the nearest valid spelling.
//!
//! Reading has three stages: [`decode`] turns a file's bytes into text, any serde format parses that
//! into a [`Tree`], and [`read`] turns the tree into the type that is wanted.

#![warn(missing_docs)]

mod error;
mod reader;
#[cfg(test)]
mod tests;
mod text;
mod tree;

pub use error::{Error, suggestion};
pub use reader::read;
pub use text::decode;
pub use tree::Tree;
