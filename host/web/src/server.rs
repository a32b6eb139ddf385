//! A listener that speaks HTTP/1.1 and HTTP/2, with TLS or without.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use http::header::CONNECTION;
use ipnet::IpNet;
use scef_tls::{ServerConfig, Watched};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::Problem;
use crate::connection::{self, OPENING_TIMEOUT};

/// How many connections over the limit may be getting their 503 at once. Any more are just closed.
const MAX_REFUSALS: usize = 256;
/// How long such a connection stays open.
const REFUSAL_TIME: Duration = Duration::from_secs(2);

/// How many connections may wait to be accepted. With the usual 128, one client's burst would make
/// a health probe's connection wait a second for TCP to try again.
const BACKLOG: u32 = 4096;

/// Binds a listening socket that has room for a burst of connections.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// How a [`Server`] treats its connections.
#[derive(Clone)]
pub struct ServerOptions {
    /// The listener's name in the log and the metrics.
    pub name: &'static str,
    /// The TLS configuration. Without one, the server speaks plain HTTP.
    pub tls: Option<Watched<ServerConfig>>,
    /// How many connections are served at once. Further ones are answered with 503.
    pub max_connections: usize,
    /// The networks of the proxies whose `X-Forwarded-For` is believed.
    pub proxies: Arc<[IpNet]>,
}

/// A running HTTP server. It stops when it is dropped.
pub struct Server {
    /// The address that it listens on.
    pub address: SocketAddr,
    stopping: DropGuard,
    connections: TaskTracker,
}

impl Server {
    /// Serves `routes` over plain HTTP with default options, as a simulator does.
    pub fn start(listener: TcpListener, routes: Router) -> io::Result<Self> {
        Self::start_with(
            listener,
            routes,
            ServerOptions {
                name: "other",
                tls: None,
                max_connections: 8192,
                proxies: Arc::default(),
            },
        )
    }

    /// Serves `routes` on `listener`, from a task of its own.
    pub fn start_with(
        listener: TcpListener,
        routes: Router,
        options: ServerOptions,
    ) -> io::Result<Self> {
        let stopping = CancellationToken::new();
        let connections = TaskTracker::new();
        let address = listener.local_addr()?;

        let acceptor = Acceptor { options, routes, stopping: stopping.clone() };
        let accepting = acceptor.accept(listener, connections.clone());
        connections.spawn(stopping.clone().run_until_cancelled_owned(accepting));
        Ok(Self { address, stopping: stopping.drop_guard(), connections })
    }

    /// Stops accepting, and waits until the open requests have been answered.
    pub async fn shut_down(self) {
        drop(self.stopping);
        self.connections.close();
        self.connections.wait().await;
    }
}

/// Accepts a listener's connections, and spawns a task for each.
#[derive(Clone)]
struct Acceptor {
    options: ServerOptions,
    routes: Router,
    stopping: CancellationToken,
}

impl Acceptor {
    async fn accept(self, listener: TcpListener, tasks: TaskTracker) {
        let ServerOptions { name, max_connections, .. } = self.options;
        let room = Arc::new(Semaphore::new(max_connections));
        let refusals = Arc::new(Semaphore::new(MAX_REFUSALS));
        let open = metrics::gauge!("scef_http_connections", "listener" => name);
        let refusing = Self { routes: refusing_routes(max_connections), ..self.clone() };
        loop {
            let (stream, from) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    // The likely cause is a lack of file descriptors, so pause before retrying.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };

            if let Ok(permit) = room.clone().try_acquire_owned() {
                let connection = self.clone().serve(stream, from);
                let open = open.clone();
                open.increment(1);
                tasks.spawn(async move {
                    connection.await;
                    open.decrement(1);
                    drop(permit);
                });
                continue;
            }

            self.count_refusal("limit");
            if let Ok(permit) = refusals.clone().try_acquire_owned() {
                let refusal = timeout(REFUSAL_TIME, refusing.clone().serve(stream, from));
                tasks.spawn(async move {
                    let _ = refusal.await;
                    drop(permit);
                });
            }
        }
    }

    async fn serve(self, stream: TcpStream, from: SocketAddr) {
        let _ = stream.set_nodelay(true);
        let origin = (from.ip(), self.options.proxies.clone());
        let Some(tls) = &self.options.tls else {
            return connection::serve(stream, origin, self.routes, self.stopping).await;
        };

        let handshake = timeout(OPENING_TIMEOUT, TlsAcceptor::from(tls.get()).accept(stream));
        let Some(outcome) = self.stopping.run_until_cancelled(Box::pin(handshake)).await else {
            return;
        };
        match outcome.map_err(io::Error::from).flatten() {
            Ok(stream) => {
                Box::pin(connection::serve(stream, origin, self.routes, self.stopping)).await;
            }
            Err(error) => {
                tracing::debug!(%from, %error, "a TLS handshake failed");
                self.count_refusal("tls");
            }
        }
    }

    fn count_refusal(&self, cause: &'static str) {
        let listener = self.options.name;
        metrics::counter!("scef_http_connections_refused_total", "listener" => listener, "cause" => cause)
            .increment(1);
    }
}

/// Routes that answer every request with 503, and close the connection.
fn refusing_routes(limit: usize) -> Router {
    Router::new().fallback(async move || {
        let detail = format!("the limit of {limit} connections has been reached");
        ([(CONNECTION, "close")], Problem::congestion(detail))
    })
}
