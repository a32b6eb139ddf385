//! `scef sandbox run`.

use std::path::Path;

use serde_json::{Value, json};

use crate::cli::{ROOT, Run, scef};
use crate::sla_tariffs::quota;
use crate::world::*;

const SCENARIO: &str = r#"
name = "<b>& co"
duration = "1d"
[[fleet]]
names = "chatty-{n}@acme.example"
count = 3
downlink = { size = [7, 8], every = "30m" }
[[fleet]]
names = "sleepy-{n}@acme.example"
count = 2
downlink = { size = 1, every = "2h" }
uplink = { size = 5, every = "12h" }
sleep = { awake = "1m", asleep = "5h" }
maximum_latency = "3h"
[expect]
max_refused = 0
max_delay = "3h"
"#;

async fn play(scenario: &str, sla: &Value, flags: &str) -> (Run, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.toml"), scenario).unwrap();
    std::fs::write(folder.path().join("sla.json"), sla.to_string()).unwrap();
    let arguments = format!("sandbox run @/s.toml --sla @/sla.json {flags}")
        .replace('@', folder.path().to_str().unwrap());
    (scef(Path::new("none"), arguments.trim_end()).await, folder)
}

fn limited(hourly: u64, daily: u64) -> Value {
    let limit = |kind, bytes, window| {
        json!({
            "kind": kind,
            "direction": "downlink",
            "per": "device",
            "bytes": bytes,
            "window": window,
        })
    };
    sla(json!({"limits": [limit("rate", hourly, "1h"), limit("quota", daily, "24h")]}))
}

fn report(run: &Run) -> Value {
    serde_json::from_str(&run.out).expect(&run.err)
}

#[tokio::test]
async fn the_report_adds_up_and_its_smallest_limits_are_the_smallest_that_pass() {
    let (run, folder) =
        play(SCENARIO, &limited(10, 200), "--json --junit @/junit.xml --html @/page.html").await;
    let first = report(&run);
    assert_eq!(
        (run.code, &first["passed"], &first["first_breach"]["cause"]),
        (4, &json!(false), &json!("RATE_EXCEEDED"))
    );
    let number = |path: &str| first.pointer(path).unwrap().as_u64().unwrap();
    assert_eq!([number("/downlink/offered"), number("/uplink/delivered")], [3 * 48 + 2 * 12, 4]);
    assert_eq!(
        number("/downlink/offered"),
        number("/downlink/accepted") + number("/downlink/refused/RATE_EXCEEDED")
    );
    assert_eq!(
        number("/downlink/accepted"),
        ["delivered", "pending", "expired/FAILURE_TIMEOUT"]
            .map(|it| number(&format!("/downlink/{it}")))
            .iter()
            .sum::<u64>()
    );
    assert!((1..=3 * 3600).contains(&number("/delay/max")));

    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(
        read("junit.xml")
            .contains(r#"<testsuite name="&lt;b&gt;&amp; co" tests="2" failures="1">"#)
    );
    assert!(read("page.html").contains("<svg") && !read("page.html").contains("<b>&"));

    let [hourly, daily] = [number("/limits/0/needed"), number("/limits/1/needed")];
    for (sla, code) in [
        (limited(hourly, daily), 0),
        (limited(hourly - 1, daily), 4),
        (limited(hourly, daily - 1), 4),
    ] {
        assert_eq!(play(SCENARIO, &sla, "").await.0.code, code);
    }
}

#[tokio::test]
async fn a_seed_gives_the_same_report_offline_and_on_a_host() {
    let (world, sla) = (World::new().await, limited(10, 200));
    let offline = report(&play(SCENARIO, &sla, "--json --seed 5").await.0);
    let server = format!("--json --server {} --partner acme --seed", world.acme.root);
    assert_eq!(report(&play(SCENARIO, &sla, &format!("{server} 5")).await.0), offline);
    assert_ne!(
        report(&play(SCENARIO, &sla, &format!("{server} 6")).await.0)["series"],
        offline["series"]
    );
    assert_eq!(world.acme.get("/sandbox/v1/devices").await.is(200).body, json!([]));

    let endless = SCENARIO.replace("\"1d\"", "\"3000d\"").replace("30m", "1s");
    let refusal =
        world.acme.post("/sandbox/v1/scenarios", &json!({"scenario": endless})).await.is(400);
    assert!(refusal.text("/detail").ends_with("play it offline"));
}

#[tokio::test]
async fn a_mistake_in_a_scenario_is_named() {
    for (right, wrong, words) in [
        ("30m", "0s", "fleet[0].downlink.every"),
        ("[7, 8]", "[8, 7]", "fleet[0].downlink.size"),
        ("[7, 8]", "70000", "a size is up to 65535 bytes"),
        ("sleepy-{n}", "sleepy", "fleet[1].names: sleepy@acme.example comes twice"),
        ("max_refused", "max_refusals", "max_refusals"),
        (
            "chatty-{n}@acme",
            "chatty-{n}@elsewhere",
            "chatty-1@elsewhere.example cannot be configured",
        ),
    ] {
        let (run, _) = play(&SCENARIO.replace(right, wrong), &limited(10, 200), "").await;
        assert_eq!((run.code, run.err.contains(words)), (1, true), "{}", run.err);
    }
}

#[tokio::test]
async fn the_examples_end_as_their_comments_say() {
    for (name, code) in [("metering", 0), ("firmware", 4)] {
        let arguments = format!(
            "sandbox run {ROOT}/examples/scenarios/{name}.toml --sla examples/slas/metering.json"
        );
        let run = scef(Path::new("none"), &arguments).await;
        assert_eq!((run.code, run.out.contains("NEEDED")), (code, true), "{}{}", run.out, run.err);
    }
}

#[tokio::test]
async fn a_fleet_begins_in_its_sleep_cycle_and_a_packet_still_waiting_counts_as_delayed() {
    let scenario = r#"
        name = "hibernation"
        duration = "2h"
        expect.max_delay = "1s"
        [[fleet]]
        names = "m{n}@acme.example"
        count = 5
        sleep = { awake = "1s", asleep = "3000d" }
        bursts = [{ at = "1h", direction = "downlink", packets = 3, size = 1 }]
    "#;
    let report = report(&play(scenario, &sla(json!({})), "--json").await.0);
    assert_eq!(
        json!([
            report["downlink"]["pending"],
            report["expectations"][0]["actual"],
            report["passed"]
        ]),
        json!([15, 3600, false])
    );
}

const TRAVELLING: &str = r#"
name = "Trackers"
duration = "2d"
[[fleet]]
names = "t{n}@acme.example"
count = 2
rat = "lte-m"
downlink = { size = 10, every = "1h" }
moves = [{ at = "36h", plmn = "home" }, { at = "1d", plmn = "26201" }]
"#;

#[tokio::test]
async fn the_report_follows_packets_through_tiers_and_abroad() {
    let pool = json!({"per": "pool", "pool": "spare", "bytes": 1000, "then": {"tag": "over"}});
    let limits = [
        quota(200, json!({"name": "bundle", "period": "day", "then": pool})),
        quota(100, json!({"window": "7d", "roaming": true, "rat": "lte-m"})),
    ];
    let terms = sla(json!({"limits": limits}));
    let report = report(&play(TRAVELLING, &terms, "--json").await.0);
    let rows: Vec<_> = (report["limits"].as_array().unwrap().iter())
        .map(|row| json!([row["tier"], row["needed"], row["passed_on"]]))
        .collect();
    assert_eq!(json!(rows), json!([[1, 240, 16], [2, 80, 0], [3, 0, 0], [1, 120, 0]]));
    assert_eq!(report["downlink"]["refused"], json!({"QUOTA_EXCEEDED": 4}));

    let text = play(TRAVELLING, &terms, "").await.0.ok();
    for words in ["bundle", "calendar day, UTC", "pool spare", "none", "PASSED ON"] {
        assert!(text.contains(words), "{text}");
    }
    let (run, _) = play(&TRAVELLING.replace("26201", "Germany"), &terms, "").await;
    assert!(run.err.contains("fleet[0].moves[1].plmn: \"Germany\" is not"), "{}", run.err);
}
