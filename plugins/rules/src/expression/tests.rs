//! Holds the lowered form to the answers of `cel`'s own parser and interpreter.

use std::collections::HashMap;
use std::sync::Arc;

use cel::objects::Key;
use cel::{Env, extensions};
use fastrand::Rng;
use scef_sdk::{Context, Device};

use super::{Evaluator, Node, Reads, Type, Value, compile};
use crate::facts::Section;
use crate::question::Question;

const CUSTOM: &str = r#"{"yes": true, "n": 3, "big": 9223372036854775807, "half": 0.5, "plan": "gold",
    "none": null, "list": [1, "a", 2.0, null], "map": {"a": 1}}"#;

/// Writes random expressions. Most parts have the type that is wanted, so that few expressions are
/// refused, and the rest go through `dyn` or `custom` to fail at run time.
struct Writer {
    rng: Rng,
    /// How many macros enclose the part that is being written.
    locals: usize,
}

impl Writer {
    fn write(&mut self, kind: char, depth: u32) -> String {
        let forms = if depth == 0 || self.rng.u8(..5) == 0 { leaves(kind) } else { branches(kind) };
        let form = match self.rng.u8(..25) {
            0 => "dyn(A)",
            1 if self.locals > 0 => "V",
            _ => self.rng.choice(forms).unwrap(),
        };

        let outside = self.locals;
        let mut text = String::new();
        for (at, character) in form.char_indices() {
            let is_in_name = form[..at].ends_with(char::is_alphabetic);
            match character {
                _ if is_in_name => text.push(character),
                'A' => {
                    let kind = self.rng.choice(*b"BBIIDTTLM").unwrap().into();
                    text += &self.write(kind, depth.saturating_sub(1));
                }
                'B' | 'I' | 'D' | 'T' | 'L' | 'M' => text += &self.write(character, depth - 1),
                'V' => text += &format!("x{}", self.rng.usize(..self.locals)),
                'X' => {
                    text += &format!("x{}", self.locals);
                    self.locals += 1;
                }
                _ => text.push(character),
            }
        }
        self.locals = outside;
        text
    }
}

fn leaves(kind: char) -> &'static [&'static str] {
    match kind {
        'B' => &["true", "false", "roaming", "custom.yes", "custom.absent", "has(custom.none)"],
        'I' => {
            &["0", "1", "2", "3", "-1", "size", "custom.n", "custom.big", "-9223372036854775808"]
        }
        'D' => &["0.0", "2.0", "-1.5", "1e300", "custom.half"],
        'T' => &["''", "'a'", "'12'", "'é,a'", "'1.5'", "'Gold'", "partner", "custom.plan"],
        'L' => &["[]", "[1, 2, 3]", "['a', 'gold']", "custom.list"],
        _ => &["{}", "{'a': 1}", "{1: 'a'}", "custom.map", "custom.none"],
    }
}

/// The order of a map's keys is not defined, so no form lets it show.
#[rustfmt::skip]
fn branches(kind: char) -> &'static [&'static str] {
    match kind {
        'B' => &[
            "B && B", "B || B", "B && B && B", "B || B && B", "(B || B) && B", "!(B)", "(B ? B : B)",
            "(I == I)", "(T == T)", "(T != T)", "(I == D)", "(dyn(A) == dyn(A))", "(L == L)",
            "(M != M)", "(I < I)", "(I <= D)", "(D > I)", "(T >= T)", "(dyn(A) < dyn(A))",
            "(T in ['a', 'gold'])", "(T in ['a', T])", "(dyn(A) in L)", "(dyn(A) in M)", "has((M).a)",
            "(T).startsWith(T)", "(T).endsWith(T)", "(T).contains(T)", "(L).exists(X, B)",
            "(L).all(X, B)", "(L).exists_one(X, B)", "(M).exists(X, B)", "(L).all(X, V == V)",
        ],
        'I' => &[
            "I + I", "I - I", "I * I", "I / I", "I % I", "(I + I) * I", "-(I)", "(B ? I : I)",
            "size(T)", "(L).size()", "size(M)", "int(T)", "int(D)", "(L)[I]", "(L)[D]", "(M)[dyn(A)]",
            "(M).a",
        ],
        'D' => &["D + D", "D - D", "D * D", "D / D", "-(D)", "double(I)", "double(T)"],
        'T' => &[
            "T + T", "string(I)", "string(D)", "string(B)", "(B ? T : T)", "(T).lowerAscii()",
            "(T).upperAscii()", "(T).substring(I)", "(T).substring(I, I)",
        ],
        'L' => &[
            "[A, A]", "L + [A]", "(T).split(T)", "[A, A].filter(X, B)", "[A, A].map(X, A)",
            "[A, I].map(X, B, V)",
        ],
        _ => &["{T: A}", "{I: A, I: A}", "{dyn(A): A, T: A}"],
    }
}

fn to_cel(value: &Value<'_>) -> cel::Value {
    match value {
        Value::Null => cel::Value::Null,
        Value::Bool(flag) => (*flag).into(),
        Value::Int(number) => (*number).into(),
        Value::Double(number) => (*number).into(),
        Value::Text(text) => (&**text).into(),
        Value::List(items) => items.iter().map(to_cel).collect::<Vec<_>>().into(),
        Value::Map(entries) => {
            let entry = |(key, value): &(_, _)| (to_cel(key).try_into().unwrap(), to_cel(value));
            entries.iter().map(entry).collect::<HashMap<Key, _>>().into()
        }
    }
}

/// Stricter than CEL's `==`: 1 is not 1.0, and NaN is itself.
fn is_same(ours: &cel::Value, theirs: &cel::Value) -> bool {
    use cel::Value::{Float, List, Map};
    match (ours, theirs) {
        (Float(ours), Float(theirs)) => ours == theirs || (ours.is_nan() && theirs.is_nan()),
        (List(ours), List(theirs)) => {
            ours.len() == theirs.len() && ours.iter().zip(&**theirs).all(|(a, b)| is_same(a, b))
        }
        (Map(ours), Map(theirs)) => {
            let has = |(key, value)| theirs.map.get(key).is_some_and(|other| is_same(value, other));
            ours.map.len() == theirs.map.len() && ours.map.iter().all(has)
        }
        _ => std::mem::discriminant(ours) == std::mem::discriminant(theirs) && ours == theirs,
    }
}

#[test]
fn random_expressions_have_the_values_and_errors_that_the_cel_crate_gives() {
    let sla = format!(r#"{{"custom": {CUSTOM}}}"#);
    let context = Context::new("acme", "{}", &sla).unwrap().with_attribute("roaming", "true");
    let device = Device::Msisdn("447700900001".into());
    let mut question = Question::new(&context, "nidd", Some(&device));
    question.size = Some(2);

    let mut environment = Env::stdlib();
    environment.add_extension(extensions::strings).unwrap();
    let environment = Arc::new(environment);
    let mut variables = cel::Context::with_env(environment.clone());
    variables.add_variable_from_value("partner", "acme");
    variables.add_variable_from_value("roaming", true);
    variables.add_variable_from_value("size", 2_i64);
    variables.add_variable_from_value("custom", to_cel(&Value::from_json(CUSTOM).unwrap()));

    let count = std::env::var("SCEF_EXPRESSIONS").map_or(2000, |count| count.parse().unwrap());
    let mut values = 0;
    let mut errors = 0;
    for seed in 0..count {
        let mut writer = Writer { rng: Rng::with_seed(seed), locals: 0 };
        let kind = writer.rng.choice(*b"BBBBIDTLM").unwrap().into();
        let source = writer.write(kind, 1 + (seed % 3) as u32);
        let Ok(code) = compile(&source, Section::Deny, &[Type::Any], &mut Reads::default()) else {
            continue;
        };

        let ours = Evaluator::new(&question, "").value(Node::first(&code).unwrap());
        let theirs = environment.compile(&source).unwrap().execute(&variables);
        match (&ours, &theirs) {
            (Ok(ours), Ok(theirs)) if is_same(&to_cel(ours), theirs) => values += 1,
            (Err(_), Err(_)) => errors += 1,
            _ => panic!("seed {seed}: {source}\n gives {ours:?}\n and in cel {theirs:?}"),
        }
    }
    assert!(values > count / 2 && errors > count / 10, "{values} values, {errors} errors");
}
