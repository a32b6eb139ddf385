//! One packet's two decisions, `authorize` and `limits`, beside Cedar and regorus.

use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use scef_core::id::RequestId;
use scef_core::policy::{Case, Direction, Operation, Traffic, Verb};
use scef_core::time::Timestamp;
use scef_policy::{
    Chain, Document, LoadedPolicy, Revision, Runtime, RuntimeSettings, STANDARD, Session, Spec,
};
use scef_tools::bench::sla;

use crate::Arguments;
use crate::cases::{self, Request, Verdict};
use crate::table::{self, Goal, Samples};

/// As the engine asks, with every limit armed.
fn judge(runtime: &Runtime, reuse: bool) -> Result<impl Fn(&Request) -> Verdict + use<>> {
    let (module, now) = (runtime.compile(STANDARD)?, Timestamp::from_seconds(1_893_456_000));
    let spec = Spec { reuse, ..Spec::new(module.digest) };
    let revision =
        Revision { name: "standard".parse()?, number: 1, previous: None, created_at: now, spec };
    let chain =
        Arc::new(Chain::new(1, vec![Arc::new(LoadedPolicy::new(runtime, revision, module))], None));
    let sla: Document = serde_json::from_value(sla(2, 5))?;
    let case =
        Case { request: RequestId::new(0), now, partner: "acme".parse()?, attributes: Vec::new() };
    Ok(move |Request { device, direction }: &Request| {
        let mut session = Session::new(chain.clone(), case.partner.clone(), sla.clone());
        let verb = if *direction == Direction::Uplink { Verb::Uplink } else { Verb::Downlink };
        session.authorize(&case, Operation::nidd(verb, device)).ok()?;
        session
            .meters(
                &case,
                Traffic { device, direction: *direction, size: 100, exception_data: false },
            )
            .ok()
    })
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let compiler = Some(arguments.setting()?.program);
    let runtime = Runtime::new(&RuntimeSettings { compiler, ..RuntimeSettings::default() })?;
    let (fresh, reused) = (judge(&runtime, false)?, judge(&runtime, true)?);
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
    let [mut ours, mut again, mut cedar, mut interpreter, mut machine] = <[Samples; 5]>::default();
    for _ in 0..arguments.rounds {
        ours.push(cases::time(arguments.turn, &fresh));
        cedar.push(peer("cedar")?);
        again.push(cases::time(arguments.turn, &reused));
        interpreter.push(peer("regorus")?);
        machine.push(peer("regorus-vm")?);
    }
    let regorus = match machine.median() < interpreter.median() {
        true => ("regorus, by its VM", &machine),
        false => ("regorus, by its interpreter", &interpreter),
    };
    table::row("Decisions, fresh instance", &ours, regorus, " µs", Goal::Faster(1.5));
    table::row("Decisions, fresh instance", &ours, ("Cedar", &cedar), " µs", Goal::Faster(1.0));
    table::row("Decisions, reused instance", &again, ("Cedar", &cedar), " µs", Goal::Faster(3.0));
    Ok(())
}
