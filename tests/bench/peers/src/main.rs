//! `scef-bench-peers ENGINE SLA MILLISECONDS` prints an engine's verdicts, and then its time.
//!
//! Whatever does not depend on the request is done beforehand, for this one partner: the rules are
//! parsed and compiled, and names are interned. Each request takes one evaluation.

#[path = "../../src/cases.rs"]
mod cases;
mod cedar;
mod rego;
mod sla;

use std::time::Duration;

use anyhow::{Result, bail};

use self::cases::{Request, Verdict};

/// The same allocator as the host uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn report(length: Duration, mut evaluate: impl FnMut(&Request) -> Verdict) {
    println!("{}", cases::verdicts(&mut evaluate));
    println!("{}", cases::time(length, evaluate));
}

fn main() -> Result<()> {
    let [_, engine, sla, millis] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: scef-bench-peers ENGINE SLA MILLISECONDS");
    };
    let sla = serde_json::from_str(sla)?;
    let length = Duration::from_millis(millis.parse()?);
    match engine.as_str() {
        "cedar" => report(length, cedar::evaluator(&sla)?),
        "regorus" => report(length, rego::interpreted(&sla)?),
        "regorus-vm" => report(length, rego::compiled(&sla)?),
        _ => bail!("there is no engine {engine:?}"),
    }
    Ok(())
}
