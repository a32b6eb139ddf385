//! A real `scef serve` process with the default settings, and its surroundings.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use scef_admin::client::ApiClient;
use scef_cluster::Cluster;
use scef_control::{Partner, TrustedKeys};
use scef_core::time::Timestamp;
use scef_engine::Clock;
use scef_server::config::Config;
use scef_server::storage::Storage;
use scef_server::{host, token_file};
use serde_json::json;
use tempfile::TempDir;

use super::network::{Network, NotificationSink, REALM};
use super::{Connection, Fleet, FleetSpec};

#[derive(Clone)]
pub struct TestbedOptions {
    /// The `scef` binary.
    pub program: PathBuf,
    /// The host's data goes in a folder of its own in here, and is deleted afterwards.
    pub directory: PathBuf,
    /// More lines for its configuration.
    pub extra_config: String,
}

pub struct Testbed {
    pub t8: SocketAddr,
    /// It knows an SGSN that the testbed does not play, so a benchmark can connect as that.
    pub diameter: SocketAddr,
    pub admin: ApiClient,
    pub inbox: NotificationSink,
    pub(super) network: Arc<Network>,
    process: Process,
    program: PathBuf,
    folder: TempDir,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

/// What the host's process has taken.
#[derive(Clone, Copy, Default)]
pub struct ResourceUsage {
    pub resident_bytes: u64,
    /// Of the store alone.
    pub disk_bytes: u64,
    pub cpu: Duration,
}

impl Testbed {
    /// With a fleet for each layout, configured and ready.
    pub async fn start(
        setting: &TestbedOptions,
        layouts: &[FleetSpec],
    ) -> Result<(Self, Vec<Arc<Fleet>>)> {
        let folder = tempfile::Builder::new().prefix("scef-bench-").tempdir_in(&setting.directory);
        let folder =
            folder.with_context(|| format!("cannot write in {}", setting.directory.display()))?;
        let free = [(); 3].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
        let [t8, admin, diameter] = free.map(|socket| socket?.local_addr());
        let (t8, admin, diameter, more) = (t8?, admin?, diameter?, &setting.extra_config);
        let peer =
            |role| format!(r#"{{ role = "{role}", host = "{role}.{REALM}", realm = "{REALM}" }}"#);
        let text = format!(
            r#"t8.listen = "{t8}"
            admin.listen = "{admin}"
            notifications.allow = ["127.0.0.1/32"]
            nidd.apn = "iot"
            diameter = {{ listen = "{diameter}", host = "scef.{REALM}", realm = "{REALM}", peers = [{}, {}, {}] }}
            {more}"#,
            peer("hss"),
            peer("mme"),
            peer("sgsn"),
        );
        std::fs::write(folder.path().join("scef.toml"), &text)?;
        let mut config = Config::parse(&text, folder.path())?;
        config.policy.compiler = Some(setting.program.clone());
        let tokens = enrol(&config, layouts).await?;

        let (process, program) =
            (launch(&setting.program, folder.path(), t8).await?, setting.program.clone());
        let admin = ApiClient::new(
            &format!("http://{admin}"),
            Some(token_file::read(&config.admin.token_file)?),
        )?;
        let (network, inbox) =
            (Arc::new(Network::start(diameter)?), NotificationSink::start().await?);
        network.connected().await;
        let (testbed, mut fleets, mut first) =
            (Self { t8, diameter, admin, inbox, network, process, program, folder }, Vec::new(), 0);
        for (layout, partners) in layouts.iter().zip(tokens) {
            fleets.push(Fleet::configure(&testbed, layout, partners, first).await?);
            first += layout.devices;
        }
        Ok((testbed, fleets))
    }

    /// Waits for what the host does after answering, such as exporting accounting records.
    pub async fn wait_until_idle(&self) -> Result<()> {
        self.admin.get("/admin/v1/usage?limit=1").await?.success()?;
        Ok(())
    }

    /// Kills the host and starts it again. Returns how long it took to answer.
    pub async fn restart(&mut self) -> Result<Duration> {
        self.process.0.kill().and_then(|()| self.process.0.wait())?;
        let began = Instant::now();
        self.process = launch(&self.program, self.folder.path(), self.t8).await?;
        let elapsed = began.elapsed();
        self.network.connected().await;
        Ok(elapsed)
    }

    /// From Linux's `/proc`; zero where there is none.
    pub fn resource_usage(&self) -> ResourceUsage {
        let read = |name| {
            std::fs::read_to_string(format!("/proc/{}/{name}", self.process.0.id()))
                .unwrap_or_default()
        };
        let number = |text: &str, place| {
            text.split_whitespace().nth(place).and_then(|it| it.parse().ok()).unwrap_or(0_u64)
        };
        let (status, stat) = (read("status"), read("stat"));
        let resident = status
            .lines()
            .find(|line| line.starts_with("VmRSS:"))
            .map_or(0, |line| number(line, 1));
        ResourceUsage {
            resident_bytes: resident << 10,
            disk_bytes: size(&self.folder.path().join("data/store")),
            // In hundredths of a second.
            cpu: Duration::from_millis(10 * (number(&stat, 13) + number(&stat, 14))),
        }
    }

    pub async fn shut_down(self) {
        self.network.shut_down().await;
    }
}

fn size(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| size(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

async fn launch(program: &Path, folder: &Path, t8: SocketAddr) -> Result<Process> {
    let log = folder.join("log");
    let mut command = Command::new(program);
    command
        .args(["serve", "--config"])
        .arg(folder.join("scef.toml"))
        .stderr(std::fs::File::create(&log)?);
    let mut process =
        Process(command.spawn().with_context(|| format!("cannot run {}", program.display()))?);
    while Connection::new(t8).call("GET /healthz", "", "").await.is_err() {
        ensure!(
            process.0.try_wait()?.is_none(),
            "the host stopped: {}",
            std::fs::read_to_string(&log)?
        );
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(process)
}

/// Each layout's partners, with their tokens. They are put straight in the store, with one secret,
/// since hashing ten thousand would take longer than the measurement.
async fn enrol(config: &Config, layouts: &[FleetSpec]) -> Result<Vec<Vec<(String, String)>>> {
    let storage = Storage::open(config).await?;
    let (clock, keys) = (Clock::system(), TrustedKeys::load(&[])?);
    let registry =
        host::registry(config, &storage, keys, &clock, &Cluster::new(clock.clone())).await?;
    ensure!(
        registry.partners().is_empty(),
        "the store has partners; a benchmark needs an empty one"
    );
    let credentials =
        registry.hasher.credentials(&hex::encode(rand::random::<[u8; 16]>()), None).await?;
    let (mut draft, mut tokens) = (registry.edit().await?, Vec::new());
    for (fleet, layout) in layouts.iter().enumerate() {
        let mut partners = Vec::new();
        for number in 0..layout.partners {
            let (id, mut sla) = (format!("fleet{fleet}-{number}").parse()?, layout.sla.clone());
            // No two partners have the same SLA.
            sla.as_object_mut()
                .map(|members| members.insert("applications".into(), json!({"video": id})));
            partners.push((format!("{id}"), credentials.issue(&id, Timestamp::MAX)));
            draft.put_partner(Partner {
                id,
                credentials: credentials.clone(),
                sla: serde_json::from_value(sla)?,
            });
        }
        tokens.push(partners);
    }
    draft.commit().await?;
    storage.store.close().await;
    Ok(tokens)
}
