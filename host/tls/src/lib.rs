//! TLS from PEM files, which may be replaced while the host runs.

mod pem;
mod watched;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::verify_server_name;
use rustls::crypto::CryptoProvider;
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
pub use rustls::{ClientConfig, ServerConfig};
use rustls_pki_types::{CertificateDer, ServerName};
use serde::Deserialize;

pub use self::watched::{FileError, Watched};

/// The ALPN names of HTTP, in order of preference.
pub const HTTP: &[&[u8]] = &[b"h2", b"http/1.1"];

/// A listener's `tls` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Serving {
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// With it, every client must show a certificate that it vouches for.
    pub client_ca: Option<PathBuf>,
}

/// The `tls` table of something that the host calls.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calling {
    /// In place of the system's authorities.
    pub ca: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl Serving {
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.certificate, &mut self.key].into_iter().chain(&mut self.client_ca)
    }

    /// `setting` names the table in errors and metrics.
    pub fn watch(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
    ) -> Result<Watched<ServerConfig>, FileError> {
        let mut files = self.clone();
        let paths = files.paths().map(|path| path.clone()).collect();
        Watched::new(setting, paths, move || {
            let mut config = files.build()?;
            config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
            Ok(config)
        })
    }

    fn build(&self) -> Result<ServerConfig, String> {
        let clients = match &self.client_ca {
            Some(ca) => WebPkiClientVerifier::builder_with_provider(pem::roots(ca)?, provider())
                .build()
                .map_err(|error| format!("{}: {error}", ca.display()))?,
            None => WebPkiClientVerifier::no_client_auth(),
        };
        ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_client_cert_verifier(clients)
            .with_single_cert(pem::certificates(&self.certificate)?, pem::key(&self.key)?)
            .map_err(|error| mismatch(&self.key, &error))
    }
}

impl Calling {
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.ca, &mut self.certificate, &mut self.key].into_iter().flatten()
    }

    /// `setting` names the table in errors and metrics.
    pub fn watch(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
    ) -> Result<Watched<ClientConfig>, FileError> {
        let mut files = self.clone();
        let paths = files.paths().map(|path| path.clone()).collect();
        Watched::new(setting, paths, move || {
            let mut config = files.build()?;
            config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
            Ok(config)
        })
    }

    /// The same identity and authority for a listener, if all three files are given.
    pub fn mutual(&self) -> Option<Serving> {
        let Self { ca, certificate, key } = self.clone();
        Some(Serving { certificate: certificate?, key: key?, client_ca: Some(ca?) })
    }

    fn build(&self) -> Result<ClientConfig, String> {
        let roots = self.ca.as_deref().map_or_else(|| Ok(pem::system_roots()), pem::roots)?;
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots);
        match (&self.certificate, &self.key) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(certificate), Some(key)) => builder
                .with_client_auth_cert(pem::certificates(certificate)?, pem::key(key)?)
                .map_err(|error| mismatch(key, &error)),
            _ => Err("give both a certificate and a key, or neither".to_owned()),
        }
    }
}

/// Whether one of the certificate's subject alternative names covers `host`.
pub fn names(certificate: &CertificateDer<'_>, host: &str) -> bool {
    match (ParsedCertificate::try_from(certificate), ServerName::try_from(host)) {
        (Ok(certificate), Ok(host)) => verify_server_name(&certificate, &host).is_ok(),
        _ => false,
    }
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

fn mismatch(key: &Path, error: &rustls::Error) -> String {
    format!("{} cannot be used with the certificate: {error}", key.display())
}
