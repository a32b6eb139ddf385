//! One packet's two decisions, `authorize` and `limits`, beside Cedar and regorus.

use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use scef_core::id::RequestId;
use scef_core::policy::{Direction, Operation, RequestContext, Traffic, Verb};
use scef_core::time::Timestamp;
use scef_policy::{
    Chain, Document, LoadedPolicy, Revision, Runtime, RuntimeSettings, STANDARD, Session, Spec,
};
use scef_tools::bench::sla;

use crate::Arguments;
use crate::cases::{self, Request, Verdict};
use crate::table::{self, Goal, Samples};

/// Which Wasm instance answers a request.
#[derive(PartialEq)]
enum Instance {
    Fresh,
    Reused,
}

/// Returns a function that evaluates a request as the engine does, with every limit enforced.
fn evaluator(
    runtime: &Runtime,
    instance: Instance,
) -> Result<impl Fn(&Request) -> Verdict + use<>> {
    let module = runtime.compile(STANDARD)?;
    let now = Timestamp::from_seconds(1_893_456_000);
    let spec = Spec { reuse: instance == Instance::Reused, ..Spec::new(module.digest) };
    let revision =
        Revision { name: "standard".parse()?, number: 1, previous: None, created_at: now, spec };
    let chain =
        Arc::new(Chain::new(1, vec![Arc::new(LoadedPolicy::new(runtime, revision, module))], None));
    let sla: Document = serde_json::from_value(sla(2, 5))?;
    let context = RequestContext {
        request: RequestId::new(0),
        now,
        partner: "acme".parse()?,
        attributes: Vec::new(),
    };
    Ok(move |Request { device, direction }: &Request| {
        let mut session = Session::new(chain.clone(), context.partner.clone(), sla.clone());
        let verb = if *direction == Direction::Uplink { Verb::Uplink } else { Verb::Downlink };
        session.authorize(&context, Operation::nidd(verb, device)).ok()?;
        session
            .meters(
                &context,
                Traffic { device, direction: *direction, size: 100, exception_data: false },
            )
            .map(|tariff| tariff.limits)
            .ok()
    })
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let compiler = Some(arguments.testbed_options()?.program);
    let runtime = Runtime::new(&RuntimeSettings { compiler, ..RuntimeSettings::default() })?;
    let fresh = evaluator(&runtime, Instance::Fresh)?;
    let reused = evaluator(&runtime, Instance::Reused)?;
    let expected = cases::verdicts(&fresh);
    ensure!(expected.contains("None") && expected.contains("Some"), "the requests all fare alike");
    ensure!(cases::verdicts(&reused) == expected, "a reused instance answers otherwise");

    let peer = |engine: &str| -> Result<f64> {
        let mut command = Command::new(&arguments.peers);
        let output = command
            .args([engine, &sla(2, 5).to_string(), &arguments.turn.as_millis().to_string()])
            .output()?;
        ensure!(output.status.success(), "{engine}: {}", String::from_utf8_lossy(&output.stderr));
        let text = String::from_utf8(output.stdout)?;
        let (verdicts, time) = text.trim().split_once('\n').context("a peer gave no time")?;
        ensure!(verdicts == expected, "{engine} answers otherwise: {verdicts}");
        Ok(time.parse()?)
    };
    let [mut fresh_times, mut reused_times, mut cedar, mut interpreter, mut vm] =
        <[Samples; 5]>::default();
    for _ in 0..arguments.rounds {
        fresh_times.push(cases::time(arguments.turn, &fresh));
        cedar.push(peer("cedar")?);
        reused_times.push(cases::time(arguments.turn, &reused));
        interpreter.push(peer("regorus")?);
        vm.push(peer("regorus-vm")?);
    }

    let regorus = if vm.median() < interpreter.median() {
        ("regorus, by its VM", &vm)
    } else {
        ("regorus, by its interpreter", &interpreter)
    };
    table::row("Decisions, fresh instance", &fresh_times, regorus, " µs", Goal::Faster(1.5));
    table::row(
        "Decisions, fresh instance",
        &fresh_times,
        ("Cedar", &cedar),
        " µs",
        Goal::Faster(1.0),
    );
    table::row(
        "Decisions, reused instance",
        &reused_times,
        ("Cedar", &cedar),
        " µs",
        Goal::Faster(3.0),
    );
    Ok(())
}
