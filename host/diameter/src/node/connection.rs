//! The transports: TCP, TLS over TCP, and SCTP (RFC 6733 section 2.1).

use std::net::{IpAddr, SocketAddr};
use std::{fmt, io};

use rustls_pki_types::{CertificateDer, ServerName};
use scef_core::identity::NodeName;
use scef_tls::{ClientConfig, ClientTls, FileError, ServerConfig, Watched};
use serde::Deserialize;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{Peer, sctp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    #[default]
    Tcp,
    /// From the first byte, with a certificate on both sides.
    Tls,
    Sctp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
            Self::Sctp => "SCTP",
        })
    }
}

pub struct Listener {
    pub transport: Transport,
    pub socket: TcpListener,
}

impl Listener {
    pub async fn bind(transport: Transport, address: SocketAddr) -> io::Result<Self> {
        let socket = match transport {
            Transport::Tcp | Transport::Tls => TcpListener::bind(address).await?,
            Transport::Sctp => sctp::listen(address)?,
        };
        Ok(Self { transport, socket })
    }
}

/// This node's identity, and the authority of its peers'.
#[derive(Clone)]
pub struct Tls {
    server: Watched<ServerConfig>,
    client: Watched<ClientConfig>,
}

impl Tls {
    pub fn load(files: &ClientTls) -> Result<Self, FileError> {
        let setting = "diameter.tls";
        let reason = "needs a certificate, a key and a ca".to_owned();
        let server = files.mutual().ok_or(FileError { setting, reason })?.watch(setting, &[])?;
        Ok(Self { server, client: files.watch(setting, &[])? })
    }
}

fn required(tls: Option<&Tls>) -> io::Result<&Tls> {
    tls.ok_or_else(|| io::Error::other("this node has no certificate"))
}

fn explained(error: io::Error) -> io::Error {
    scef_tls::explain(&error).map_or(error, io::Error::other)
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A byte stream to a peer.
pub struct Connection {
    pub(super) stream: Box<dyn Stream>,
    /// Our end's, for Host-IP-Address.
    pub(super) address: IpAddr,
    pub(super) origin: Origin,
}

/// What the transport knows of the far end.
pub(super) struct Origin {
    transport: Transport,
    address: IpAddr,
    certificate: Option<CertificateDer<'static>>,
}

impl Origin {
    /// Why a connection from here cannot be this peer's, if it cannot.
    pub(super) fn objection(&self, peer: &Peer, wanted: Transport) -> Option<String> {
        let (host, address) = (&peer.host, self.address.to_canonical());
        if self.transport != wanted {
            Some(format!("{host} must connect over {wanted}"))
        } else if peer
            .from
            .as_ref()
            .is_some_and(|from| !from.iter().any(|it| it.0.contains(&address)))
        {
            Some(format!("{host} may not connect from {address}"))
        } else if wanted == Transport::Tls
            && !self
                .certificate
                .as_ref()
                .is_some_and(|it| scef_tls::is_valid_for_host(it, host.as_str()))
        {
            Some(format!("the certificate is not for {host}"))
        } else {
            None
        }
    }
}

impl Connection {
    /// Counts as TCP from `address` to itself.
    pub fn new(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        address: IpAddr,
    ) -> Self {
        let origin = Origin { transport: Transport::Tcp, address, certificate: None };
        Self { stream: Box::new(stream), address, origin }
    }

    fn bare(stream: TcpStream, transport: Transport) -> io::Result<Self> {
        let origin = Origin { transport, address: stream.peer_addr()?.ip(), certificate: None };
        let address = stream.local_addr()?.ip();
        if transport == Transport::Sctp {
            return Ok(Self { stream: Box::new(sctp::Association(stream)), address, origin });
        }
        stream.set_nodelay(true)?;
        Ok(Self { stream: Box::new(stream), address, origin })
    }

    pub(super) async fn accepted(
        stream: TcpStream,
        transport: Transport,
        tls: Option<&Tls>,
    ) -> io::Result<Self> {
        let mut connection = Self::bare(stream, transport)?;
        if transport == Transport::Tls {
            let acceptor = TlsAcceptor::from(required(tls)?.server.get());
            let stream = acceptor.accept(connection.stream).await.map_err(explained)?;
            let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
            connection.origin.certificate = chain.first().cloned();
            connection.stream = Box::new(stream);
        }
        Ok(connection)
    }

    /// Over TLS, the certificate at `address` must be for `host`.
    pub(super) async fn dial(
        address: &str,
        host: &NodeName,
        transport: Transport,
        tls: Option<&Tls>,
    ) -> io::Result<Self> {
        let stream = match transport {
            Transport::Tcp | Transport::Tls => TcpStream::connect(address).await?,
            Transport::Sctp => sctp::connect(address).await?,
        };
        let mut connection = Self::bare(stream, transport)?;
        if transport == Transport::Tls {
            let name = ServerName::try_from(host.to_string()).map_err(io::Error::other)?;
            let connector = TlsConnector::from(required(tls)?.client.get());
            let stream = connector.connect(name, connection.stream).await.map_err(explained)?;
            connection.stream = Box::new(stream);
        }
        Ok(connection)
    }
}
