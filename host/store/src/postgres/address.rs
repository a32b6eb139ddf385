//! Where a database is, and how to reach its primary.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use scef_tls::{Calling, ClientConfig, Watched};
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Config, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::failure::{Failure, PATIENCE, describe};

type Connection =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// The servers that a URL names, and how to trust them.
#[derive(Clone)]
pub struct Address {
    servers: Vec<Config>,
    tls: Watched<ClientConfig>,
}

impl Address {
    /// An error never quotes `url`, which may hold a password.
    pub fn new(url: &str, tls: Option<&Calling>) -> Result<Self, String> {
        // A certificate is always checked in full, which is what these two ask for.
        let url = url
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        let all: Config =
            url.parse().map_err(|error| format!("store.postgres: {}", describe(&error)))?;
        let count = all.get_hosts().len().max(all.get_hostaddrs().len());
        if count == 0 {
            return Err(
                "store.postgres: it names no host; write it like postgres://user@host/database"
                    .into(),
            );
        }
        let servers = (0..count).map(|place| server(&all, place, tls.is_some())).collect();
        let tls = tls.cloned().unwrap_or_default().watch("store.tls", &[b"postgresql"]);
        Ok(Self { servers, tls: tls.map_err(|error| error.to_string())? })
    }

    /// All the servers are tried at once. One after another, as the library does it, a server that
    /// takes the connection and then says nothing would hide the primary behind it for good.
    pub(super) async fn primary(&self) -> Result<(Client, Connection), Failure> {
        let tls = MakeRustlsConnect::new(ClientConfig::clone(&self.tls.get()));
        let mut tries: FuturesUnordered<_> =
            self.servers.iter().map(|it| it.connect(tls.clone())).collect();
        let mut failure = Failure::Silent;
        while let Some(outcome) = tries.next().await {
            match outcome {
                Ok(connected) => return Ok(connected),
                // A wrong password says more than a standby's refusal does.
                Err(_) if matches!(&failure, Failure::Sql(first) if first.as_db_error().is_some()) =>
                    {}
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }
}

/// The settings for one of the servers in `all`.
fn server(all: &Config, place: usize, wants_tls: bool) -> Config {
    let (host, address) = (all.get_hosts().get(place), all.get_hostaddrs().get(place));
    let is_local =
        |name: &str| name == "localhost" || name.parse().is_ok_and(|it: IpAddr| it.is_loopback());
    let near = match (host, address) {
        (Some(Host::Tcp(name)), None) => is_local(name),
        (_, address) => address.is_none_or(IpAddr::is_loopback),
    };
    let mut one = Config::new();
    one.port(*all.get_ports().get(place).or(all.get_ports().first()).unwrap_or(&5432))
        .ssl_mode(match all.get_ssl_mode() {
            SslMode::Prefer if near && !wants_tls => SslMode::Disable,
            SslMode::Prefer => SslMode::Require,
            stated => stated,
        })
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .application_name(all.get_application_name().unwrap_or("scef"))
        .connect_timeout(*all.get_connect_timeout().unwrap_or(&Duration::from_secs(2)))
        .tcp_user_timeout(PATIENCE)
        .target_session_attrs(TargetSessionAttrs::ReadWrite);
    host.map(|host| match host {
        Host::Tcp(name) => one.host(name),
        Host::Unix(folder) => one.host_path(folder),
    });
    address.map(|address| one.hostaddr(*address));
    all.get_user().map(|user| one.user(user));
    all.get_dbname().map(|name| one.dbname(name));
    all.get_options().map(|options| one.options(options));
    let from_environment = || std::env::var("PGPASSWORD").ok().map(String::into_bytes);
    all.get_password()
        .map(Vec::from)
        .or_else(from_environment)
        .map(|password| one.password(password));
    one
}
