//! A host on PostgreSQL beside pgbench, which makes the same reads and writes.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use scef_tools::bench::{Pace, Testbed, TestbedOptions, Workload};

use crate::table::{self, Goal, Samples};
use crate::{Arguments, CLIENTS};

const DEVICES: u64 = 50_000;

/// Rows of the host's sizes, in a table like its own: a listing, a device and two meters each.
const TABLE: &str = "
    CREATE TABLE bare (LIKE scef_records INCLUDING ALL);
    INSERT INTO bare SELECT int8send(kind * 1000000 + device), 0, nullif(kind, 1), repeat('x', size)::bytea
    FROM generate_series(1, $DEVICES) AS device, (VALUES (1::bigint, 80), (2, 600), (3, 30), (4, 30)) AS kinds (kind, size);
    ANALYZE bare";

/// What buffering one downlink asks of the database, in as few trips as it can be done.
const TRANSACTION: &str = r"
\set device random(1, $DEVICES)
\set stamp random(1, 1000000000000000)
SELECT body FROM bare WHERE key = int8send(1000000 + :device::bigint);
SELECT version, body FROM bare WHERE key = int8send(2000000 + :device::bigint);
\startpipeline
BEGIN;
SELECT version, body FROM bare WHERE key IN (int8send(2000000 + :device::bigint), int8send(3000000 + :device::bigint), int8send(4000000 + :device::bigint)) ORDER BY key FOR UPDATE;
\endpipeline
\startpipeline
UPDATE bare SET version = :stamp, body = body WHERE key IN (int8send(2000000 + :device::bigint), int8send(3000000 + :device::bigint), int8send(4000000 + :device::bigint));
INSERT INTO bare VALUES (int8send(:device::bigint) || int8send(:stamp::bigint), :stamp, NULL, repeat('x', 100)::bytea);
COMMIT;
\endpipeline
";

fn output(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .with_context(|| format!("cannot run {}", command.get_program().display()))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

pub async fn run(arguments: &Arguments) -> Result<()> {
    let url = arguments.postgres.as_deref().context("give an empty database with --postgres")?;
    let options = TestbedOptions {
        extra_config: format!("store.postgres = {url:?}"),
        ..arguments.testbed_options()?
    };
    let (testbed, fleets) =
        Testbed::start(&options, &[Workload::Buffered.fleet_spec(10, DEVICES)]).await?;
    let mut load = Workload::Buffered.prepare(fleets.first().context("no fleet")?, CLIENTS).await?;
    let sized = |sql: &str| sql.replace("$DEVICES", &DEVICES.to_string());
    output(Command::new("psql").args([url, "--command", &sized(TABLE)]))?;
    let script = tempfile::NamedTempFile::new()?;
    std::fs::write(&script, sized(TRANSACTION))?;
    let pgbench = |clients: u32| -> Result<f64> {
        let flags =
            format!("-n -M prepared -j 2 -c {clients} -T {} -f", arguments.turn.as_secs().max(1));
        let report =
            output(Command::new("pgbench").args(flags.split(' ')).arg(script.path()).arg(url))?;
        let rate =
            report.split("tps = ").nth(1).and_then(|rest| rest.split(' ').next()?.parse().ok());
        rate.context("pgbench gave no rate")
    };

    let mut ours = Samples::default();
    let mut theirs = Samples::default();
    for _ in 0..arguments.rounds {
        ours.push_rate(load.run(Pace::Closed, arguments.turn).await)?;
        testbed.wait_until_idle().await?;
        theirs.push(pgbench(8)?.max(pgbench(24)?).max(pgbench(64)?));
    }
    table::row(
        "Downlink buffered, on PostgreSQL",
        &ours,
        ("pgbench", &theirs),
        "/s",
        Goal::Rate(0.5),
    );
    testbed.shut_down().await;
    Ok(())
}
