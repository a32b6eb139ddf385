//! Listening, dialling and redialling.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use scef_core::identity::NodeName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::link::Ending;
use super::peers::Slot;
use super::{Handler, Node, handshake};

/// Connections that have yet to say who they are.
const STRANGERS: usize = 64;

const FIRST_PAUSE: Duration = Duration::from_millis(100);

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A byte stream to a peer.
pub struct Connection {
    pub(super) stream: Box<dyn Stream>,
    /// Our end's, for Host-IP-Address.
    pub(super) address: IpAddr,
}

impl Connection {
    pub fn new(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        address: IpAddr,
    ) -> Self {
        Self { stream: Box::new(stream), address }
    }

    fn tcp(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let address = stream.local_addr()?.ip();
        Ok(Self::new(stream, address))
    }
}

/// A node together with what serves its peers' requests. Its tasks end with [`Node::shut_down`].
#[derive(Clone)]
pub struct Endpoint {
    pub(super) node: Node,
    pub(super) handler: Arc<dyn Handler>,
    strangers: Arc<Semaphore>,
}

impl Endpoint {
    pub fn new(node: Node, handler: impl Handler) -> Self {
        Self { node, handler: Arc::new(handler), strangers: Arc::new(Semaphore::new(STRANGERS)) }
    }

    /// Takes connections from `listener`, if there is one, and keeps up those that we make.
    pub fn start(&self, listener: Option<TcpListener>) {
        if let Some(listener) = listener {
            self.until_stopped(self.clone().listen(listener));
        }
        for peer in &self.node.settings().peers {
            let Some(address) = peer.connect.clone() else { continue };
            self.keep_dialling(&peer.host, move || {
                let address = address.clone();
                async move { Connection::tcp(TcpStream::connect(address).await?) }
            });
        }
    }

    async fn listen(self, listener: TcpListener) {
        loop {
            match listener.accept().await.and_then(|(stream, _)| Connection::tcp(stream)) {
                Ok(connection) => self.accept(connection),
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a Diameter connection");
                    sleep(FIRST_PAUSE).await;
                }
            }
        }
    }

    /// Takes over a connection that a peer has made.
    pub fn accept(&self, connection: Connection) {
        let Ok(permit) = self.strangers.clone().try_acquire_owned() else { return };
        let endpoint = self.clone();
        tokio::spawn(async move {
            let opened = handshake::respond(&endpoint.node, connection).await;
            drop(permit);
            match opened {
                Ok(open) => drop(open.run(endpoint).await),
                Err(error) => tracing::warn!(%error, "refused a Diameter connection"),
            }
        });
    }

    /// Keeps a connection to the configured peer `host`, made by `connect`.
    pub fn keep_dialling<F>(&self, host: &NodeName, connect: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = io::Result<Connection>> + Send + 'static,
    {
        let Some(slot) = self.node.0.peers.find(host).cloned() else { return };
        let (endpoint, longest) = (self.clone(), self.node.settings().reconnect);
        self.until_stopped(async move {
            let mut pause = FIRST_PAUSE;
            loop {
                // A peer that has connected to us needs no second connection.
                if let Some(link) = slot.link() {
                    link.closed().await;
                }
                let began = Instant::now();
                match endpoint.dial(&slot, connect()).await {
                    // Section 5.4.3: it does not want to hear from us again soon.
                    Ok(Ending::Dismissed) => pause = longest * 10,
                    Ok(Ending::Closed) if began.elapsed() > longest => pause = FIRST_PAUSE,
                    Ok(Ending::Closed) => {}
                    Err(error) if pause == FIRST_PAUSE => {
                        tracing::warn!(peer = %slot.peer.host, %error, "cannot connect; will keep trying");
                    }
                    Err(error) => tracing::debug!(peer = %slot.peer.host, %error, "cannot connect"),
                }
                sleep(pause).await;
                pause = (pause * 2).min(longest);
            }
        });
    }

    async fn dial(
        &self,
        slot: &Arc<Slot>,
        connecting: impl Future<Output = io::Result<Connection>>,
    ) -> Result<Ending, handshake::HandshakeError> {
        let connection = timeout(self.node.settings().timeout, connecting).await??;
        slot.set_dialling(true);
        let opened = handshake::initiate(&self.node, slot, connection).await;
        slot.set_dialling(false);
        // On a task of its own, so that it lives to take its leave when the node stops.
        Ok(tokio::spawn(opened?.run(self.clone())).await.unwrap_or(Ending::Closed))
    }

    fn until_stopped(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.node.0.stopping.clone().run_until_cancelled_owned(task));
    }
}
