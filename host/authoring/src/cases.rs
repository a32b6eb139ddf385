//! Running a policy's test cases on the same evaluator that a host uses.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_core::policy;
use scef_core::time::{Timestamp, parse_duration};
use scef_policy::tables::Tables;
use scef_policy::{
    Answer, Chain, Document, Limits, LoadedPolicy, Module, Question, Revision, Runtime, Session,
    Spec,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// The time of a case that gives none: 2030-01-01T00:00:00Z.
const NOW: Timestamp = Timestamp::from_seconds(1_893_456_000);

/// The contents of a `cases.toml`. Its settings, its SLA and each of its tables apply to each case
/// that has none of its own.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TestSuite {
    #[serde(default)]
    settings: Document,
    #[serde(default)]
    sla: Document,
    #[serde(default)]
    limits: Limits,
    #[serde(default)]
    tables: Tables,
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    partner: Option<PartnerId>,
    now: Option<Timestamp>,
    settings: Option<Document>,
    sla: Option<Document>,
    #[serde(default)]
    tables: Tables,
    #[serde(default)]
    attributes: BTreeMap<String, String>,
    ask: Question,
    expect: Value,
}

/// How one case turned out.
#[derive(Serialize)]
pub struct CaseResult {
    /// The case's name.
    pub name: String,
    /// Whether the answer was the expected one.
    pub passed: bool,
    /// The fuel that the call used.
    pub fuel: u64,
    /// The fuel that the call was allowed.
    pub budget: u64,
    /// The answer that the case expects.
    pub expected: Value,
    /// The answer that the policy gave.
    pub answer: Answer,
    /// What the policy looked up and logged, and how it failed if it did.
    pub log: Vec<String>,
}

impl TestSuite {
    /// Adds tables for all the cases, in place of any of the file's with the same names.
    pub fn add_tables(&mut self, tables: &Tables) {
        self.tables = self.tables.overlaid(tables);
    }

    /// Runs every case against `module`. A wrong answer is a result, while a case that cannot be
    /// run at all is an error.
    pub fn run(&self, runtime: &Runtime, module: &Module) -> Result<Vec<CaseResult>> {
        ensure!(!self.case.is_empty(), "there are no cases");
        let run = |case: &Case| {
            self.run_case(case, runtime, module).with_context(|| format!("case {:?}", case.name))
        };
        self.case.iter().map(run).collect()
    }

    fn run_case(&self, case: &Case, runtime: &Runtime, module: &Module) -> Result<CaseResult> {
        let settings = case.settings.as_ref().unwrap_or(&self.settings);
        let sla = case.sla.as_ref().unwrap_or(&self.sla);
        let spec =
            Spec { settings: settings.clone(), limits: self.limits, ..Spec::new(module.digest) };
        let revision = Revision {
            name: "candidate".parse()?,
            number: 1,
            previous: None,
            created_at: NOW,
            spec,
        };
        let link = LoadedPolicy::new(runtime, revision, module.clone());
        link.check()?;
        link.check_sla(sla)?;

        let context = policy::RequestContext {
            request: RequestId::new(0),
            now: case.now.unwrap_or(NOW),
            partner: case.partner.clone().map_or_else(|| "acme".parse(), Ok)?,
            attributes: case
                .attributes
                .iter()
                .map(|(name, value)| (name.clone().into(), value.clone()))
                .collect(),
        };
        let tables = self.tables.overlaid(&case.tables);
        let chain = Arc::new(Chain::new(0, vec![Arc::new(link)], None).with_tables(tables));
        let mut session = Session::new(chain, context.partner.clone(), sla.clone()).not_live();
        let answer = case.ask.answer(&mut session, &context);
        let call = session.take_calls().pop();
        let call = call.with_context(|| {
            format!("the module exports nothing that answers `{}`", case.ask.name())
        })?;

        let lookups = call.lookups.iter().map(ToString::to_string);
        Ok(CaseResult {
            name: case.name.clone(),
            passed: matches(&case.expect, &json!(answer)),
            fuel: call.fuel,
            budget: self.limits.fuel,
            expected: case.expect.clone(),
            answer,
            log: lookups.chain(call.log).chain(call.fault).collect(),
        })
    }
}

/// The members of an answer that hold the plugin's own text, and so must match exactly.
const VERBATIM: [&str; 4] = ["deny", "accept", "key", "id"];

/// Whether an answer is the expected one. An expected object need only match in the keys that it
/// gives, and a bare word also matches any answer of that kind.
fn matches(expected: &Value, actual: &Value) -> bool {
    match (expected, actual) {
        (Value::String(kind), Value::Object(answer)) => {
            answer.len() == 1 && answer.contains_key(&kind.to_lowercase())
        }
        (Value::Object(expected), Value::Object(actual)) => {
            let member_matches = |(key, value): (&String, &Value)| {
                let key = key.to_lowercase();
                if VERBATIM.contains(&key.as_str()) {
                    actual.get(&key) == Some(value)
                } else {
                    actual.get(&key).is_some_and(|member| matches(value, member))
                }
            };
            !expected.is_empty() && expected.iter().all(member_matches)
        }
        (Value::Array(expected), Value::Array(actual)) => {
            expected.len() == actual.len()
                && expected.iter().zip(actual).all(|(a, b)| matches(a, b))
        }
        (Value::String(a), Value::String(b)) => {
            a.eq_ignore_ascii_case(b)
                || parse_duration(a).is_ok_and(|a| parse_duration(b) == Ok(a))
                || a.parse().is_ok_and(|a: Timestamp| b.parse() == Ok(a))
        }
        _ => expected == actual,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expectation_may_be_written_any_way_but_a_plugins_own_text_is_exact() {
        let meters = json!({"meters": [{"key": "day", "unit": "bytes", "window": "24h"}]});
        assert!(matches(&json!({"Meters": [{"unit": "Bytes", "window": "1d"}]}), &meters));
        assert!(!matches(&json!({"meters": [{"window": "25h"}]}), &meters));
        assert!(!matches(&json!({"meters": [{"key": "Day"}]}), &meters));
        assert!(matches(
            &json!({"until": "2030-01-01T02:00:00+02:00"}),
            &json!({"until": "2030-01-01T00:00:00Z"})
        ));
    }
}
