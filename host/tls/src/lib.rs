//! TLS from PEM files, which may be replaced while the host runs.

mod certificate;
mod explanation;
mod files;
mod identity;
mod pem;
mod trust;
mod verifiers;
mod watched;

use std::path::PathBuf;
use std::sync::Arc;

use rustls::SupportedProtocolVersion;
use rustls::crypto::CryptoProvider;
use rustls::server::WebPkiClientVerifier;
use rustls::version::{TLS12, TLS13};
pub use rustls::{ClientConfig, ServerConfig};
use rustls_pki_types::{CertificateDer, ServerName};
use serde::Deserialize;

pub use self::explanation::explain;
pub use self::files::public_key;
use self::trust::Trust;
use self::verifiers::{ClientVerifier, ServerVerifier};
pub use self::watched::{FileError, Watched};

/// The ALPN names of HTTP, in order of preference.
pub const HTTP: &[&[u8]] = &[b"h2", b"http/1.1"];

/// A listener's `tls` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServerTls {
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// With it, every client must show a certificate that it vouches for.
    pub client_ca: Option<PathBuf>,
    /// Whether clients are known by the [names](is_valid_for_host) in their certificates.
    #[serde(skip)]
    has_named_clients: bool,
}

/// The `tls` table of something that the host calls.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClientTls {
    /// In place of the system's authorities.
    pub ca: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    /// Without it, the key is in the certificate's file.
    pub key: Option<PathBuf>,
}

/// How much of a server's certificate is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verification {
    /// The connection is encrypted, and the server may be anybody.
    Nothing,
    /// That somebody trusted vouches for it, under whatever name.
    Chain,
    /// That too, and that it is for the name that was called.
    ChainAndName,
}

/// What a client's handshake is like. The default is the strictest check, and every version.
#[derive(Clone, Copy, Debug)]
pub struct HandshakeOptions {
    pub check: Verification,
    pub offers_tls_1_2: bool,
    pub offers_tls_1_3: bool,
    /// Whether the server is told the name that was called (SNI).
    pub sends_name: bool,
}

impl Default for HandshakeOptions {
    fn default() -> Self {
        Self {
            check: Verification::ChainAndName,
            offers_tls_1_2: true,
            offers_tls_1_3: true,
            sends_name: true,
        }
    }
}

impl HandshakeOptions {
    fn versions(self) -> Vec<&'static SupportedProtocolVersion> {
        let offers = [self.offers_tls_1_3.then_some(&TLS13), self.offers_tls_1_2.then_some(&TLS12)];
        offers.into_iter().flatten().collect()
    }
}

impl ServerTls {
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
            Some(ca) => Arc::new(ClientVerifier::new(Trust::read(ca)?, self.has_named_clients)),
            None => WebPkiClientVerifier::no_client_auth(),
        };
        Ok(ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_client_cert_verifier(clients)
            .with_cert_resolver(identity::read(&self.certificate, &self.key)?))
    }
}

impl ClientTls {
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.ca, &mut self.certificate, &mut self.key].into_iter().flatten()
    }

    /// `setting` names the table in errors and metrics.
    pub fn watch(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
    ) -> Result<Watched<ClientConfig>, FileError> {
        self.watch_with(setting, protocols, HandshakeOptions::default())
    }

    /// The same, with a handshake other than the usual one.
    pub fn watch_with(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
        handshake: HandshakeOptions,
    ) -> Result<Watched<ClientConfig>, FileError> {
        let mut files = self.clone();
        let paths = files.paths().map(|path| path.clone()).collect();
        Watched::new(setting, paths, move || {
            let mut config = files.build(handshake)?;
            config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
            Ok(config)
        })
    }

    /// The same identity and authority for a listener, if all three files are given.
    pub fn mutual(&self) -> Option<ServerTls> {
        let Self { ca, certificate, key } = self.clone();
        Some(ServerTls {
            certificate: certificate?,
            key: key?,
            client_ca: Some(ca?),
            has_named_clients: true,
        })
    }

    fn build(&self, handshake: HandshakeOptions) -> Result<ClientConfig, String> {
        let trust = self.ca.as_deref().map_or_else(|| Ok(Trust::system()), Trust::read)?;
        let builder = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&handshake.versions())
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(ServerVerifier::new(
                trust,
                handshake.check,
            )));
        let mut config = match (&self.certificate, &self.key) {
            (None, None) => builder.with_no_client_auth(),
            (None, Some(_)) => return Err("give the key's certificate too, or no key".to_owned()),
            (Some(certificate), key) => {
                let key = key.as_ref().unwrap_or(certificate);
                builder.with_client_cert_resolver(identity::read(certificate, key)?)
            }
        };
        config.enable_sni = handshake.sends_name;
        Ok(config)
    }
}

/// Whether a certificate that a [mutual](ClientTls::mutual) listener has accepted is for `host`.
pub fn is_valid_for_host(certificate: &CertificateDer<'_>, host: &str) -> bool {
    ServerName::try_from(host).is_ok_and(|host| certificate::check_name(certificate, &host).is_ok())
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}
