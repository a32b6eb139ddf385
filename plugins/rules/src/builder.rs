//! Compiles the lists of rules, and keeps track of where it is for the sake of errors.

use scef_sdk::Flaw;

use crate::expression::{self, Mistake, Type};
use crate::facts::{Section, Source};
use crate::stored::{Bytes, Effect, Expression, RuleList};

/// A rule as the operator writes it.
pub trait Written {
    /// What it says, once compiled.
    type Effect: Effect;

    /// Its condition. A rule without one always holds.
    fn when(&self) -> Option<&str>;

    /// Checks and compiles all but the condition.
    fn compile(self, builder: &mut Builder) -> Result<Self::Effect, Flaw>;
}

/// What the host is told about valid settings.
#[derive(Default)]
pub struct Findings {
    /// The tables that the rules read.
    pub tables: Vec<String>,
    /// What is allowed but probably not meant.
    pub warnings: Vec<Flaw>,
}

/// The state of the settings' compilation.
pub struct Builder {
    section: Section,
    index: usize,
    /// What has been found so far.
    pub findings: Findings,
}

impl Builder {
    /// A builder that has seen no rule.
    pub fn new() -> Self {
        Self { section: Section::Deny, index: 0, findings: Findings::default() }
    }

    /// Compiles a list.
    pub fn list<W: Written>(&mut self, rules: Vec<W>) -> Result<RuleList<W::Effect>, Flaw> {
        self.section = W::Effect::SECTION;
        let mut list = RuleList::default();
        let mut is_settled = false;
        for (index, rule) in rules.into_iter().enumerate() {
            self.index = index;
            if is_settled {
                self.warn("", "is never reached, since an earlier rule always holds");
            }

            let source = rule.when().unwrap_or("true");
            let when = self
                .expression(source, &[Type::Bool])
                .map_err(|mistake| self.flaw("when", mistake.placed_in(source)))?;
            is_settled |=
                source.trim() == "true" && !matches!(self.section, Section::Limits | Section::Tags);

            let effect = rule.compile(self)?;
            list.push(&when, &effect).map_err(|error| self.flaw("", error.to_string()))?;
        }
        Ok(list)
    }

    /// Compiles an expression of the current rule, whose value must be one of the `wanted`.
    pub fn expression(&mut self, source: &str, wanted: &[Type]) -> Result<Expression, Mistake> {
        let compiled = expression::compile(source, self.section, wanted)?;
        self.findings.tables.extend(compiled.tables);
        let is_about_device =
            compiled.facts.iter().any(|fact| matches!(fact.source, Source::Device));
        Ok(Expression { is_about_device, code: Bytes(compiled.code) })
    }

    /// The current rule's place in its list.
    pub fn index(&self) -> usize {
        self.index
    }

    /// A mistake at `key` of the current rule, or in the whole rule if `key` is empty.
    pub fn flaw(&self, key: &str, message: impl Into<String>) -> Flaw {
        let dot = if key.is_empty() { "" } else { "." };
        Flaw::new(format!("{}[{}]{dot}{key}", self.section.key(), self.index), message)
    }

    /// Adds a warning, at the place that [`Builder::flaw`] would give.
    pub fn warn(&mut self, key: &str, message: impl Into<String>) {
        self.findings.warnings.push(self.flaw(key, message));
    }
}
