//! The engine under faults, in virtual time: lost, late, repeated and reordered messages, peers
//! that restart, a store that fails, and hosts that crash or stand still.
//!
//! A [`Plan`] says who takes part in a run. Each of them has a story (`partner`, `callback`, `devices`,
//! `group`, `operator`), and writes what it sees in the [`History`]. When the faults have ended and all is
//! quiet, `checks` compares that with the delivery guarantee. To cover something new, add it to
//! the plan, give it a story and a check, and name the cases that its test must meet.
//!
//! `SCEF_SEEDS=0..10000 cargo test simulation` runs other seeds. A seed replays exactly, and with
//! `SCEF_TRACE=1` it prints what happens.

mod callback;
mod checks;
mod devices;
mod fate;
mod group;
mod history;
mod hosts;
mod network;
mod operator;
mod partner;
mod places;
mod plan;
mod rds;
mod roaming;
mod rules;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use scef_core::time::Timestamp;
use scef_engine::{Clock, Rules};

use self::devices::Device;
use self::fate::Fate;
use self::history::{History, Seen};
use self::hosts::{Hosts, Site};
use self::plan::Plan;
use self::rules::Plugins;

const START: Timestamp = Timestamp::from_seconds(1_893_456_000);

/// Enough for a test to meet all of its cases.
const USUAL_SEEDS: u64 = 60;

/// The same for a plan with an operator, whose runs are longer.
const USUAL_OPERATOR_SEEDS: u64 = 30;

/// Everything in one run of one seed.
pub struct Run {
    plan: Plan,
    plugins: Arc<Plugins>,
    /// Those in force, on every host and for every partner.
    rules: Mutex<Rules>,
    clock: Clock,
    fate: Fate,
    home: Hosts,
    visited: Hosts,
    devices: Mutex<Vec<Device>>,
    history: Mutex<History>,
    tracing: bool,
}

async fn play(plan: Plan, plugins: Arc<Plugins>) -> Result<Seen, String> {
    let run = Arc::new(Run {
        rules: Mutex::new(rules::for_plan(&plan, plugins.standard.clone())),
        plugins,
        clock: Clock::steady(plan.start()),
        fate: Fate::new(plan.seed),
        home: Hosts::default(),
        visited: Hosts::default(),
        devices: Mutex::new((0..plan.population()).map(|_| Device::default()).collect()),
        history: Mutex::new(History::new(plan.population())),
        tracing: std::env::var_os("SCEF_TRACE").is_some(),
        plan,
    });
    if let Some(operator) = run.plan.operator {
        run.publish(operator, Vec::new());
    }
    run.start_hosts(Site::Home, run.plan.home_hosts);
    run.start_hosts(Site::Visited, usize::from(run.plan.has_roamers()));
    run.choose_preferences().await;
    let mut configurations = Vec::new();
    for device in 0..run.plan.devices.len() {
        configurations.push(run.configure_device(device).await);
        run.attach(device).await;
    }

    run.fate.let_loose();
    let stories = configurations.into_iter().enumerate().map(async |(device, configuration)| {
        tokio::join!(run.send_downlinks(device, configuration), run.live(device));
    });
    tokio::join!(join_all(stories), run.use_group(), run.tend_notifications(), run.operate());
    run.fate.calm();

    if run.plan.has_patient_packets() {
        tokio::time::sleep(Duration::from_mins(1)).await;
        join_all((0..run.plan.devices.len()).map(|device| run.stay_awake(device))).await;
    }
    // Longer than any buffer, lease or pause.
    tokio::time::sleep(run.plan.longest_wait() + Duration::from_mins(3)).await;
    run.recover_notifications().await;
    run.check().await
}

fn replay(plan: Plan, plugins: &Arc<Plugins>) -> Result<Seen, String> {
    let _quiet = tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::new());
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.unwrap().block_on(play(plan, plugins.clone()))
}

/// Runs the seeds of a plan. Checks that never met the `expected` cases would prove little.
fn simulate(plan: fn(u64) -> Plan, expected: &[&str]) {
    let usual = if plan(0).operator.is_some() { USUAL_OPERATOR_SEEDS } else { USUAL_SEEDS };
    let seeds = std::env::var("SCEF_SEEDS").unwrap_or(format!("0..{usual}"));
    let (first, end) = seeds.split_once("..").expect("SCEF_SEEDS is written like 0..100");
    let first: u64 = first.parse().unwrap();
    let end: u64 = end.parse().unwrap();
    let plugins = Plugins::new();

    let outcomes: Vec<_> = (first..end).map(|seed| (seed, replay(plan(seed), &plugins))).collect();
    // Of the usual seeds, the last has most faults.
    let (last, outcome) = outcomes.last().expect("SCEF_SEEDS names no seed");
    assert_eq!(&replay(plan(*last), &plugins), outcome, "a seed is not reproducible");

    let mut seen = Seen::default();
    let mut flaws = Vec::new();
    for (seed, outcome) in outcomes {
        match outcome {
            Ok(cases) => {
                for (case, count) in cases {
                    *seen.entry(case).or_default() += count;
                }
            }
            Err(flaw) => flaws.push(format!("seed {seed}: {flaw}")),
        }
    }
    println!("{seen:#?}");
    assert!(flaws.is_empty(), "{} seeds failed:\n{}", flaws.len(), flaws.join("\n"));
    if end - first >= usual {
        for case in ["a crash", "a pause", "a store error", "a lost answer"].iter().chain(expected)
        {
            assert!(seen.contains_key(case), "no run had a case of {case}");
        }
    }
}

#[test]
fn under_any_faults_each_packet_ends_once_in_order_within_its_meters_and_is_accounted_for() {
    simulate(
        Plan::plain,
        &[
            "a peer's restart",
            "a repeated request",
            "a repeated POST",
            "a repeated notification",
            "a refused uplink",
            "an uplink",
            "an uplink that the partner refused in time",
            "an acknowledged uplink that was abandoned",
            "a rejected notification",
            "a skipped notification",
            "a notification that was set aside",
            "a full meter",
            "a delivery at once",
            "a delivery from the buffer",
            "a failure in the buffer",
            "an uncertain downlink",
        ],
    );
}

#[test]
fn a_late_success_does_not_let_the_next_packet_overtake_a_copy_on_its_way() {
    replay(Plan::plain(123), &Plugins::new()).unwrap();
}

#[test]
fn what_rds_acknowledges_has_arrived_once_in_either_direction() {
    simulate(
        Plan::rds,
        &[
            "a downlink that the device confirmed",
            "a downlink that the device never confirmed",
            "a downlink in a UI frame",
            "a repeated I frame at the device",
            "an uplink in an I frame",
            "an uplink in a UI frame",
            "a repeated I frame from the device",
            "a frame that the radio lost",
            "a frame that the radio repeated",
            "a refused uplink",
        ],
    );
}

#[test]
fn a_group_delivery_has_one_notification_with_the_true_outcome_for_each_member() {
    simulate(
        Plan::group,
        &[
            "a group delivery",
            "a group delivery of several pages",
            "a group that was deleted",
            "a member that got its packet",
            "a member that got its packet after sleeping",
            "a member that did not get its packet",
            "an uplink under the group's configuration",
        ],
    );
}

#[test]
fn a_roamers_packets_outlast_faults_at_the_iwk_scef_and_at_home() {
    simulate(
        Plan::roaming,
        &[
            "a crash of the IWK-SCEF",
            "a packet that the IWK-SCEF kept",
            "a report of a delivery",
            "a report of a failure",
            "a packet handed back",
            "a lost report",
            "an uplink through the IWK-SCEF",
            "a return to the visited network",
        ],
    );
}

#[test]
fn the_guarantee_holds_for_roaming_members_of_a_group_that_use_rds() {
    simulate(
        Plan::mixed,
        &[
            "a group delivery",
            "a downlink that the device confirmed",
            "a packet that the IWK-SCEF kept",
            "a packet that the IWK-SCEF only relayed",
        ],
    );
}

#[test]
fn a_packet_that_an_iwk_scef_takes_as_its_group_is_deleted_may_fail_and_yet_arrive() {
    let seen = replay(Plan::mixed(295), &Plugins::new()).unwrap();
    assert!(seen.contains_key("a failure that had arrived"));
}

#[test]
fn no_packet_leaves_that_the_rules_then_in_force_would_deny() {
    simulate(
        Plan::rules,
        &[
            "a denial in a network, by rules",
            "a denial in a network, by an older plugin",
            "a denial on a radio type",
            "a denial in a curfew",
            "a denial under the name in use",
            "a denial under another name, by a table",
            "a denial under another name, by an older plugin",
            "a denial by a new SLA",
            "a blocked member",
            "a denied packet that may have arrived, and stayed charged",
            "a member's packet under an SLA that covered only its group",
            "a packet that outlasted a policy's fault",
            "a delivery of a carried packet",
            "a delivery of an amended packet",
            "a packet that the IWK-SCEF kept",
            "a trigger",
        ],
    );
}

#[test]
fn two_members_that_cross_a_partners_thresholds_at_the_same_moment_raise_two_alerts() {
    replay(Plan::tariffs(22), &Plugins::new()).unwrap();
}

#[test]
fn tiers_pools_and_credits_are_exact_and_each_crossing_has_one_alert() {
    simulate(
        Plan::tariffs,
        &[
            "a record of the first tier",
            "a record of the second tier",
            "a record of the third tier",
            "a record of a roaming limit",
            "a record of a radio's limit",
            "a refusal with every tier full",
            "a pool that two partners drew on",
            "a packet that midnight made room for",
            "a packet that a top-up made room for",
            "a charge to a limit that had come to apply",
            "a refund of a limit that had ceased to apply",
            "a waiting packet that a limit ended",
            "a top-up",
            "a reset",
            "a repeat of a credit that had counted",
            "a device's alert",
            "a partner's alert",
            "a pool's alert",
            "an alert after a top-up",
            "usage that hovered round a threshold",
            "a repeated alert",
        ],
    );
}
