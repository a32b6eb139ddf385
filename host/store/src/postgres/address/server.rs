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
use crate::postgres::failure::TIMEOUT;

/// Where distributions put the server's socket. PostgreSQL's own default is `/tmp`.
const DISTRIBUTION_SOCKET_DIRECTORY: &str = "/var/run/postgresql";

#[derive(Clone)]
pub(super) struct Server {
    pub config: Config,
    /// The TLS modes to try, in order.
    pub modes: &'static [SslMode],
    /// Whether the server is not on loopback, and yet its certificate is not verified.
    pub is_unverified: bool,
    /// The password file, if no password is given. It is read for each connection.
    pub password_file: Option<PathBuf>,
    /// The server's name in the password file.
    name: String,
    tls: Watched<ClientConfig>,
}

impl Server {
    /// Returns each server that the parameters name.
    pub(super) fn all(
        parameters: &Parameters,
        tls: Option<&ClientTls>,
    ) -> Result<Vec<Self>, String> {
        let hosts = parameters.list("host");
        let addresses = parameters.list("hostaddr");
        let ports = parameters.list("port");
        let count = hosts.len().max(addresses.len()).max(1);
        if [&hosts, &addresses].iter().any(|list| ![0, count].contains(&list.len())) {
            return Err("host and hostaddr must list the same number of servers".into());
        }
        if ![0, 1, count].contains(&ports.len()) {
            return Err("give one port, or one for each host".into());
        }

        let server = |index| {
            let host = hosts.get(index).copied().unwrap_or_default();
            let address = addresses.get(index).copied().unwrap_or_default();
            let port = ports.get(index).or(ports.first()).copied().unwrap_or_default();
            Self::new(parameters, tls, host, parse_address(address)?, parse_port(port)?)
        };
        (0..count).map(server).collect()
    }

    fn new(
        parameters: &Parameters,
        tls_table: Option<&ClientTls>,
        host: &str,
        address: Option<IpAddr>,
        port: u16,
    ) -> Result<Self, String> {
        let host = host_or_default(host, address)?;
        let is_socket = host.starts_with('/');
        let ip = address.or_else(|| host.parse().ok());
        let is_loopback = ip.map_or(is_socket || host == "localhost", |ip| ip.is_loopback());
        let security = if is_socket {
            Security::none()
        } else {
            Security::choose(parameters, tls_table, is_loopback)?
        };
        let Security { modes, files, handshake } = security;
        let setting = if tls_table.is_some() { "store.tls" } else { "store.postgres" };
        let tls = files.watch_with(setting, &[b"postgresql"], handshake);

        let mut config = login_config(parameters);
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
            is_unverified: !is_loopback && handshake.verification == Verification::Nothing,
            password_file: password_file.filter(|_| config.get_password().is_none()),
            name: if host == default_socket_directory() { "localhost".to_owned() } else { host },
            tls: tls.map_err(|error| match tls_table {
                Some(_) => error.to_string(),
                None => error.reason,
            })?,
            config,
        })
    }

    /// Connects in the first TLS mode. If the server refuses that and there is a second, it tries
    /// the second.
    pub(super) async fn connect(&self) -> Result<(Client, Connection), Error> {
        let mut config = self.config.clone();
        if let Some(password) = self.password_from_file() {
            config.password(password);
        }
        let tls = MakeRustlsConnect::new(ClientConfig::clone(&self.tls.get()));

        let first = self.modes.first().copied().unwrap_or(SslMode::Require);
        let error = match config.ssl_mode(first).connect(tls.clone()).await {
            Ok(connected) => return Ok(connected),
            Err(error) => error,
        };

        let Some(second) = self.modes.get(1).filter(|_| may_be_about_tls(&error)) else {
            return Err(error);
        };
        config.ssl_mode(*second).connect(tls).await.map_err(|second_error| {
            let got_further =
                second_error.as_db_error().is_some() && !may_be_about_tls(&second_error);
            if got_further { second_error } else { error }
        })
    }

    fn password_from_file(&self) -> Option<String> {
        let file = self.password_file.as_ref()?;
        let user = self.config.get_user().map(str::to_owned);
        let user = user.or_else(|| std::env::var("USER").ok()).unwrap_or_default();
        let port = self.config.get_ports().first()?.to_string();
        let database = self.config.get_dbname().unwrap_or(&user);
        passwords::find(file, [&self.name, &port, database, &user])
    }
}

/// Whether the other TLS mode might avoid this error. `pg_hba.conf` refuses a mode with the first
/// of these codes, and PgBouncer with the second.
fn may_be_about_tls(error: &Error) -> bool {
    let codes = [SqlState::INVALID_AUTHORIZATION_SPECIFICATION, SqlState::PROTOCOL_VIOLATION];
    error.code().is_some_and(|code| codes.contains(code)) || scef_tls::explain(error).is_some()
}

fn default_socket_directory() -> &'static str {
    if Path::new(DISTRIBUTION_SOCKET_DIRECTORY).is_dir() {
        DISTRIBUTION_SOCKET_DIRECTORY
    } else {
        "/tmp"
    }
}

fn host_or_default(host: &str, address: Option<IpAddr>) -> Result<String, String> {
    let is_socket = host.is_empty() || host.starts_with('/');
    match address {
        Some(address) if is_socket => Ok(address.to_string()),
        None if host.is_empty() => Ok(default_socket_directory().to_owned()),
        _ if host.starts_with('@') => {
            Err("the host cannot use an abstract socket; name a socket's folder".into())
        }
        _ if host.contains('@') && !is_socket => {
            Err("a host's name has an \"@\"; write one in a user or a password as %40".into())
        }
        _ => Ok(host.to_owned()),
    }
}

fn parse_address(text: &str) -> Result<Option<IpAddr>, String> {
    let address = (!text.is_empty()).then(|| text.parse()).transpose();
    address.map_err(|_| "hostaddr must be an IP address; a name goes in host".into())
}

fn parse_port(text: &str) -> Result<u16, String> {
    let port = if text.is_empty() { Some(5432) } else { text.trim().parse().ok() };
    port.filter(|port| *port != 0).ok_or_else(|| {
        "a port must be from 1 to 65535; in a URL, put an IPv6 address in brackets, and \
        percent-encode a password"
            .into()
    })
}

/// The settings that say who logs in, and to which database.
fn login_config(parameters: &Parameters) -> Config {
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

/// Sets the timeouts and keep-alives. A value of zero or less selects the host's default, since the
/// host never waits indefinitely.
fn set_timeouts(config: &mut Config, parameters: &Parameters) -> Result<(), String> {
    let positive = |keyword| -> Result<Option<u32>, String> {
        let number = parameters.number::<i32>(keyword)?;
        Ok(number.filter(|number| *number > 0).map(i32::cast_unsigned))
    };
    let seconds = |count: u32| Duration::from_secs(count.into());

    config.connect_timeout(seconds(positive("connect_timeout")?.unwrap_or(2)));
    let millis = positive("tcp_user_timeout")?;
    config.tcp_user_timeout(millis.map_or(TIMEOUT, |count| Duration::from_millis(count.into())));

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
