//! TLS configuration from PEM files, which may be replaced while the host runs.
//!
//! Start at [`ServerTls`] and [`ClientTls`], which are the `tls` tables of the configuration file.
//! Each makes a [`Watched`] rustls configuration, which is rebuilt when its files change. `trust`
//! and `verifiers` decide which peers are accepted, and [`explain`] says why a handshake failed.

#![warn(missing_docs)]

mod certificate;
mod client;
mod explanation;
mod files;
mod identity;
mod pem;
mod server;
mod trust;
mod verifiers;
mod watched;

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
pub use rustls::{ClientConfig, ServerConfig};

pub use self::certificate::is_valid_for_host;
pub use self::client::{ClientTls, HandshakeOptions};
pub use self::explanation::explain;
pub use self::files::public_key;
pub use self::server::ServerTls;
pub use self::verifiers::Verification;
pub use self::watched::{FileError, Watched};

/// The ALPN names of HTTP, in order of preference.
pub const HTTP: &[&[u8]] = &[b"h2", b"http/1.1"];

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}
