//! CEL expressions: checked and compiled when the settings are saved, and evaluated for each
//! question.
//!
//! The `cel` crate parses. Its interpreter needs an environment and a tree of boxes, and building
//! those in each fresh instance would cost more than the rest of a downlink. So the tree is lowered
//! to bytes, which are evaluated where they lie. `tests.rs` holds the result to that interpreter's.

mod code;
mod comparisons;
mod compile;
mod evaluate;
mod functions;
mod lower_call;
mod mistake;
mod operators;
mod parse;
mod reads;
#[cfg(test)]
mod tests;
mod types;
mod value;

pub use code::{Node, Op};
pub use compile::compile;
pub use evaluate::{Evaluator, Failure, Outcome};
pub use functions::PRINTABLE;
pub use mistake::{Mistake, suggestion};
pub use reads::{Absent, Reads};
pub use types::Type;
pub use value::Value;
