//! The TLS settings of a connection that the host opens.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, SupportedProtocolVersion};
use serde::Deserialize;

use crate::server::ServerTls;
use crate::trust::TrustStore;
use crate::verifiers::{ServerVerifier, Verification};
use crate::watched::{FileError, Watched};
use crate::{identity, provider};

/// The `tls` table of a server that the host connects to.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClientTls {
    /// The file with the certificates to trust, in place of the system's CAs.
    pub ca: Option<PathBuf>,
    /// The file with the client certificate to present, and any intermediates.
    pub certificate: Option<PathBuf>,
    /// The file with that certificate's private key. By default it is the certificate's own file.
    pub key: Option<PathBuf>,
}

/// How a client makes its handshake. The default is the strictest verification, with every version.
#[derive(Clone, Copy, Debug)]
pub struct HandshakeOptions {
    /// How much of the server's certificate is verified.
    pub verification: Verification,
    /// Whether TLS 1.2 is offered.
    pub offers_tls_1_2: bool,
    /// Whether TLS 1.3 is offered.
    pub offers_tls_1_3: bool,
    /// Whether the server's name is sent in the SNI extension.
    pub sends_sni: bool,
}

impl Default for HandshakeOptions {
    fn default() -> Self {
        Self {
            verification: Verification::ChainAndName,
            offers_tls_1_2: true,
            offers_tls_1_3: true,
            sends_sni: true,
        }
    }
}

impl HandshakeOptions {
    fn versions(self) -> Vec<&'static SupportedProtocolVersion> {
        let offers = [self.offers_tls_1_3.then_some(&TLS13), self.offers_tls_1_2.then_some(&TLS12)];
        offers.into_iter().flatten().collect()
    }
}

impl ClientTls {
    /// The paths of its files, so that the caller can resolve relative ones.
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.ca, &mut self.certificate, &mut self.key].into_iter().flatten()
    }

    /// Loads the files into a configuration that follows their changes. `setting` names the table
    /// in errors and metrics, and `protocols` are the ALPN names to offer.
    pub fn watch(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
    ) -> Result<Watched<ClientConfig>, FileError> {
        self.watch_with(setting, protocols, HandshakeOptions::default())
    }

    /// Like [`ClientTls::watch`], with other than the default options.
    pub fn watch_with(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
        options: HandshakeOptions,
    ) -> Result<Watched<ClientConfig>, FileError> {
        let mut tls = self.clone();
        let paths = tls.paths().map(|path| path.clone()).collect();
        Watched::new(setting, paths, move || {
            let mut config = tls.build(options)?;
            config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
            Ok(config)
        })
    }

    /// The settings of a listener for mutual TLS, with the same certificate, key and CA. Returns
    /// `None` unless all three files are given.
    pub fn mutual(&self) -> Option<ServerTls> {
        let Self { ca, certificate, key } = self.clone();
        Some(ServerTls {
            certificate: certificate?,
            key: key?,
            client_ca: Some(ca?),
            has_named_clients: true,
        })
    }

    fn build(&self, options: HandshakeOptions) -> Result<ClientConfig, String> {
        let trust = match &self.ca {
            Some(ca) => TrustStore::read(ca)?,
            None => TrustStore::system(),
        };
        let verifier = ServerVerifier::new(trust, options.verification);
        let builder = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&options.versions())
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));

        let mut config = match (&self.certificate, &self.key) {
            (None, None) => builder.with_no_client_auth(),
            (None, Some(_)) => return Err("give the key's certificate too, or no key".to_owned()),
            (Some(certificate), key) => {
                let key = key.as_ref().unwrap_or(certificate);
                builder.with_client_cert_resolver(identity::read(certificate, key)?)
            }
        };
        config.enable_sni = options.sends_sni;
        Ok(config)
    }
}
