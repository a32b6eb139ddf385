//! What `sslmode` and the other TLS parameters come to, together with `store.tls`.

use std::path::PathBuf;

use scef_tls::{ClientTls, HandshakeOptions, Verification};
use tokio_postgres::config::SslMode;

use super::parameters::Parameters;

/// How one server is reached.
pub(super) struct Security {
    /// The ways to try, in order.
    pub modes: &'static [SslMode],
    pub files: ClientTls,
    pub handshake: HandshakeOptions,
}

impl Security {
    pub(super) fn none() -> Self {
        let modes = &[SslMode::Disable];
        Self { modes, files: ClientTls::default(), handshake: HandshakeOptions::default() }
    }

    /// `is_near` is whether the server is on loopback.
    pub(super) fn choose(
        parameters: &Parameters,
        table: Option<&ClientTls>,
        is_near: bool,
    ) -> Result<Self, String> {
        let mode = mode(parameters, table.is_some(), is_near)?;
        let modes: &[_] = match mode {
            "disable" => return Ok(Self::none()),
            "allow" => &[SslMode::Disable, SslMode::Require],
            "prefer" => &[SslMode::Prefer, SslMode::Disable],
            _ => &[SslMode::Require],
        };
        if parameters.text("sslnegotiation") == Some("direct") && modes != [SslMode::Require] {
            return Err("sslnegotiation=direct needs sslmode=require, or a stricter one".into());
        }
        let files = files(parameters, table)?;
        let check = match (mode, &files.ca) {
            // The system's authorities vouch for anybody, under some name.
            ("verify-full", _) | ("verify-ca", None) => Verification::ChainAndName,
            (_, Some(_)) => Verification::Chain,
            (_, None) => Verification::Nothing,
        };
        let revocations = parameters.in_home(".postgresql/root.crl");
        if let Some(list) = revocations.filter(|_| table.is_none() && files.ca.is_some()) {
            let list = list.display();
            return Err(format!("{list}: the host checks no revocation lists; move it away"));
        }
        Ok(Self { modes, files, handshake: handshake(parameters, check)? })
    }
}

/// Release 1 checked every certificate in full. So a check is less than full only by what release 1
/// refused (`allow`, `no-verify`, `sslrootcert`), or on loopback where it used no TLS.
fn mode(parameters: &Parameters, has_table: bool, is_near: bool) -> Result<&str, String> {
    let stated = parameters.text("sslmode");
    let authority = parameters.text("sslrootcert");
    if authority == Some("system") && stated.is_some_and(|mode| mode != "verify-full") {
        return Err("sslrootcert=system needs sslmode=verify-full".into());
    }
    let written = stated.filter(|_| parameters.is_written("sslmode"));
    let has_own_authority = authority.is_some() && parameters.is_written("sslrootcert");
    Ok(match stated {
        _ if written == Some("disable") => "disable",
        _ if has_table || authority == Some("system") => "verify-full",
        Some(mode @ ("allow" | "no-verify")) if written.is_some() => mode,
        Some("require" | "verify-ca") if has_own_authority => "verify-ca",
        _ if !is_near || matches!(written, Some("require" | "verify-ca")) => "verify-full",
        Some(mode) => mode,
        None if authority.is_some() => "verify-ca",
        None if parameters.text("sslcert").is_some() => "prefer",
        None if parameters.text("channel_binding") == Some("require") => "require",
        None => "allow",
    })
}

fn files(parameters: &Parameters, table: Option<&ClientTls>) -> Result<ClientTls, String> {
    let own = table.cloned().unwrap_or_default();
    // Beside the table, only the string itself counts.
    let stated = |keyword: &str| {
        parameters.text(keyword).filter(|_| table.is_none() || parameters.is_written(keyword))
    };
    let choose = |keyword: &str, setting, own: Option<PathBuf>, usual: Option<&str>| {
        let named = stated(keyword).map(PathBuf::from);
        if own.is_some() && named.is_some() && own != named {
            return Err(format!("{keyword} and store.tls.{setting} differ; give only one of them"));
        }
        let usual = usual.filter(|_| table.is_none()).and_then(|name| parameters.in_home(name));
        Ok(own.or(named).or(usual))
    };
    let ca = choose("sslrootcert", "ca", own.ca, Some(".postgresql/root.crt"))?;
    let ca = ca.filter(|file| file.as_os_str() != "system");
    let certificate =
        choose("sslcert", "certificate", own.certificate, Some(".postgresql/postgresql.crt"))?;
    let usual_key = certificate.as_ref().map(|_| ".postgresql/postgresql.key");
    let key = choose("sslkey", "key", own.key, usual_key)?;
    if stated("sslcertmode") == Some("disable") {
        return Ok(ClientTls { ca, certificate: None, key: None });
    }
    Ok(ClientTls { ca, certificate, key })
}

fn handshake(parameters: &Parameters, check: Verification) -> Result<HandshakeOptions, String> {
    // The names of the versions sort as the versions do.
    let least = parameters.text("ssl_min_protocol_version").unwrap_or("TLSv1.2");
    let most = parameters.text("ssl_max_protocol_version").unwrap_or("TLSv1.3");
    let handshake = HandshakeOptions {
        check,
        offers_tls_1_2: (least..=most).contains(&"TLSv1.2"),
        offers_tls_1_3: (least..=most).contains(&"TLSv1.3"),
        sends_name: parameters.text("sslsni") != Some("0"),
    };
    if !handshake.offers_tls_1_2 && !handshake.offers_tls_1_3 {
        return Err("the host has TLSv1.2 and TLSv1.3; raise ssl_max_protocol_version".into());
    }
    Ok(handshake)
}
