//! The TLS settings of a listener.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::server::WebPkiClientVerifier;
use serde::Deserialize;

use crate::trust::TrustStore;
use crate::verifiers::ClientVerifier;
use crate::watched::{FileError, Watched};
use crate::{identity, provider};

/// A listener's `tls` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServerTls {
    /// The file with the listener's certificate and any intermediates.
    pub certificate: PathBuf,
    /// The file with the certificate's private key.
    pub key: PathBuf,
    /// If set, every client must present a certificate that is in this file, or that a CA in it issued.
    pub client_ca: Option<PathBuf>,
    /// Whether clients are identified by the [names](crate::is_valid_for_host) in their certificates.
    #[serde(skip)]
    pub(crate) has_named_clients: bool,
}

impl ServerTls {
    /// The paths of its files, so that the caller can resolve relative ones.
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.certificate, &mut self.key].into_iter().chain(&mut self.client_ca)
    }

    /// Loads the files into a configuration that follows their changes. `setting` names the table
    /// in errors and metrics, and `protocols` are the ALPN names to offer.
    pub fn watch(
        &self,
        setting: &'static str,
        protocols: &'static [&[u8]],
    ) -> Result<Watched<ServerConfig>, FileError> {
        let mut tls = self.clone();
        let paths = tls.paths().map(|path| path.clone()).collect();
        Watched::new(setting, paths, move || {
            let mut config = tls.build()?;
            config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
            Ok(config)
        })
    }

    fn build(&self) -> Result<ServerConfig, String> {
        let client_verifier = match &self.client_ca {
            Some(ca) => {
                let trust = TrustStore::read(ca)?;
                Arc::new(ClientVerifier::new(trust, self.has_named_clients))
            }
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_client_cert_verifier(client_verifier);
        let identity = identity::read(&self.certificate, &self.key)?;
        Ok(builder.with_cert_resolver(identity))
    }
}
