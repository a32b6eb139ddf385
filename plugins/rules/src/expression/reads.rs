//! What expressions read. The host is told of the tables, and the operator of what may be absent.

use crate::facts::Fact;

/// What the expressions of one rule read.
#[derive(Default)]
pub struct Reads {
    /// The facts, once for each mention.
    pub facts: Vec<&'static Fact>,
    /// The tables.
    pub tables: Vec<String>,
    /// What must be there, or the rule fails.
    pub needed: Vec<Absent>,
    /// What the rule tests for.
    pub tested: Vec<Absent>,
}

/// Something that may not be there.
#[derive(Clone, PartialEq, Eq)]
pub enum Absent {
    /// A row of this table.
    Row(String),
    /// This key of the SLA's `custom`.
    Custom(String),
}

impl Reads {
    /// What the rule needs and never tests for, each once.
    pub fn unguarded(&self) -> Vec<&Absent> {
        let mut found = Vec::new();
        for needed in &self.needed {
            if !self.tested.contains(needed) && !found.contains(&needed) {
                found.push(needed);
            }
        }
        found
    }
}
