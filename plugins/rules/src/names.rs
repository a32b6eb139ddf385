//! Evaluates an expression under each of a device's names, so that no name is a way round a rule.
//!
//! Another name counts only for what is particular to it, which is found by comparing it with a
//! made-up name of its kind. So `listed('blocked', device)` holds whichever name is in the table,
//! and `!device.endsWith('@acme.example')` does not hold merely because the device has an MSISDN.

use crate::expression::{Evaluator, Failure, Node, Op, Outcome};
use crate::question::Question;

/// A name of the same kind that no device has.
fn made_up(name: &str) -> &'static str {
    if name.contains('@') { "made-up@name.invalid" } else { "000000000000" }
}

/// Whether a condition holds for the device under any of its names.
pub fn holds<'a>(question: &'a Question<'a>, condition: Node<'a>) -> Result<bool, Failure> {
    let test = |name| Evaluator::new(question, name).test(condition);
    let own_name = question.own_name();
    let mut verdict = test(own_name);
    if verdict == Ok(true) && is_excused(question, condition) {
        verdict = Ok(false);
    }
    if matches!(verdict, Ok(true) | Err(Failure::Fatal(_))) {
        return verdict;
    }

    // A rule that reads a device's row fails under each name but the one that the table uses.
    let mut may_be_excused =
        matches!(verdict, Err(Failure::Null(_))) && test(made_up(own_name)) == verdict;
    for name in question.other_names() {
        match test(name) {
            Ok(true) if holds_because_of(question, condition, name) => return Ok(true),
            Ok(false) if may_be_excused && test(made_up(name)).is_err() => {
                verdict = Ok(false);
                may_be_excused = false;
            }
            Ok(_) => {}
            Err(fatal @ Failure::Fatal(_)) => return Err(fatal),
            Err(failure) if test(made_up(name)).err().as_ref() != Some(&failure) => {
                verdict = Err(failure);
                may_be_excused = false;
            }
            Err(_) => {}
        }
    }
    verdict
}

/// Whether a condition is true under the device's own name only because that name is unknown to it,
/// while another name is known to it and makes it false. That is so for a list of allowed names.
fn is_excused<'a>(question: &'a Question<'a>, condition: Node<'a>) -> bool {
    let test = |node, name| Evaluator::new(question, name).test(node);
    let own_name = question.own_name();
    match condition.op {
        Op::And => condition.operands().any(|term| is_excused(question, term)),
        Op::Or => condition.operands().all(|term| match test(term, own_name) {
            Ok(true) => is_excused(question, term),
            outcome => outcome.is_ok(),
        }),
        _ => {
            let is_known = |name| {
                test(condition, name) == Ok(false) && test(condition, made_up(name)) == Ok(true)
            };
            question.other_names().any(is_known) && test(condition, made_up(own_name)) == Ok(true)
        }
    }
}

/// Whether a condition that is true under `name` would not be true under just any name. The terms
/// of `&&` and `||` are taken one by one, so that one which is true of any name hides no other.
fn holds_because_of<'a>(question: &'a Question<'a>, condition: Node<'a>, name: &'a str) -> bool {
    let is_true = |node, name| Evaluator::new(question, name).test(node) == Ok(true);
    match condition.op {
        Op::And | Op::Or => condition
            .operands()
            .any(|term| is_true(term, name) && holds_because_of(question, term, name)),
        _ => !is_true(condition, made_up(name)),
    }
}

/// An expression's value under the first of the device's names that makes a difference to it.
pub fn value<'a>(question: &'a Question<'a>, expression: Node<'a>) -> Outcome<'a> {
    let value = |name| Evaluator::new(question, name).value(expression);
    let own_name = question.own_name();
    let own = value(own_name);
    let mut others = question.other_names().peekable();
    if others.peek().is_none() || own != value(made_up(own_name)) {
        return own;
    }
    let particular = |name| Some(value(name)).filter(|found| *found != value(made_up(name)));
    others.find_map(particular).unwrap_or(own)
}

/// An expression's values under all of the device's names that make a difference to it. If none does,
/// it has one value.
pub fn values<'a>(question: &'a Question<'a>, expression: Node<'a>) -> Vec<Outcome<'a>> {
    let value = |name| Evaluator::new(question, name).value(expression);
    let own_name = question.own_name();
    let particular = |name| Some(value(name)).filter(|found| *found != value(made_up(name)));
    let mut values: Vec<_> = question.other_names().filter_map(particular).collect();
    if values.is_empty() {
        values.push(value(own_name));
    } else {
        values.extend(particular(own_name));
    }
    values
}
