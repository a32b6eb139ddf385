//! Compiles the lists of rules, and keeps track of where it is for the sake of errors.

use scef_sdk::{Block, Flaw};

use crate::expression::{self, Absent, Mistake, Reads, Type};
use crate::facts::{Section, Source};
use crate::stored::{Effect, Expression, RuleList};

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
    /// The keys that an SLA's `custom` must have, each with the path of a rule that needs it.
    pub custom_keys: Vec<(String, String)>,
}

/// The state of the settings' compilation.
pub struct Builder {
    section: Section,
    index: usize,
    /// What the current rule reads.
    reads: Reads,
    /// What has been found so far.
    pub findings: Findings,
}

impl Builder {
    /// A builder that has seen no rule.
    pub fn new() -> Self {
        Self {
            section: Section::Deny,
            index: 0,
            reads: Reads::default(),
            findings: Findings::default(),
        }
    }

    /// Compiles a list.
    pub fn list<W: Written>(&mut self, rules: Vec<W>) -> Result<RuleList<W::Effect>, Flaw> {
        self.section = W::Effect::SECTION;
        let mut list = RuleList::default();
        let mut is_settled = false;
        for (index, rule) in rules.into_iter().enumerate() {
            self.index = index;
            if is_settled {
                self.warn("is never reached, since an earlier rule always holds");
            }

            let source = rule.when().unwrap_or("true");
            let when = self
                .expression(source, &[Type::Bool])
                .map_err(|mistake| self.flaw("when", mistake.placed_in(source)))?;
            is_settled |=
                source.trim() == "true" && !matches!(self.section, Section::Limits | Section::Tags);

            let effect = rule.compile(self)?;
            list.push(&when, &effect).map_err(|error| self.flaw("", error.to_string()))?;
            self.finish_rule();
        }
        Ok(list)
    }

    /// Compiles an expression of the current rule, whose value must be one of the `wanted`.
    pub fn expression(&mut self, source: &str, wanted: &[Type]) -> Result<Expression, Mistake> {
        let earlier = self.reads.facts.len();
        let code = expression::compile(source, self.section, wanted, &mut self.reads)?;
        let mut facts = self.reads.facts.iter().skip(earlier);
        let is_about_device = facts.any(|fact| matches!(fact.source, Source::Device));
        Ok(Expression { is_about_device, code: Block(code) })
    }

    /// Adds what the current rule reads to the findings.
    fn finish_rule(&mut self) {
        let reads = std::mem::take(&mut self.reads);
        // Such a rule may be meant only for the partners whose SLAs have a key.
        let names_partner = reads.facts.iter().any(|fact| fact.name == "partner");
        for absent in reads.unguarded() {
            match absent {
                Absent::Row(table) => self.warn(format!(
                    "fails for a key that the table `{table:.64}` lacks; test the key with \
                     `listed`, or give `lookup` a default"
                )),
                Absent::Custom(_) if names_partner => {}
                Absent::Custom(key) => self.findings.custom_keys.push((key.clone(), self.path())),
            }
        }
        self.findings.tables.extend(reads.tables);
    }

    /// The path of the current rule, such as `deny[2]`.
    fn path(&self) -> String {
        format!("{}[{}]", self.section.key(), self.index)
    }

    /// The current rule's place in its list.
    pub fn index(&self) -> usize {
        self.index
    }

    /// A mistake at `key` of the current rule, or in the whole rule if `key` is empty.
    pub fn flaw(&self, key: &str, message: impl Into<String>) -> Flaw {
        let dot = if key.is_empty() { "" } else { "." };
        Flaw::new(format!("{}{dot}{key}", self.path()), message)
    }

    fn warn(&mut self, message: impl Into<String>) {
        self.findings.warnings.push(self.flaw("", message));
    }
}
