//! libpq's parameters: which there are, and where their values come from.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::syntax::{self, Pair};

/// Looks up an environment variable by name.
pub(super) type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// What a parameter's value may be.
enum Values {
    Any,
    OneOf(&'static [&'static str]),
    /// The host supports only these values. For any other, the text says why, and what to do
    /// instead.
    Only(&'static [&'static str], &'static str),
}

use Values::{Any, OneOf, Only};

const TLS_VERSIONS: Values = OneOf(&["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]);
/// `no-verify` is not one of libpq's modes. It means what `require` does in libpq, since here
/// `require` verifies the certificate.
const SSL_MODES: Values =
    OneOf(&["disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"]);
const NO_REVOCATION: Values = Only(&[], "the host checks no revocation lists; leave it out");
const UNSUPPORTED_LOGIN: Values =
    Only(&[], "the host logs in with a password or a certificate; give one of those instead");

/// The parameters of PostgreSQL 18, each with its environment variable and its values.
///
/// Some are accepted and never read. They make no difference, because the host stores only bytes,
/// tries all servers at once, and uses neither GSSAPI nor encrypted keys.
const KNOWN: &[(&str, &str, Values)] = &[
    ("application_name", "PGAPPNAME", Any),
    ("channel_binding", "PGCHANNELBINDING", OneOf(&["disable", "prefer", "require"])),
    ("client_encoding", "", Any),
    ("connect_timeout", "PGCONNECT_TIMEOUT", Any),
    ("dbname", "PGDATABASE", Any),
    ("fallback_application_name", "", Any),
    ("gssdelegation", "", Any),
    (
        "gssencmode",
        "PGGSSENCMODE",
        Only(&["disable", "prefer"], "the host has no GSSAPI; use sslmode=verify-full instead"),
    ),
    ("gsslib", "", Any),
    ("host", "PGHOST", Any),
    ("hostaddr", "PGHOSTADDR", Any),
    ("keepalives", "", Any),
    ("keepalives_count", "", Any),
    ("keepalives_idle", "", Any),
    ("keepalives_interval", "", Any),
    ("krbsrvname", "", Any),
    ("load_balance_hosts", "", OneOf(&["disable", "random"])),
    ("max_protocol_version", "", OneOf(&["3.0", "3.2", "latest"])),
    ("min_protocol_version", "", Only(&["3.0"], "the host speaks version 3.0; leave it out")),
    ("oauth_client_id", "", UNSUPPORTED_LOGIN),
    ("oauth_client_secret", "", UNSUPPORTED_LOGIN),
    ("oauth_issuer", "", UNSUPPORTED_LOGIN),
    ("oauth_scope", "", UNSUPPORTED_LOGIN),
    ("options", "PGOPTIONS", Any),
    ("passfile", "PGPASSFILE", Any),
    ("password", "PGPASSWORD", Any),
    ("port", "PGPORT", Any),
    (
        "replication",
        "",
        Only(&["0", "false", "no", "off"], "the host needs an ordinary session; leave it out"),
    ),
    (
        "require_auth",
        "PGREQUIREAUTH",
        Only(&[], "the host cannot enforce it; channel_binding=require insists on SCRAM"),
    ),
    (
        "requirepeer",
        "PGREQUIREPEER",
        Only(&[], "the host cannot check it; leave it out, and protect the socket's folder"),
    ),
    ("scram_client_key", "", UNSUPPORTED_LOGIN),
    ("scram_server_key", "", UNSUPPORTED_LOGIN),
    ("service", "PGSERVICE", Any),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", TLS_VERSIONS),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", TLS_VERSIONS),
    ("sslcert", "PGSSLCERT", Any),
    (
        "sslcertmode",
        "PGSSLCERTMODE",
        Only(&["disable", "allow"], "the host cannot tell whether the server asked; use allow"),
    ),
    ("sslcompression", "", Any),
    ("sslcrl", "PGSSLCRL", NO_REVOCATION),
    ("sslcrldir", "PGSSLCRLDIR", NO_REVOCATION),
    ("sslkey", "PGSSLKEY", Any),
    ("sslkeylogfile", "", Only(&[], "the host never writes its TLS secrets out; leave it out")),
    ("sslmode", "PGSSLMODE", SSL_MODES),
    ("sslnegotiation", "PGSSLNEGOTIATION", OneOf(&["postgres", "direct"])),
    ("sslpassword", "", Any),
    ("sslrootcert", "PGSSLROOTCERT", Any),
    ("sslsni", "PGSSLSNI", OneOf(&["0", "1"])),
    (
        "target_session_attrs",
        "",
        // `read-only` is allowed because release 1 accepted it, and connected to the primary.
        Only(
            &["any", "read-write", "primary", "prefer-standby", "read-only"],
            "the host writes, so it needs the primary; use read-write",
        ),
    ),
    ("tcp_user_timeout", "", Any),
    ("user", "PGUSER", Any),
];

/// The value of each parameter. It comes from the connection string, or else from the service file,
/// or else from the environment.
pub(super) struct Parameters {
    values: BTreeMap<String, Vec<u8>>,
    /// The keywords that the connection string itself has.
    in_string: Vec<String>,
    home: Option<PathBuf>,
}

impl Parameters {
    pub(super) fn read(text: &str, environment: Environment<'_>) -> Result<Self, String> {
        let values: BTreeMap<_, _> = syntax::parse(text)?.into_iter().map(normalize).collect();
        let in_string = values.keys().cloned().collect();
        let mut parameters =
            Self { values, in_string, home: environment("HOME").map(PathBuf::from) };
        parameters.values.iter().try_for_each(|(keyword, value)| validate(keyword, value))?;

        let service =
            parameters.text("service").map(str::to_owned).or_else(|| environment("PGSERVICE"));
        if let Some(name) = service.filter(|name| !name.is_empty()) {
            for pair in parameters.service(&name, environment)? {
                parameters
                    .set_if_absent(pair)
                    .map_err(|reason| format!("service {name:?}: {reason}"))?;
            }
        }

        for (keyword, variable, _) in KNOWN.iter().filter(|(_, variable, _)| !variable.is_empty()) {
            if let Some(value) = environment(variable) {
                parameters
                    .set_if_absent(((*keyword).to_owned(), value.into_bytes()))
                    .map_err(|reason| format!("{variable}: {reason}"))?;
            }
        }
        Ok(parameters)
    }

    fn set_if_absent(&mut self, (keyword, value): Pair) -> Result<(), String> {
        if let Entry::Vacant(slot) = self.values.entry(keyword) {
            validate(slot.key(), &value)?;
            slot.insert(value);
        }
        Ok(())
    }

    /// Reads the section `name` of the user's service file, or else of the system's.
    fn service(&self, name: &str, environment: Environment<'_>) -> Result<Vec<Pair>, String> {
        let user_file = environment("PGSERVICEFILE").map(PathBuf::from);
        let user_file = user_file.or_else(|| self.in_home(".pg_service.conf"));
        let folder = environment("PGSYSCONFDIR").unwrap_or_else(|| "/etc/postgresql-common".into());
        let files = user_file.into_iter().chain([Path::new(&folder).join("pg_service.conf")]);

        let mut texts = files.filter_map(|file| std::fs::read_to_string(file).ok());
        texts.find_map(|text| section(&text, name)).unwrap_or_else(|| {
            Err(format!("no service file that can be read has [{name}]; name one in PGSERVICEFILE"))
        })
    }

    /// Returns a parameter's value. An empty value counts as none.
    pub(super) fn bytes(&self, keyword: &str) -> Option<&[u8]> {
        self.values.get(keyword).map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub(super) fn text(&self, keyword: &str) -> Option<&str> {
        str::from_utf8(self.bytes(keyword)?).ok()
    }

    pub(super) fn list(&self, keyword: &str) -> Vec<&str> {
        self.text(keyword).map(|list| list.split(',').collect()).unwrap_or_default()
    }

    pub(super) fn number<T: FromStr>(&self, keyword: &str) -> Result<Option<T>, String> {
        let number = self.text(keyword).map(|text| text.trim().parse()).transpose();
        number.map_err(|_| format!("{keyword} must be a whole number"))
    }

    /// Whether the connection string itself gives the parameter.
    pub(super) fn is_in_string(&self, keyword: &str) -> bool {
        self.in_string.iter().any(|given| given == keyword)
    }

    /// The path of a file in the user's home directory, if the file exists.
    pub(super) fn in_home(&self, name: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(name)).filter(|file| file.exists())
    }
}

/// Translates other spellings: JDBC's `ssl` and the old `requiressl`, which libpq accepts, and
/// `keepalives_retries`, which release 1 accepted.
fn normalize((keyword, value): Pair) -> Pair {
    match (keyword.as_str(), value.as_slice()) {
        ("ssl", b"true") | ("requiressl", b"1") => ("sslmode".into(), "require".into()),
        ("requiressl", _) => ("sslmode".into(), "prefer".into()),
        ("keepalives_retries", _) => ("keepalives_count".into(), value),
        _ => (keyword, value),
    }
}

fn validate(keyword: &str, value: &[u8]) -> Result<(), String> {
    let Some((_, _, values)) = KNOWN.iter().find(|(known, ..)| *known == keyword) else {
        return Err(format!("libpq has no parameter {keyword:?}; correct it, or leave it out"));
    };
    if value.contains(&0) || (keyword != "password" && str::from_utf8(value).is_err()) {
        return Err(format!("{keyword} is not text; write a \"%\" in a URL as %25"));
    }

    let is_among =
        |words: &[&str]| value.is_empty() || words.iter().any(|word| word.as_bytes() == value);
    match values {
        OneOf(words) if !is_among(words) => {
            Err(format!("{keyword} must be one of {}", words.join(", ")))
        }
        Only(words, reason) if !is_among(words) => Err(format!("{keyword}: {reason}")),
        _ => Ok(()),
    }
}

/// Parses the section `name` of a service file. Returns `None` if there is no such section.
fn section(text: &str, name: &str) -> Option<Result<Vec<Pair>, String>> {
    let heading = format!("[{name}]");
    let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
    lines.find(|line| *line == heading)?;
    let settings = lines
        .take_while(|line| !line.starts_with('['))
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(|line| match line.split_once('=') {
            Some((keyword, value)) => Ok((keyword.to_owned(), value.into())),
            None => Err(format!("a line of the service {heading} has no \"=\"")),
        });
    Some(settings.collect())
}
