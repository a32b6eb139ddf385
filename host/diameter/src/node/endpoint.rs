//! Listening, dialling and redialling.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use scef_core::identity::NodeName;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::open::Ending;
use super::peers::Slot;
use super::{Connection, Handler, Listener, Node, Tls, handshake};

/// Connections that have yet to say who they are.
const STRANGERS: usize = 64;

const FIRST_PAUSE: Duration = Duration::from_millis(100);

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

    /// Takes connections from `listeners`, and keeps up those that we make.
    pub fn start(&self, listeners: impl IntoIterator<Item = Listener>, tls: Option<Tls>) {
        for listener in listeners {
            self.until_stopped(self.clone().listen(listener, tls.clone()));
        }
        for peer in &self.node.settings().peers {
            let Some(address) = peer.connect.clone() else { continue };
            let (host, transport, tls) =
                (peer.host.clone(), self.node.settings().transport_of(peer), tls.clone());
            self.keep_dialling(&peer.host, move || {
                let (address, host, tls) = (address.clone(), host.clone(), tls.clone());
                async move { Connection::dial(&address, &host, transport, tls.as_ref()).await }
            });
        }
    }

    async fn listen(self, Listener { transport, socket }: Listener, tls: Option<Tls>) {
        loop {
            match (socket.accept().await, tls.clone()) {
                (Ok((stream, _)), tls) => {
                    self.greet(async move {
                        Connection::accepted(stream, transport, tls.as_ref()).await
                    });
                }
                (Err(error), _) => {
                    tracing::warn!(%error, "cannot accept a Diameter connection");
                    sleep(FIRST_PAUSE).await;
                }
            }
        }
    }

    /// Takes over a connection that a peer has made.
    pub fn accept(&self, connection: Connection) {
        self.greet(std::future::ready(Ok(connection)));
    }

    fn greet(&self, connecting: impl Future<Output = io::Result<Connection>> + Send + 'static) {
        let refused = metrics::counter!("scef_diameter_connections_refused_total");
        let Ok(permit) = self.strangers.clone().try_acquire_owned() else {
            return refused.increment(1);
        };
        let (endpoint, node) = (self.clone(), self.node.clone());
        let opening = async move {
            let (_permit, connection) =
                (permit, timeout(node.settings().timeout, connecting).await??);
            handshake::respond(&node, connection).await
        };
        tokio::spawn(async move {
            match opening.await {
                Ok(open) => drop(open.run(endpoint).await),
                Err(error) => {
                    tracing::warn!(%error, "refused a Diameter connection");
                    refused.increment(1);
                }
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
