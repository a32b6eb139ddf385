//! A host, a simulated network and an application server in one process, joined by real sockets on
//! loopback, with their data in a temporary folder. The demo and the tests run on it.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use scef_admin::client::ApiClient;
use scef_diameter::node::{Listener, Transport};
use scef_engine::Clock;
use scef_server::config::Config;
use scef_server::host::{Host, Listeners};
use scef_server::token_file;
use scef_sim::{Application, Peers, Pfdf};
use scef_web::{RouteLabels, Server, observed};
use tempfile::TempDir;

/// The MME behind the IWK-SCEF.
pub const VISITED_MME: &str = "mme.visited.example";

const ANY_PORT: u16 = 0;
const PFDF_PATH: &str = "/nuapplication/provisioning";

/// What a [`Loopback`] is to have. The default is one host, on any free ports.
#[derive(Clone, Copy, Default)]
pub struct LoopbackOptions {
    /// The T8, admin and simulator ports to try first. A port that is taken, or is 0, is replaced
    /// by any free one.
    pub ports: [u16; 3],
    /// Adds a visited network, with an IWK-SCEF and an MME.
    pub roaming: bool,
}

/// The running hosts and their simulated surroundings. Dropping it deletes their data.
pub struct Loopback {
    /// The clock that the hosts and the simulated network share.
    pub clock: Clock,
    /// The SCEF.
    pub home: Site,
    /// The visited network's IWK-SCEF, if roaming was asked for.
    pub visited: Option<Site>,
    /// The simulated Diameter peers.
    pub peers: Peers,
    /// The partner's simulated application server.
    pub application: Application,
    /// The simulated PFDF.
    pub pfdf: Pfdf,
    /// The HTTP server for the simulator's control API, the application server and the PFDF.
    pub sim: Server,
    _directory: TempDir,
}

/// One host, with what it needs in order to restart.
pub struct Site {
    /// The running host.
    pub host: Host,
    /// The host's configuration, as adjusted.
    pub config: Config,
    /// The configuration file, without the adjustments, for the CLI to be pointed at.
    pub config_path: PathBuf,
    sockets: Sockets,
}

/// A host's listening sockets. They stay bound while the host restarts.
struct Sockets {
    t8: TcpListener,
    admin: TcpListener,
    diameter: TcpListener,
}

impl Sockets {
    fn bind(t8_port: u16, admin_port: u16) -> Result<Self> {
        Ok(Self { t8: bind(t8_port)?, admin: bind(admin_port)?, diameter: bind(ANY_PORT)? })
    }

    fn listeners(&self) -> Result<Listeners> {
        let diameter = Listener { transport: Transport::Tcp, socket: share(&self.diameter)? };
        Ok(Listeners { t8: share(&self.t8)?, admin: share(&self.admin)?, diameter: vec![diameter] })
    }
}

impl Loopback {
    /// Starts everything, and waits until the Diameter peers are connected. `adjust` may change
    /// anything in a host's configuration but its addresses.
    pub async fn start(
        options: LoopbackOptions,
        clock: Clock,
        adjust: impl Fn(&mut Config),
    ) -> Result<Self> {
        let directory = tempfile::Builder::new().prefix("scef-").tempdir()?;
        let [t8_port, admin_port, sim_port] = options.ports;
        let sockets = Sockets::bind(t8_port, admin_port)?;
        let hss = bind(ANY_PORT)?;
        let sim = bind(sim_port)?;

        let home_diameter = sockets.diameter.local_addr()?;
        let text = home_configuration(hss.local_addr()?, sim.local_addr()?, options.roaming);
        let folder = directory.path().join("home");
        let home = Site::start(&folder, sockets, &text, &clock, &adjust).await?;

        let visited = if options.roaming {
            let sockets = Sockets::bind(ANY_PORT, ANY_PORT)?;
            let text = visited_configuration(home_diameter);
            let folder = directory.path().join("visited");
            Some(Site::start(&folder, sockets, &text, &clock, &adjust).await?)
        } else {
            None
        };

        let hosts: Vec<_> =
            [&home].into_iter().chain(&visited).map(|site| &site.config.diameter).collect();
        let bound = HashMap::from([("hss.example.org".parse()?, share(&hss)?)]);
        let apn = home.config.nidd.apn.clone().context("nidd.apn is not set")?;
        let peers = Peers::start(&hosts, apn, clock.clone(), bound).await?;

        let application = Application::default();
        let pfdf = Pfdf::default();
        let routes = scef_sim::control::routes(peers.network.clone(), pfdf.clone())
            .merge(application.routes())
            .merge(pfdf.routes(PFDF_PATH));
        let sim = Server::start(share(&sim)?, observed("sim", routes, RouteLabels::new()))?;

        let loopback =
            Self { clock, home, visited, peers, application, pfdf, sim, _directory: directory };
        loopback.wait_for_peers().await;
        Ok(loopback)
    }

    /// Stops each host and starts another on the same data. The network stays as it is.
    pub async fn restart(mut self) -> Result<Self> {
        self.home = self.home.restart(&self.clock).await?;
        if let Some(visited) = self.visited.take() {
            self.visited = Some(visited.restart(&self.clock).await?);
        }
        self.wait_for_peers().await;
        Ok(self)
    }

    /// The home site, followed by the visited one if there is one.
    pub fn sites(&self) -> impl Iterator<Item = &Site> {
        [&self.home].into_iter().chain(&self.visited)
    }

    async fn wait_for_peers(&self) {
        for site in self.sites() {
            site.host.node.wait_until(|peers| peers.iter().all(|peer| peer.connected)).await;
        }
        self.peers.connected().await;
    }

    /// The URL at which the application server takes notifications.
    pub fn inbox(&self) -> String {
        format!("http://{}/inbox", self.sim.address)
    }

    /// Stops the hosts, and then the simulated network.
    pub async fn shut_down(self) {
        for site in [self.home].into_iter().chain(self.visited) {
            site.host.shut_down().await;
        }
        self.peers.shut_down().await;
    }
}

impl Site {
    async fn start(
        folder: &Path,
        sockets: Sockets,
        text: &str,
        clock: &Clock,
        adjust: impl Fn(&mut Config),
    ) -> Result<Self> {
        let text = format!(
            "t8.listen = \"{}\"\nadmin.listen = \"{}\"\ndiameter.listen = \"{}\"\n{text}",
            sockets.t8.local_addr()?,
            sockets.admin.local_addr()?,
            sockets.diameter.local_addr()?
        );
        let config_path = folder.join("scef.toml");
        std::fs::create_dir(folder)?;
        std::fs::write(&config_path, &text)?;

        let mut config = Config::parse(&text, folder)?;
        adjust(&mut config);
        let host = Host::start(&config, sockets.listeners()?, clock.clone()).await?;
        Ok(Self { host, config, config_path, sockets })
    }

    async fn restart(mut self, clock: &Clock) -> Result<Self> {
        self.host.shut_down().await;
        self.host = Host::start(&self.config, self.sockets.listeners()?, clock.clone()).await?;
        Ok(self)
    }

    /// A client of the admin API that has the host's admin token.
    pub fn admin(&self) -> Result<ApiClient> {
        let token = token_file::read(&self.config.admin.token_file)?;
        ApiClient::new(&format!("http://{}", self.host.admin.address), Some(token))
    }

    /// A client of the T8 APIs that has no token yet.
    pub fn t8(&self) -> Result<ApiClient> {
        ApiClient::new(&format!("http://{}", self.host.t8.address), None)
    }
}

fn home_configuration(hss: SocketAddr, sim: SocketAddr, roaming: bool) -> String {
    let iwk = r#"{ role = "iwk-scef", host = "iwk.visited.example", realm = "visited.example", extensions = true },"#;
    let iwk = if roaming { iwk } else { "" };
    format!(
        r#"notifications.allow = ["127.0.0.1/32"]
nidd.apn = "iot.example"
cp.resolve_names = true
pfdf.url = "http://{sim}{PFDF_PATH}"
diameter.host = "scef.example.org"
diameter.realm = "example.org"
diameter.reconnect = "200ms"
diameter.peers = [
    {{ role = "hss", host = "hss.example.org", realm = "example.org", connect = "{hss}" }},
    {{ role = "mme", host = "mme.example.org", realm = "example.org" }},
    {{ role = "sgsn", host = "sgsn.example.org", realm = "example.org" }},
    {{ role = "sms-sc", host = "smsc.example.org", realm = "example.org" }},
    {iwk}
]
"#
    )
}

fn visited_configuration(home: SocketAddr) -> String {
    format!(
        r#"diameter.role = "iwk-scef"
diameter.host = "iwk.visited.example"
diameter.realm = "visited.example"
diameter.reconnect = "200ms"
diameter.peers = [
    {{ role = "scef", host = "scef.example.org", realm = "example.org", connect = "{home}", extensions = true }},
    {{ role = "mme", host = "{VISITED_MME}", realm = "visited.example", extensions = true }},
]
"#
    )
}

/// Listens on this port of the loopback interface, or on any free one if that fails.
fn bind(port: u16) -> Result<TcpListener> {
    let bind_to = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    bind_to(port).or_else(|_| bind_to(ANY_PORT)).context("cannot listen on loopback")
}

/// Duplicates a socket for a server to own, so that the port stays bound after the server stops.
fn share(socket: &TcpListener) -> Result<tokio::net::TcpListener> {
    socket.set_nonblocking(true)?;
    Ok(tokio::net::TcpListener::from_std(socket.try_clone()?)?)
}
