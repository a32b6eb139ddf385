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

use super::fleet::PartnerToken;
use super::network::{Network, NotificationSink, REALM};
use super::{Connection, Fleet, FleetSpec};

/// How to run a [`Testbed`]'s host.
#[derive(Clone)]
pub struct TestbedOptions {
    /// The `scef` binary.
    pub program: PathBuf,
    /// The host's data goes in a temporary folder inside this one.
    pub directory: PathBuf,
    /// Lines of TOML to add to the host's configuration.
    pub extra_config: String,
}

/// A host in a process of its own, with stubs of the network and of a partner's server.
pub struct Testbed {
    /// The address of the host's T8 listener.
    pub t8: SocketAddr,
    /// The address of the host's Diameter listener. The host expects an SGSN that the testbed does
    /// not run, so a benchmark can connect as that peer.
    pub diameter: SocketAddr,
    /// A client of the host's admin API.
    pub admin: ApiClient,
    /// The server that receives every partner's notifications.
    pub inbox: NotificationSink,
    network: Arc<Network>,
    process: Process,
    program: PathBuf,
    folder: TempDir,
}

/// The host's process, which is killed when this is dropped.
struct Process {
    child: Child,
}

impl Process {
    fn kill(&mut self) -> std::io::Result<()> {
        self.child.kill()?;
        self.child.wait().map(drop)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.kill());
    }
}

/// The resources that the host's process has used.
#[derive(Clone, Copy, Default)]
pub struct ResourceUsage {
    /// Its resident memory.
    pub resident_bytes: u64,
    /// The size of the embedded store's files.
    pub disk_bytes: u64,
    /// Its processor time since it started.
    pub cpu: Duration,
}

impl Testbed {
    /// Starts the host, and sets up one fleet for each of `specs`.
    pub async fn start(
        options: &TestbedOptions,
        specs: &[FleetSpec],
    ) -> Result<(Self, Vec<Arc<Fleet>>)> {
        let folder = tempfile::Builder::new().prefix("scef-bench-").tempdir_in(&options.directory);
        let folder =
            folder.with_context(|| format!("cannot write in {}", options.directory.display()))?;
        let addresses = Addresses::find_free()?;
        let text = configuration(addresses, &options.extra_config);
        std::fs::write(folder.path().join("scef.toml"), &text)?;
        let mut config = Config::parse(&text, folder.path())?;
        config.policy.compiler = Some(options.program.clone());
        let tokens = create_partners(&config, specs).await?;

        let Addresses { t8, admin, diameter } = addresses;
        let program = options.program.clone();
        let process = launch(&program, folder.path(), t8).await?;
        let admin_token = token_file::read(&config.admin.token_file)?;
        let admin = ApiClient::new(&format!("http://{admin}"), Some(admin_token))?;
        let network = Arc::new(Network::start(diameter)?);
        let inbox = NotificationSink::start().await?;
        network.connected().await;
        let testbed = Self { t8, diameter, admin, inbox, network, process, program, folder };

        let mut fleets = Vec::new();
        let mut first_device = 0;
        for (spec, partners) in specs.iter().zip(tokens) {
            let fleet = Fleet::new(
                t8,
                testbed.network.clone(),
                testbed.inbox.address,
                partners,
                first_device,
                spec.devices,
            );
            fleet.provision(spec).await?;
            fleets.push(fleet);
            first_device += spec.devices;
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
        self.process.kill()?;
        let started = Instant::now();
        self.process = launch(&self.program, self.folder.path(), self.t8).await?;
        let elapsed = started.elapsed();
        self.network.connected().await;
        Ok(elapsed)
    }

    /// Reads the host's usage. Memory and processor time are zero on a system without Linux's
    /// `/proc`.
    pub fn resource_usage(&self) -> ResourceUsage {
        let read = |name| {
            std::fs::read_to_string(format!("/proc/{}/{name}", self.process.child.id()))
                .unwrap_or_default()
        };
        let number = |text: &str, index| {
            text.split_whitespace().nth(index).and_then(|word| word.parse().ok()).unwrap_or(0_u64)
        };
        let status = read("status");
        let stat = read("stat");
        let resident = status
            .lines()
            .find(|line| line.starts_with("VmRSS:"))
            .map_or(0, |line| number(line, 1));
        ResourceUsage {
            resident_bytes: resident << 10,
            disk_bytes: disk_usage(&self.folder.path().join("data/store")),
            // These fields are the user and system times, in hundredths of a second.
            cpu: Duration::from_millis(10 * (number(&stat, 13) + number(&stat, 14))),
        }
    }

    /// Disconnects the stubs, kills the host and deletes its data.
    pub async fn shut_down(self) {
        self.network.shut_down().await;
    }
}

/// Where the host listens.
#[derive(Clone, Copy)]
struct Addresses {
    t8: SocketAddr,
    admin: SocketAddr,
    diameter: SocketAddr,
}

impl Addresses {
    fn find_free() -> Result<Self> {
        // All three are bound at once, so that they get different ports.
        let [t8, admin, diameter] = [(); 3].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
        Ok(Self {
            t8: t8?.local_addr()?,
            admin: admin?.local_addr()?,
            diameter: diameter?.local_addr()?,
        })
    }
}

fn configuration(Addresses { t8, admin, diameter }: Addresses, extra: &str) -> String {
    let peers = ["hss", "mme", "sgsn"]
        .map(|role| format!(r#"{{ role = "{role}", host = "{role}.{REALM}", realm = "{REALM}" }}"#))
        .join(", ");
    format!(
        r#"t8.listen = "{t8}"
            admin.listen = "{admin}"
            notifications.allow = ["127.0.0.1/32"]
            nidd.apn = "iot"
            diameter = {{ listen = "{diameter}", host = "scef.{REALM}", realm = "{REALM}", peers = [{peers}] }}
            {extra}"#
    )
}

fn disk_usage(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| disk_usage(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

/// Starts `scef serve`, and waits until it answers.
async fn launch(program: &Path, folder: &Path, t8: SocketAddr) -> Result<Process> {
    let log = folder.join("log");
    let mut command = Command::new(program);
    command
        .args(["serve", "--config"])
        .arg(folder.join("scef.toml"))
        .stderr(std::fs::File::create(&log)?);
    let child = command.spawn().with_context(|| format!("cannot run {}", program.display()))?;
    let mut process = Process { child };

    while Connection::new(t8).call("GET /healthz", "", "").await.is_err() {
        ensure!(
            process.child.try_wait()?.is_none(),
            "the host stopped: {}",
            std::fs::read_to_string(&log)?
        );
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(process)
}

/// Creates each fleet's partners, and returns their tokens. They go straight into the store and
/// share one secret, since hashing ten thousand would take longer than the measurement.
async fn create_partners(config: &Config, specs: &[FleetSpec]) -> Result<Vec<Vec<PartnerToken>>> {
    let storage = Storage::open(config).await?;
    let clock = Clock::system();
    let keys = TrustedKeys::load(&[])?;
    let registry =
        host::open_registry(config, &storage, keys, &clock, &Cluster::new(clock.clone())).await?;
    ensure!(
        registry.partners().is_empty(),
        "the store has partners; a benchmark needs an empty one"
    );

    let secret = hex::encode(rand::random::<[u8; 16]>());
    let credentials = registry.hasher.credentials(&secret, None).await?;
    let mut draft = registry.edit().await?;
    let mut tokens = Vec::new();
    for (fleet, spec) in specs.iter().enumerate() {
        let mut partners = Vec::new();
        for number in 0..spec.partners {
            let id = format!("fleet{fleet}-{number}").parse()?;
            let mut sla = spec.sla.clone();
            // No two partners have the same SLA.
            if let Some(members) = sla.as_object_mut() {
                members.insert("applications".into(), json!({"video": id}));
            }
            let token = credentials.issue(&id, Timestamp::MAX);
            partners.push(PartnerToken { id: id.to_string(), token });
            draft.put_partner(Partner {
                id,
                credentials: credentials.clone(),
                sla: serde_json::from_value(sla)?,
                alerts: None,
            });
        }
        tokens.push(partners);
    }
    draft.commit().await?;
    storage.store.close().await;
    Ok(tokens)
}
