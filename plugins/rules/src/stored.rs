//! Rules in the form that `prepare` keeps them in.
//!
//! Each fresh instance reads that form. So a list of rules is one block of bytes, which is only
//! copied. A condition is evaluated where it lies, and the rest of a rule is decoded if it holds.

use std::marker::PhantomData;

use scef_sdk::Block;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::expression::{Evaluator, Failure, Node, Outcome};
use crate::facts::Section;
use crate::names;
use crate::question::Question;

/// A compiled expression.
#[derive(Serialize, Deserialize)]
pub struct Expression {
    /// Whether it names `device`, and so may depend on which name that is.
    pub is_about_device: bool,
    /// Its root node.
    pub code: Block,
}

impl Expression {
    /// Its value for this question.
    pub fn value<'a>(&'a self, question: &'a Question<'a>) -> Outcome<'a> {
        let root = Node::first(&self.code.0).ok_or_else(Failure::damaged)?;
        if self.is_about_device {
            names::value(question, root)
        } else {
            Evaluator::new(question, "").value(root)
        }
    }

    /// Its values for this question, of which there are several if the device's names differ in it.
    pub fn values<'a>(&'a self, question: &'a Question<'a>) -> Vec<Outcome<'a>> {
        match Node::first(&self.code.0) {
            Some(root) if self.is_about_device => names::values(question, root),
            _ => vec![self.value(question)],
        }
    }
}

/// A rule that has failed.
#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    /// Where it is in the settings, such as `deny[2].when`.
    pub path: String,
    /// Why it failed.
    pub failure: Failure,
}

/// What a rule of some list says, besides its condition.
pub trait Effect: Serialize + DeserializeOwned {
    /// That list.
    const SECTION: Section;
}

/// A list of rules, each with a condition and a `T`.
#[derive(Serialize, Deserialize)]
pub struct RuleList<T>(Block, PhantomData<T>);

/// A rule's bytes: its condition, as in [`Expression`], and its effect.
type Entry<'a> = (bool, &'a [u8], &'a [u8]);

impl<T> Default for RuleList<T> {
    fn default() -> Self {
        Self(Block::default(), PhantomData)
    }
}

impl<T: Effect> RuleList<T> {
    /// Adds a rule at the end.
    pub fn push(&mut self, when: &Expression, effect: &T) -> postcard::Result<()> {
        let effect = Block(postcard::to_allocvec(effect)?);
        self.0.0.extend(postcard::to_allocvec(&(when, effect))?);
        Ok(())
    }

    /// The rules, in order.
    pub fn iter(&self) -> impl Iterator<Item = Rule<'_, T>> {
        let mut rest = self.0.0.as_slice();
        (0..).map_while(move |index| {
            if rest.is_empty() {
                return None;
            }
            // Damage becomes a rule that fails, and not the end of the list.
            let (entry, after) = postcard::take_from_bytes(rest).unwrap_or_default();
            rest = after;
            Some(Rule { index, entry, effect: PhantomData })
        })
    }

    /// Gives the effect of the first rule that holds to `apply`.
    pub fn first<R>(
        &self,
        question: &Question<'_>,
        apply: impl FnOnce(T) -> Result<R, Failure>,
    ) -> Result<Option<R>, Fault> {
        for rule in self.iter() {
            if rule.holds(question)? {
                return rule.apply(apply).map(Some);
            }
        }
        Ok(None)
    }
}

/// One rule of a list.
pub struct Rule<'a, T> {
    index: usize,
    entry: Entry<'a>,
    effect: PhantomData<T>,
}

impl<T: Effect> Rule<'_, T> {
    /// Whether its condition holds.
    pub fn holds(&self, question: &Question<'_>) -> Result<bool, Fault> {
        let (is_about_device, code, _) = self.entry;
        let verdict = match Node::first(code) {
            Some(root) if is_about_device => names::holds(question, root),
            Some(root) => Evaluator::new(question, "").test(root),
            None => Err(Failure::damaged()),
        };
        verdict.map_err(|failure| self.fault(".when", failure))
    }

    /// Gives its effect to `apply`.
    pub fn apply<R>(&self, apply: impl FnOnce(T) -> Result<R, Failure>) -> Result<R, Fault> {
        let (_, _, effect) = self.entry;
        let effect = postcard::from_bytes(effect).map_err(|_| Failure::damaged());
        effect.and_then(apply).map_err(|failure| self.fault("", failure))
    }

    /// A failure at `key` of this rule.
    #[cold]
    pub fn fault(&self, key: &str, failure: Failure) -> Fault {
        Fault { path: format!("{}[{}]{key}", T::SECTION.key(), self.index), failure }
    }
}
