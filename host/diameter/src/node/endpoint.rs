//! Accepts connections from peers, and keeps up the connections that we make.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use scef_core::identity::NodeName;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::connection::{Connection, Listener, Tls};
use super::peers::PeerEntry;
use super::receiver::Disconnection;
use super::server::{Handler, Server};
use super::{Node, handshake};

/// How many incoming connections may be in their handshake at once.
const MAX_HANDSHAKES: usize = 64;

/// The pause after a first failure to connect. It doubles with each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// Makes and accepts a node's connections, and passes its peers' requests to a [`Handler`].
///
/// The tasks that it starts end with [`Node::shut_down`].
#[derive(Clone)]
pub struct Endpoint {
    node: Node,
    handler: Arc<dyn Handler>,
    handshakes: Arc<Semaphore>,
}

impl Endpoint {
    /// An endpoint with no connections yet. See [`Endpoint::start`].
    pub fn new(node: Node, handler: impl Handler) -> Self {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        Self { node, handler: Arc::new(handler), handshakes }
    }

    /// Accepts connections on `listeners`, and dials each peer that has a `connect` address.
    pub fn start(&self, listeners: impl IntoIterator<Item = Listener>, tls: Option<Tls>) {
        for listener in listeners {
            self.spawn_until_stopped(self.clone().listen(listener, tls.clone()));
        }
        for peer in &self.node.settings().peers {
            let Some(address) = peer.connect.clone() else { continue };
            let host = peer.host.clone();
            let transport = self.node.settings().transport_of(peer);
            let tls = tls.clone();
            self.keep_dialling(&peer.host, move || {
                let address = address.clone();
                let host = host.clone();
                let tls = tls.clone();
                async move { Connection::dial(&address, &host, transport, tls.as_ref()).await }
            });
        }
    }

    async fn listen(self, Listener { transport, socket }: Listener, tls: Option<Tls>) {
        loop {
            match socket.accept().await {
                Ok((stream, _)) => {
                    let tls = tls.clone();
                    self.spawn_incoming(async move {
                        Connection::accepted(stream, transport, tls.as_ref()).await
                    });
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a Diameter connection");
                    sleep(FIRST_PAUSE).await;
                }
            }
        }
    }

    /// Takes over a connection that a peer has made.
    pub fn accept(&self, connection: Connection) {
        self.spawn_incoming(std::future::ready(Ok(connection)));
    }

    fn spawn_incoming(
        &self,
        connecting: impl Future<Output = io::Result<Connection>> + Send + 'static,
    ) {
        let refused = metrics::counter!("scef_diameter_connections_refused_total");
        let Ok(permit) = self.handshakes.clone().try_acquire_owned() else {
            return refused.increment(1);
        };

        let node = self.node.clone();
        let opening = async move {
            let _permit = permit;
            let connection = timeout(node.settings().timeout, connecting).await??;
            handshake::respond(&node, connection).await
        };

        let server = self.server();
        tokio::spawn(async move {
            match opening.await {
                Ok(receiver) => drop(receiver.run(server).await),
                Err(error) => {
                    tracing::warn!(%error, "refused a Diameter connection");
                    refused.increment(1);
                }
            }
        });
    }

    /// Keeps a connection open to the configured peer `host`, calling `connect` whenever there is
    /// none.
    pub fn keep_dialling<F>(&self, host: &NodeName, connect: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = io::Result<Connection>> + Send + 'static,
    {
        let Some(entry) = self.node.shared.peers.find(host).cloned() else { return };
        let endpoint = self.clone();
        let reconnect = self.node.settings().reconnect;
        self.spawn_until_stopped(async move {
            let mut pause = FIRST_PAUSE;
            loop {
                // A peer that has connected to us needs no second connection.
                if let Some(link) = entry.link() {
                    link.closed().await;
                }

                let began = Instant::now();
                match endpoint.dial(&entry, connect()).await {
                    // Section 5.4.3: the peer does not want to hear from us again soon.
                    Ok(Disconnection::Unwelcome) => pause = reconnect * 10,
                    Ok(Disconnection::Closed) if began.elapsed() > reconnect => pause = FIRST_PAUSE,
                    Ok(Disconnection::Closed) => {}
                    Err(error) if pause == FIRST_PAUSE => {
                        tracing::warn!(peer = %entry.peer.host, %error, "cannot connect; will keep trying");
                    }
                    Err(error) => tracing::debug!(peer = %entry.peer.host, %error, "cannot connect"),
                }

                sleep(pause).await;
                pause = (pause * 2).min(reconnect);
            }
        });
    }

    /// Opens one connection, and returns when it has ended.
    async fn dial(
        &self,
        entry: &Arc<PeerEntry>,
        connecting: impl Future<Output = io::Result<Connection>>,
    ) -> Result<Disconnection, handshake::HandshakeError> {
        let connection = timeout(self.node.settings().timeout, connecting).await??;
        entry.set_dialling(true);
        let opened = handshake::initiate(&self.node, entry, connection).await;
        entry.set_dialling(false);

        // The receiver has a task of its own, so that it is still there for the DPR and the DPA
        // when a shutdown cancels this one.
        let receiving = tokio::spawn(opened?.run(self.server()));
        Ok(receiving.await.unwrap_or(Disconnection::Closed))
    }

    fn server(&self) -> Server {
        Server { node: self.node.clone(), handler: self.handler.clone() }
    }

    fn spawn_until_stopped(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.node.shared.stopping.clone().run_until_cancelled_owned(task));
    }
}
