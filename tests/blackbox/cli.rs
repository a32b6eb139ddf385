//! The built binary.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::world::*;

pub const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

pub struct Run {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.out, self.err);
        self.out
    }
}

/// Runs in the repository's root. The arguments are split at spaces.
pub async fn scef(config: &Path, arguments: &str) -> Run {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scef"));
    command
        .current_dir(ROOT)
        .env("SCEF_CONFIG", config)
        .env("SCEF_SECRET", "s3cret")
        .args(arguments.split(' '));
    let output = tokio::task::spawn_blocking(move || command.output()).await.unwrap().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
}

#[tokio::test]
async fn the_demo_tells_its_story_to_the_end() {
    let story = scef(Path::new("none"), "demo --once").await.ok();
    for words in [
        "BUFFERING_TEMPORARILY_NOT_REACHABLE",
        "uplink \"21.5C\"",
        "QUOTA_EXCEEDED",
        "acme is barred",
        "this device is blocked",
        "alert: 80% used",
        "curl -s",
    ] {
        assert!(story.contains(words), "{story}");
    }
}

#[tokio::test]
async fn an_operator_adds_a_partner_and_swaps_a_policy() {
    let world = World::new().await;
    let run = async |arguments: &str| scef(&world.stage.home.config_path, arguments).await;
    let saved: Value = serde_json::from_str(
        &run("partner set globex --sla examples/slas/metering.json --json").await.ok(),
    )
    .unwrap();
    let globex = world.acme.log_in("globex", saved["secret"].as_str().unwrap()).await.unwrap();
    assert!(run("partner list").await.ok().contains("globex"));

    run(r#"policy set bar --module plugins/dist/barring.wasm --settings {"partners":[]}"#)
        .await
        .ok();
    run(r#"policy set bar --module barring --settings {"partners":["globex"]}"#).await.ok();
    globex.get("/3gpp-nidd/v1/globex/configurations").await.is(403);
    assert_eq!(run("policy rollback bar").await.ok(), "Policy bar is at revision 1.\n");
    globex.get("/3gpp-nidd/v1/globex/configurations").await.is(200);

    let refused = run("module upload Cargo.toml").await;
    assert_eq!(
        (refused.code, refused.err.contains("not WebAssembly")),
        (3, true),
        "{}",
        refused.err
    );
}

#[tokio::test]
async fn completions_know_every_command() {
    let script = scef(Path::new("none"), "completions bash").await.ok();
    assert!(script.contains("promote") && script.contains("--dry-run"));
}

#[tokio::test]
async fn simulated_devices_take_orders() {
    let world = World::new().await;
    let device = world.configure(DEVICE).await;
    let order = async |order: &str| {
        let arguments =
            format!("sim --control {} device {DEVICE} {order}", world.stage.sim.address);
        serde_json::from_str::<Value>(&scef(Path::new("none"), arguments.trim_end()).await.ok())
            .unwrap()
    };
    assert_eq!(order("attach").await["state"], "awake");
    assert_eq!(order("sleep --for 1h").await["state"], "asleep");
    device.send("down").await.is(201);
    order("wake").await;
    world.notification().await;
    assert_eq!(order("send up").await["received"], json!([base64("down")]));
    assert_eq!(world.notification().await["data"], base64("up"));
}

#[tokio::test]
async fn check_config_takes_the_example_and_names_the_key_of_each_mistake() {
    let (directory, example) =
        (tempfile::tempdir().unwrap(), Path::new(ROOT).join("examples/scef.toml"));
    let (path, text) =
        (directory.path().join("scef.toml"), std::fs::read_to_string(&example).unwrap());
    scef(&example, "check-config").await.ok();
    let utf16: Vec<_> = format!("\u{feff}{}", text.replace('\n', "\r\n").replace("/32", ""))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    std::fs::write(&path, utf16).unwrap();
    scef(&path, "check-config").await.ok();

    for (right, wrong, words) in [
        ("token_file", "tokenfile", "tokenfile"),
        ("127.0.0.1:8081", "127.0.0.1:8080", "admin.listen"),
        ("127.0.0.1:3869", "127.0.0.1", "diameter.peers[0].connect"),
        ("127.0.0.1/32", "localhost", "notifications.allow[0]"),
        ("[t8]", "[t8]\nmax_resources = 0", "t8.max_resources"),
        ("#transport", "also_listen.tls = \"127.0.0.1:5868\"\n#", "diameter.tls"),
        ("mme.example.org", "hss.example.org", "diameter.peers[1].host"),
        ("[nidd]", "[nidd]\nwait_time = \"0s\"", "nidd.wait_time"),
        ("[nidd]", "[log]\nlevel = \"verbose\"\n[nidd]", "log.level"),
    ] {
        std::fs::write(&path, text.replace(right, wrong)).unwrap();
        let run = scef(&path, "check-config").await;
        assert_eq!((run.code, run.err.contains(words)), (1, true), "{}", run.err);
    }
    assert_eq!(std::fs::read_dir(directory.path()).unwrap().count(), 1, "checking makes no files");
}

#[tokio::test]
async fn init_writes_a_file_whose_commented_keys_are_real_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scef.toml");
    scef(&path, "init --data-dir /srv/\"scef\"").await.ok();
    assert_eq!(scef(&path, "init").await.code, 1);

    let text = std::fs::read_to_string(&path).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with("# "));
    let all: String = lines.map(|line| format!("{}\n", line.trim_start_matches('#'))).collect();
    let config = scef_server::config::Config::parse(&all, folder.path()).unwrap();
    assert_eq!(config.admin.token_file, Path::new("/srv/\"scef\"/admin.token"));
    assert!(config.store.postgres.is_some());
}

#[tokio::test]
async fn the_reference_is_what_the_program_prints() {
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/cli.md")).unwrap();
    assert!(scef(Path::new("none"), "manual").await.ok() == page, "run scef manual > docs/cli.md");
}

#[tokio::test]
async fn bench_runs_each_workload_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = format!(
        "bench refused buffered delivered uplink churn --devices 8 --partners 2 --clients 2 --duration 100ms --json --directory {}",
        folder.path().display()
    );
    let rows = scef(Path::new("none"), &arguments).await.ok();
    let rows: Vec<Value> = rows.lines().map(|row| serde_json::from_str(row).unwrap()).collect();
    assert!(
        rows.len() == 5 && rows.iter().all(|it| it["per_second"].as_f64() > Some(0.0)),
        "{rows:?}"
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
