//! One of the servers that a connection string names.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use scef_tls::{ClientConfig, ClientTls, Verification, Watched};
use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation, TargetSessionAttrs};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::parameters::Parameters;
use super::security::Security;
use super::{Connection, passwords};
use crate::postgres::failure::PATIENCE;

/// Where distributions put the server's socket. PostgreSQL's own default is `/tmp`.
const USUAL_SOCKETS: &str = "/var/run/postgresql";

#[derive(Clone)]
pub(super) struct Server {
    pub config: Config,
    pub modes: &'static [SslMode],
    /// Whether it is off loopback, and TLS to it does not show who it is.
    pub is_unverified: bool,
    /// Read for each connection, if no password is given.
    pub password_file: Option<PathBuf>,
    /// What the password file calls it.
    name: String,
    tls: Watched<ClientConfig>,
}

impl Server {
    pub(super) fn all(
        parameters: &Parameters,
        tls: Option<&ClientTls>,
    ) -> Result<Vec<Self>, String> {
        let [hosts, addresses, ports] =
            ["host", "hostaddr", "port"].map(|keyword| parameters.list(keyword));
        let count = hosts.len().max(addresses.len()).max(1);
        if [&hosts, &addresses].iter().any(|list| ![0, count].contains(&list.len())) {
            return Err("host and hostaddr must list the same number of servers".into());
        }
        if ![0, 1, count].contains(&ports.len()) {
            return Err("give one port, or one for each host".into());
        }
        let server = |place| {
            let host = hosts.get(place).copied().unwrap_or_default();
            let address = addresses.get(place).copied().unwrap_or_default();
            let port = ports.get(place).or(ports.first()).copied().unwrap_or_default();
            Self::new(parameters, tls, host, read_address(address)?, read_port(port)?)
        };
        (0..count).map(server).collect()
    }

    fn new(
        parameters: &Parameters,
        table: Option<&ClientTls>,
        host: &str,
        address: Option<IpAddr>,
        port: u16,
    ) -> Result<Self, String> {
        let host = host_or_default(host, address)?;
        let is_socket = host.starts_with('/');
        let ip = address.or_else(|| host.parse().ok());
        let is_near = ip.map_or(is_socket || host == "localhost", |ip| ip.is_loopback());
        let Security { modes, files, handshake } = match is_socket {
            true => Security::none(),
            false => Security::choose(parameters, table, is_near)?,
        };
        let setting = if table.is_some() { "store.tls" } else { "store.postgres" };
        let tls = files.watch_with(setting, &[b"postgresql"], handshake);

        let mut config = session(parameters);
        set_timeouts(&mut config, parameters)?;
        config.host(&host).port(port);
        if let Some(address) = address {
            config.hostaddr(address);
        }
        if parameters.text("sslnegotiation") == Some("direct") {
            config.ssl_negotiation(SslNegotiation::Direct);
        }
        let password_file = parameters.text("passfile").map(PathBuf::from);
        let password_file = password_file.or_else(|| parameters.in_home(".pgpass"));
        Ok(Self {
            modes,
            is_unverified: !is_near && handshake.check == Verification::Nothing,
            password_file: password_file.filter(|_| config.get_password().is_none()),
            name: if host == usual_sockets() { "localhost".to_owned() } else { host },
            tls: tls.map_err(|error| match table {
                Some(_) => error.to_string(),
                None => error.reason,
            })?,
            config,
        })
    }

    /// With two modes, the second is tried if the server will not have the first.
    pub(super) async fn connect(&self) -> Result<(Client, Connection), Error> {
        let mut config = self.config.clone();
        if let Some(password) = self.filed_password() {
            config.password(password);
        }
        let tls = MakeRustlsConnect::new(ClientConfig::clone(&self.tls.get()));
        let first = self.modes.first().copied().unwrap_or(SslMode::Require);
        let refusal = match config.ssl_mode(first).connect(tls.clone()).await {
            Ok(connected) => return Ok(connected),
            Err(refusal) => refusal,
        };
        let Some(second) = self.modes.get(1).filter(|_| may_be_about_tls(&refusal)) else {
            return Err(refusal);
        };
        config.ssl_mode(*second).connect(tls).await.map_err(|again| {
            let got_further = again.as_db_error().is_some() && !may_be_about_tls(&again);
            if got_further { again } else { refusal }
        })
    }

    pub(super) fn filed_password(&self) -> Option<String> {
        let file = self.password_file.as_ref()?;
        let user = self.config.get_user().map(str::to_owned);
        let user = user.or_else(|| std::env::var("USER").ok()).unwrap_or_default();
        let port = self.config.get_ports().first()?.to_string();
        passwords::find(file, [&self.name, &port, self.config.get_dbname().unwrap_or(&user), &user])
    }
}

/// `pg_hba.conf` refuses with the first code, and PgBouncer with the second.
fn may_be_about_tls(refusal: &Error) -> bool {
    let codes = [SqlState::INVALID_AUTHORIZATION_SPECIFICATION, SqlState::PROTOCOL_VIOLATION];
    refusal.code().is_some_and(|code| codes.contains(code)) || scef_tls::explain(refusal).is_some()
}

fn usual_sockets() -> &'static str {
    if Path::new(USUAL_SOCKETS).is_dir() { USUAL_SOCKETS } else { "/tmp" }
}

fn host_or_default(host: &str, address: Option<IpAddr>) -> Result<String, String> {
    let is_socket = host.is_empty() || host.starts_with('/');
    match address {
        Some(address) if is_socket => Ok(address.to_string()),
        None if host.is_empty() => Ok(usual_sockets().to_owned()),
        _ if host.starts_with('@') => {
            Err("the host cannot use an abstract socket; name a socket's folder".into())
        }
        _ if host.contains('@') && !is_socket => {
            Err("a host's name has an \"@\"; write one in a user or a password as %40".into())
        }
        _ => Ok(host.to_owned()),
    }
}

fn read_address(text: &str) -> Result<Option<IpAddr>, String> {
    let address = (!text.is_empty()).then(|| text.parse()).transpose();
    address.map_err(|_| "hostaddr must be an IP address; a name goes in host".into())
}

fn read_port(text: &str) -> Result<u16, String> {
    let port = if text.is_empty() { Some(5432) } else { text.trim().parse().ok() };
    port.filter(|port| *port != 0).ok_or_else(|| {
        "a port must be from 1 to 65535; in a URL, put an IPv6 address in brackets, and \
        percent-encode a password"
            .into()
    })
}

/// Who logs in, and to what.
fn session(parameters: &Parameters) -> Config {
    let mut config = Config::new();
    let name = parameters.text("application_name").or(parameters.text("fallback_application_name"));
    config.application_name(name.unwrap_or("scef"));
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    config.channel_binding(match parameters.text("channel_binding") {
        Some("disable") => ChannelBinding::Disable,
        Some("require") => ChannelBinding::Require,
        _ => ChannelBinding::Prefer,
    });
    if let Some(user) = parameters.text("user") {
        config.user(user);
    }
    if let Some(password) = parameters.bytes("password") {
        config.password(password);
    }
    if let Some(database) = parameters.text("dbname") {
        config.dbname(database);
    }
    if let Some(options) = parameters.text("options") {
        config.options(options);
    }
    config
}

/// Zero or less stands for the host's default, since it never waits without end.
fn set_timeouts(config: &mut Config, parameters: &Parameters) -> Result<(), String> {
    let positive = |keyword| -> Result<Option<u32>, String> {
        let number = parameters.number::<i32>(keyword)?;
        Ok(number.filter(|number| *number > 0).map(i32::cast_unsigned))
    };
    let seconds = |count: u32| Duration::from_secs(count.into());
    config.connect_timeout(seconds(positive("connect_timeout")?.unwrap_or(2)));
    let millis = positive("tcp_user_timeout")?;
    config.tcp_user_timeout(millis.map_or(PATIENCE, |count| Duration::from_millis(count.into())));
    config.keepalives(parameters.number::<i32>("keepalives")? != Some(0));
    if let Some(idle) = positive("keepalives_idle")? {
        config.keepalives_idle(seconds(idle));
    }
    if let Some(interval) = positive("keepalives_interval")? {
        config.keepalives_interval(seconds(interval));
    }
    if let Some(count) = positive("keepalives_count")? {
        config.keepalives_retries(count);
    }
    Ok(())
}
