//! regorus, by each of its two evaluators. The SLA is data, with its patterns already split.

use std::collections::BTreeMap;

use anyhow::Result;
use regorus::languages::rego::compiler::Compiler;
use regorus::rvm::vm::RegoVM;
use regorus::{CompiledPolicy, Engine, Value};
use scef_core::identity::UserId;
use scef_core::policy::Direction;
use serde_json::json;

use crate::cases::{Request, Verdict};
use crate::sla::Sla;

const ENTRY: &str = "data.standard.meters";
const POLICY: &str = "
package standard

covered if {
    some pattern in data.sla.devices[input.kind]
    startswith(input.device, pattern[0])
    endswith(input.device, pattern[1])
}

meters := data.sla.limits[input.direction] if {
    data.sla.apis[input.api]
    covered
}
";

/// The SLA as Rego data. For each direction, `limits` has the indexes of its limits in the SLA.
fn data(sla: &Sla) -> Value {
    let patterns = |external| -> Vec<_> {
        sla.devices
            .iter()
            .filter(|pattern| pattern.contains('@') == external)
            .filter_map(|pattern| pattern.split_once('*'))
            .collect()
    };
    let limits = |direction| -> Vec<_> {
        sla.limits
            .iter()
            .enumerate()
            .filter(|(_, limit)| limit.direction == direction)
            .map(|(index, _)| index)
            .collect()
    };
    Value::from(json!({"sla": {
        "apis": sla.apis.iter().map(|api| (api, true)).collect::<BTreeMap<_, _>>(),
        "devices": {"external": patterns(true), "msisdn": patterns(false)},
        "limits": {"downlink": limits("downlink"), "uplink": limits("uplink")},
    }}))
}

fn policy(sla: &Sla) -> Result<CompiledPolicy> {
    let mut engine = Engine::new();
    engine.add_policy("standard.rego".into(), POLICY.into())?;
    engine.add_data(data(sla))?;
    engine.compile_with_entrypoint(&ENTRY.into())
}

fn evaluator(
    sla: &Sla,
    mut evaluate: impl FnMut(Value) -> Option<Value>,
) -> impl FnMut(&Request) -> Verdict {
    let [api, kind, name, way, nidd, external, msisdn, downlink, uplink] =
        ["api", "kind", "device", "direction", "nidd", "external", "msisdn", "downlink", "uplink"]
            .map(Value::from);
    move |Request { device, direction }| {
        let input = BTreeMap::from([
            (api.clone(), nidd.clone()),
            (
                kind.clone(),
                if matches!(device, UserId::Msisdn(_)) { &msisdn } else { &external }.clone(),
            ),
            (name.clone(), device.as_str().into()),
            (
                way.clone(),
                if *direction == Direction::Uplink { &uplink } else { &downlink }.clone(),
            ),
        ]);
        let answer = evaluate(input.into())?;
        let meter = |index: &Value| {
            Some(sla.limits.get(usize::try_from(index.as_u64().ok()?).ok()?)?.meter())
        };
        answer.as_array().ok()?.iter().map(meter).collect()
    }
}

pub fn interpreted(sla: &Sla) -> Result<impl FnMut(&Request) -> Verdict> {
    let policy = policy(sla)?;
    Ok(evaluator(sla, move |input| policy.eval_with_input(input).ok()))
}

pub fn compiled(sla: &Sla) -> Result<impl FnMut(&Request) -> Verdict> {
    let program = Compiler::compile_from_policy(&policy(sla)?, &[ENTRY]);
    let mut machine = RegoVM::new();
    machine.load_program(program.map_err(|error| anyhow::anyhow!("{error}"))?);
    machine.set_data(data(sla))?;
    Ok(evaluator(sla, move |input| {
        machine.set_input(input);
        machine.execute().ok()
    }))
}
