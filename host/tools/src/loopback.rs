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
use scef_web::{Server, observed};
use tempfile::TempDir;

/// The MME behind the IWK-SCEF.
pub const VISITED_MME: &str = "mme.visited.example";

const PFDF_PATH: &str = "/nuapplication/provisioning";

#[derive(Clone, Copy, Default)]
pub struct LoopbackOptions {
    /// The T8, admin and simulator ports to try first. One that is taken, or 0, gets any free one.
    pub ports: [u16; 3],
    /// Adds a visited network, with an IWK-SCEF and an MME.
    pub roaming: bool,
}

pub struct Loopback {
    pub clock: Clock,
    pub home: Site,
    pub visited: Option<Site>,
    pub peers: Peers,
    pub application: Application,
    pub pfdf: Pfdf,
    /// The simulator's control API, the application server and the PFDF.
    pub sim: Server,
    _directory: TempDir,
}

/// A host, and what it needs in order to start again.
pub struct Site {
    pub host: Host,
    pub config: Config,
    /// The file that the CLI can be pointed at.
    pub config_path: PathBuf,
    /// T8, admin and Diameter. They stay bound while the host restarts.
    sockets: [TcpListener; 3],
}

impl Loopback {
    /// `adjust` may change anything in a host's configuration but its addresses.
    pub async fn start(
        LoopbackOptions { ports: [t8, admin, sim], roaming }: LoopbackOptions,
        clock: Clock,
        adjust: impl Fn(&mut Config),
    ) -> Result<Self> {
        let directory = tempfile::Builder::new().prefix("scef-").tempdir()?;
        let (sockets, hss, sim) = ([bind(t8)?, bind(admin)?, bind(0)?], bind(0)?, bind(sim)?);
        let [.., diameter] = &sockets;
        let (diameter, text) = (
            diameter.local_addr()?,
            home_configuration(hss.local_addr()?, sim.local_addr()?, roaming),
        );
        let home =
            Site::start(&directory.path().join("home"), sockets, &text, &clock, &adjust).await?;
        let visited = match roaming {
            true => {
                let (folder, sockets) =
                    (directory.path().join("visited"), [bind(0)?, bind(0)?, bind(0)?]);
                Some(
                    Site::start(
                        &folder,
                        sockets,
                        &visited_configuration(diameter),
                        &clock,
                        &adjust,
                    )
                    .await?,
                )
            }
            false => None,
        };
        let hosts: Vec<_> =
            [&home].into_iter().chain(&visited).map(|site| &site.config.diameter).collect();
        let bound = HashMap::from([("hss.example.org".parse()?, share(&hss)?)]);
        let apn = home.config.nidd.apn.clone().context("nidd.apn is not set")?;
        let peers = Peers::start(&hosts, apn, clock.clone(), bound).await?;
        let (application, pfdf) = (Application::default(), Pfdf::default());
        let routes = scef_sim::control::routes(peers.network.clone(), pfdf.clone())
            .merge(application.routes())
            .merge(pfdf.routes(PFDF_PATH));
        let sim = Server::start(share(&sim)?, observed("sim", routes))?;
        let loopback =
            Self { clock, home, visited, peers, application, pfdf, sim, _directory: directory };
        loopback.connected().await;
        Ok(loopback)
    }

    /// Stops each host and starts another on the same data. The network stays as it is.
    pub async fn restart(mut self) -> Result<Self> {
        self.home = self.home.restart(&self.clock).await?;
        if let Some(visited) = self.visited.take() {
            self.visited = Some(visited.restart(&self.clock).await?);
        }
        self.connected().await;
        Ok(self)
    }

    pub fn sites(&self) -> impl Iterator<Item = &Site> {
        [&self.home].into_iter().chain(&self.visited)
    }

    async fn connected(&self) {
        for site in self.sites() {
            site.host.node.wait_until(|peers| peers.iter().all(|peer| peer.connected)).await;
        }
        self.peers.connected().await;
    }

    /// Where the application server takes notifications.
    pub fn inbox(&self) -> String {
        format!("http://{}/inbox", self.sim.address)
    }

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
        sockets: [TcpListener; 3],
        text: &str,
        clock: &Clock,
        adjust: impl Fn(&mut Config),
    ) -> Result<Self> {
        let [t8, admin, diameter] = sockets.each_ref().map(TcpListener::local_addr);
        let text = format!(
            "t8.listen = \"{}\"\nadmin.listen = \"{}\"\ndiameter.listen = \"{}\"\n{text}",
            t8?, admin?, diameter?
        );
        let config_path = folder.join("scef.toml");
        std::fs::create_dir(folder)?;
        std::fs::write(&config_path, &text)?;
        let mut config = Config::parse(&text, folder)?;
        adjust(&mut config);
        let host = Host::start(&config, listeners(&sockets)?, clock.clone()).await?;
        Ok(Self { host, config, config_path, sockets })
    }

    async fn restart(mut self, clock: &Clock) -> Result<Self> {
        self.host.shut_down().await;
        self.host = Host::start(&self.config, listeners(&self.sockets)?, clock.clone()).await?;
        Ok(self)
    }

    pub fn admin(&self) -> Result<ApiClient> {
        ApiClient::new(
            &format!("http://{}", self.host.admin.address),
            Some(token_file::read(&self.config.admin.token_file)?),
        )
    }

    /// With no token.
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

fn bind(port: u16) -> Result<TcpListener> {
    let on = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    on(port).or_else(|_| on(0)).context("cannot listen on loopback")
}

fn share(socket: &TcpListener) -> Result<tokio::net::TcpListener> {
    socket.set_nonblocking(true)?;
    Ok(tokio::net::TcpListener::from_std(socket.try_clone()?)?)
}

fn listeners([t8, admin, diameter]: &[TcpListener; 3]) -> Result<Listeners> {
    Ok(Listeners {
        t8: share(t8)?,
        admin: share(admin)?,
        diameter: vec![Listener { transport: Transport::Tcp, socket: share(diameter)? }],
    })
}
