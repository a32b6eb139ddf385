//! Choosing a connection's TLS settings, from `sslmode`, the other TLS parameters and the
//! `store.tls` table.

use std::path::PathBuf;

use scef_tls::{ClientTls, HandshakeOptions, Verification};
use tokio_postgres::config::SslMode;

use super::parameters::Parameters;

/// The TLS settings for one server.
pub(super) struct Security {
    /// The modes to try, in order.
    pub modes: &'static [SslMode],
    pub files: ClientTls,
    pub handshake: HandshakeOptions,
}

impl Security {
    /// No TLS at all, as on a Unix socket.
    pub(super) fn none() -> Self {
        let modes = &[SslMode::Disable];
        Self { modes, files: ClientTls::default(), handshake: HandshakeOptions::default() }
    }

    /// The settings for a server that is reached over TCP.
    pub(super) fn choose(
        parameters: &Parameters,
        tls_table: Option<&ClientTls>,
        is_loopback: bool,
    ) -> Result<Self, String> {
        let mode = effective_mode(parameters, tls_table.is_some(), is_loopback)?;
        let modes: &[_] = match mode {
            "disable" => return Ok(Self::none()),
            "allow" => &[SslMode::Disable, SslMode::Require],
            "prefer" => &[SslMode::Prefer, SslMode::Disable],
            _ => &[SslMode::Require],
        };
        if parameters.text("sslnegotiation") == Some("direct") && modes != [SslMode::Require] {
            return Err("sslnegotiation=direct needs sslmode=require, or a stricter one".into());
        }

        let files = files(parameters, tls_table)?;
        let verification = match (mode, &files.ca) {
            // Anybody can get a certificate from the system's CAs, so the name must be checked too.
            ("verify-full", _) | ("verify-ca", None) => Verification::ChainAndName,
            (_, Some(_)) => Verification::Chain,
            (_, None) => Verification::Nothing,
        };

        let revocations = parameters.in_home(".postgresql/root.crl");
        if let Some(list) = revocations.filter(|_| tls_table.is_none() && files.ca.is_some()) {
            let list = list.display();
            return Err(format!("{list}: the host checks no revocation lists; move it away"));
        }
        Ok(Self { modes, files, handshake: handshake(parameters, verification)? })
    }
}

/// Returns the `sslmode` to apply, which may be stricter than libpq's.
///
/// Release 1 verified every certificate in full, and a string that worked there must not become
/// less safe. So verification is weaker only with settings that release 1 refused (`allow`,
/// `no-verify`, `sslrootcert`), or on loopback, where it used no TLS.
fn effective_mode(
    parameters: &Parameters,
    has_table: bool,
    is_loopback: bool,
) -> Result<&str, String> {
    let stated = parameters.text("sslmode");
    let ca = parameters.text("sslrootcert");
    if ca == Some("system") && stated.is_some_and(|mode| mode != "verify-full") {
        return Err("sslrootcert=system needs sslmode=verify-full".into());
    }
    let mode_in_string = stated.filter(|_| parameters.is_in_string("sslmode"));
    let has_ca_in_string = ca.is_some() && parameters.is_in_string("sslrootcert");

    Ok(match stated {
        _ if mode_in_string == Some("disable") => "disable",
        _ if has_table || ca == Some("system") => "verify-full",
        Some(mode @ ("allow" | "no-verify")) if mode_in_string.is_some() => mode,
        Some("require" | "verify-ca") if has_ca_in_string => "verify-ca",
        _ if !is_loopback || matches!(mode_in_string, Some("require" | "verify-ca")) => {
            "verify-full"
        }
        Some(mode) => mode,
        None if ca.is_some() => "verify-ca",
        None if parameters.text("sslcert").is_some() => "prefer",
        None if parameters.text("channel_binding") == Some("require") => "require",
        None => "allow",
    })
}

/// Finds each TLS file in `store.tls`, in the parameters, or at libpq's default path.
fn files(parameters: &Parameters, tls_table: Option<&ClientTls>) -> Result<ClientTls, String> {
    let from_table = tls_table.cloned().unwrap_or_default();
    // If there is a `store.tls` table, only the connection string itself can add to it.
    let stated = |keyword: &str| {
        parameters.text(keyword).filter(|_| tls_table.is_none() || parameters.is_in_string(keyword))
    };
    let choose = |keyword: &str, setting, in_table: Option<PathBuf>, default_file: Option<&str>| {
        let named = stated(keyword).map(PathBuf::from);
        if in_table.is_some() && named.is_some() && in_table != named {
            return Err(format!("{keyword} and store.tls.{setting} differ; give only one of them"));
        }
        let default_file =
            default_file.filter(|_| tls_table.is_none()).and_then(|name| parameters.in_home(name));
        Ok(in_table.or(named).or(default_file))
    };

    let ca = choose("sslrootcert", "ca", from_table.ca, Some(".postgresql/root.crt"))?;
    let ca = ca.filter(|file| file.as_os_str() != "system");
    let certificate = choose(
        "sslcert",
        "certificate",
        from_table.certificate,
        Some(".postgresql/postgresql.crt"),
    )?;
    let default_key = certificate.as_ref().map(|_| ".postgresql/postgresql.key");
    let key = choose("sslkey", "key", from_table.key, default_key)?;
    if stated("sslcertmode") == Some("disable") {
        return Ok(ClientTls { ca, certificate: None, key: None });
    }
    Ok(ClientTls { ca, certificate, key })
}

fn handshake(
    parameters: &Parameters,
    verification: Verification,
) -> Result<HandshakeOptions, String> {
    // The names of the versions sort as the versions do.
    let min_version = parameters.text("ssl_min_protocol_version").unwrap_or("TLSv1.2");
    let max_version = parameters.text("ssl_max_protocol_version").unwrap_or("TLSv1.3");
    let handshake = HandshakeOptions {
        verification,
        offers_tls_1_2: (min_version..=max_version).contains(&"TLSv1.2"),
        offers_tls_1_3: (min_version..=max_version).contains(&"TLSv1.3"),
        sends_sni: parameters.text("sslsni") != Some("0"),
    };
    if !handshake.offers_tls_1_2 && !handshake.offers_tls_1_3 {
        return Err("the host has TLSv1.2 and TLSv1.3; raise ssl_max_protocol_version".into());
    }
    Ok(handshake)
}
