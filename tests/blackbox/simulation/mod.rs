//! The engine under faults, in virtual time: lost, late, repeated and reordered messages, peers
//! that restart, a store that fails, and hosts that crash or stand still.
//!
//! `SCEF_SEEDS=0..10000 cargo test simulation` runs other seeds. A seed replays exactly.

mod checks;
mod fate;
mod hosts;
mod network;
mod partner;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use scef_core::time::Timestamp;
use scef_engine::{Clock, Rules};
use scef_policy::{Chain, Link, Revision, Runtime, RuntimeSettings, STANDARD, Spec};
use serde_json::json;

use self::checks::{History, Seen};
use self::fate::Fate;
use self::hosts::Hosts;
use self::network::Mobile;
use crate::world::sla;

/// A late success must not let the next packet overtake a copy that is still on its way.
const ONCE_FAILED: [u64; 1] = [123];

const DEVICES: usize = 2;
const DOWNLINK_BYTES: (usize, Duration) = (60, Duration::from_secs(60));
const PARTNER_DOWNLINKS: (usize, Duration) = (5, Duration::from_secs(10));
const UPLINKS: (usize, Duration) = (3, Duration::from_secs(20));

pub struct Run {
    clock: Clock,
    fate: Fate,
    hosts: Hosts,
    mobile: Mobile,
    history: parking_lot::Mutex<History>,
}

fn rules() -> Rules {
    let runtime = Runtime::new(&RuntimeSettings {
        compiler: Some(env!("CARGO_BIN_EXE_scef").into()),
        cache_dir: Some(concat!(env!("CARGO_TARGET_TMPDIR"), "/compiled").into()),
        ..RuntimeSettings::default()
    })
    .unwrap();
    let module = runtime.compile(STANDARD).unwrap();
    let (name, spec) =
        ("standard".parse().unwrap(), Spec { reuse: true, ..Spec::new(module.digest) });
    let revision =
        Revision { name, number: 1, previous: None, created_at: Timestamp::default(), spec };
    let limit = |direction, per, unit: &str, (limit, window): (usize, Duration)| {
        json!({
            "kind": "quota",
            "direction": direction,
            "per": per,
            unit: limit,
            "window": format!("{window:?}"),
        })
    };
    let limits = [
        limit("downlink", "device", "bytes", DOWNLINK_BYTES),
        limit("downlink", "partner", "messages", PARTNER_DOWNLINKS),
        limit("uplink", "device", "messages", UPLINKS),
    ];
    Rules {
        chain: Arc::new(Chain::new(1, vec![Arc::new(Link::new(&runtime, revision, module))], None)),
        sla: serde_json::from_value(sla(json!({"limits": limits, "max_buffer_time": "2min"})))
            .unwrap(),
    }
}

async fn play(seed: u64, rules: Rules) -> Result<Seen, String> {
    let run = Arc::new(Run {
        clock: Clock::steady(Timestamp::from_seconds(1_893_456_000)),
        fate: Fate::new(seed),
        hosts: Hosts::new(rules),
        mobile: Mobile::default(),
        history: Default::default(),
    });
    run.start_hosts(1 + usize::from(seed % 3 == 2));
    let mut configurations = Vec::new();
    for device in 0..DEVICES {
        configurations.push(run.configure(device).await);
        run.attach(device).await;
    }
    run.fate.let_loose();
    let stories = configurations.into_iter().enumerate().map(async |(device, configuration)| {
        tokio::join!(run.send_downlinks(device, configuration), run.live(device));
    });
    join_all(stories).await;
    run.fate.calm();
    // Longer than any buffer, lease or pause.
    tokio::time::sleep(Duration::from_mins(5)).await;
    run.check().await
}

fn replay(seed: u64, rules: &Rules) -> Seen {
    let _quiet = tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::new());
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let outcome = runtime.unwrap().block_on(play(seed, rules.clone()));
    assert!(outcome.is_ok(), "seed {seed}: {}", outcome.as_ref().unwrap_err());
    outcome.unwrap()
}

#[test]
fn under_any_faults_each_packet_ends_once_in_order_within_its_meters_and_is_accounted_for() {
    let seeds = std::env::var("SCEF_SEEDS").unwrap_or("0..60".into());
    let (first, end) = seeds.split_once("..").expect("SCEF_SEEDS is written like 0..100");
    let (seeds, rules) = (first.parse().unwrap()..end.parse().unwrap(), rules());
    assert_eq!(
        replay(seeds.start, &rules),
        replay(seeds.start, &rules),
        "a seed is not reproducible"
    );

    for seed in ONCE_FAILED {
        replay(seed, &rules);
    }

    let mut seen = Seen::default();
    for (what, count) in seeds.clone().flat_map(|seed| replay(seed, &rules)) {
        *seen.entry(what).or_default() += count;
    }
    println!("{seen:#?}");
    for what in checks::EXPECTED.into_iter().filter(|_| seeds.end - seeds.start >= 60) {
        assert!(seen.contains_key(what), "no run had a case of {what}");
    }
}
