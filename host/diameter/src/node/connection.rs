//! The transports: TCP, TLS over TCP, and SCTP (RFC 6733 section 2.1).

use std::io;
use std::net::{IpAddr, SocketAddr};

use rustls_pki_types::{CertificateDer, ServerName};
use scef_core::identity::NodeName;
use scef_tls::{ClientConfig, ClientTls, FileError, ServerConfig, Watched};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::sctp;
use super::settings::{Peer, Transport};

/// A socket on which peers may connect.
pub struct Listener {
    /// The transport that its connections use.
    pub transport: Transport,
    /// The listening socket. For SCTP it is an SCTP socket that tokio drives as if it were TCP.
    pub socket: TcpListener,
}

impl Listener {
    /// Listens on `address`.
    pub async fn bind(transport: Transport, address: SocketAddr) -> io::Result<Self> {
        let socket = match transport {
            Transport::Tcp | Transport::Tls => TcpListener::bind(address).await?,
            Transport::Sctp => sctp::listen(address)?,
        };
        Ok(Self { transport, socket })
    }
}

/// This node's certificate, and the certificate authority that its peers' certificates must come
/// from.
#[derive(Clone)]
pub struct Tls {
    server: Watched<ServerConfig>,
    client: Watched<ClientConfig>,
}

impl Tls {
    /// Reads the files of `diameter.tls`, and watches them for changes.
    pub fn load(files: &ClientTls) -> Result<Self, FileError> {
        let setting = "diameter.tls";
        let reason = "needs a certificate, a key and a ca".to_owned();
        let mutual = files.mutual().ok_or(FileError { setting, reason })?;
        let server = mutual.watch(setting, &[])?;
        Ok(Self { server, client: files.watch(setting, &[])? })
    }
}

fn require_tls(tls: Option<&Tls>) -> io::Result<&Tls> {
    tls.ok_or_else(|| io::Error::other("this node has no certificate"))
}

fn explain_tls_error(error: io::Error) -> io::Error {
    scef_tls::explain(&error).map_or(error, io::Error::other)
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A byte stream to a peer.
pub struct Connection {
    pub(super) stream: Box<dyn Stream>,
    /// Our end's address, which we advertise as Host-IP-Address.
    pub(super) local_address: IpAddr,
    pub(super) remote: RemoteEnd,
}

/// What the transport knows of the far end.
pub(super) struct RemoteEnd {
    transport: Transport,
    address: IpAddr,
    certificate: Option<CertificateDer<'static>>,
}

impl RemoteEnd {
    /// Checks that a connection from here may be `peer`'s, which must use `transport`.
    pub(super) fn check(&self, peer: &Peer, transport: Transport) -> Result<(), String> {
        let host = &peer.host;
        if self.transport != transport {
            return Err(format!("{host} must connect over {transport}"));
        }

        let address = self.address.to_canonical();
        if let Some(networks) = &peer.from
            && !networks.iter().any(|network| network.0.contains(&address))
        {
            return Err(format!("{host} may not connect from {address}"));
        }

        let names_host = |certificate| scef_tls::is_valid_for_host(certificate, host.as_str());
        if transport == Transport::Tls && !self.certificate.as_ref().is_some_and(names_host) {
            return Err(format!("the certificate is not for {host}"));
        }
        Ok(())
    }
}

impl Connection {
    /// Wraps any stream, such as one in memory. It counts as TCP from `address` to itself.
    pub fn new(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        address: IpAddr,
    ) -> Self {
        let remote = RemoteEnd { transport: Transport::Tcp, address, certificate: None };
        Self { stream: Box::new(stream), local_address: address, remote }
    }

    fn without_tls(stream: TcpStream, transport: Transport) -> io::Result<Self> {
        let remote = RemoteEnd { transport, address: stream.peer_addr()?.ip(), certificate: None };
        let local_address = stream.local_addr()?.ip();
        if transport == Transport::Sctp {
            return Ok(Self { stream: Box::new(sctp::Association(stream)), local_address, remote });
        }
        stream.set_nodelay(true)?;
        Ok(Self { stream: Box::new(stream), local_address, remote })
    }

    /// Sets up a connection that a peer has made, including the TLS handshake.
    pub(super) async fn accepted(
        stream: TcpStream,
        transport: Transport,
        tls: Option<&Tls>,
    ) -> io::Result<Self> {
        let mut connection = Self::without_tls(stream, transport)?;
        if transport == Transport::Tls {
            let acceptor = TlsAcceptor::from(require_tls(tls)?.server.get());
            let stream = acceptor.accept(connection.stream).await.map_err(explain_tls_error)?;
            let (_, session) = stream.get_ref();
            let chain = session.peer_certificates().unwrap_or_default();
            connection.remote.certificate = chain.first().cloned();
            connection.stream = Box::new(stream);
        }
        Ok(connection)
    }

    /// Connects to `address`. Over TLS, the certificate there must be for `host`.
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
        let mut connection = Self::without_tls(stream, transport)?;
        if transport == Transport::Tls {
            let name = ServerName::try_from(host.to_string()).map_err(io::Error::other)?;
            let connector = TlsConnector::from(require_tls(tls)?.client.get());
            let stream =
                connector.connect(name, connection.stream).await.map_err(explain_tls_error)?;
            connection.stream = Box::new(stream);
        }
        Ok(connection)
    }
}
