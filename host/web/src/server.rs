//! A listener that speaks HTTP/1.1 and HTTP/2, with TLS or without.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use http::StatusCode;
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
use crate::connection::{self, FIRST_WORD};

/// Connections past the limit that are being told so. Any more are closed without a word.
const REFUSALS: usize = 256;
const REFUSAL_TIME: Duration = Duration::from_secs(2);

/// Connections that wait to be accepted. Past the usual 128, one client's burst would make a
/// probe's connection wait a second for TCP to try again.
const BACKLOG: u32 = 4096;

/// A listener with room for a burst of connections.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

#[derive(Clone)]
pub struct ServerOptions {
    /// For the log and the metrics.
    pub name: &'static str,
    pub tls: Option<Watched<ServerConfig>>,
    pub max_connections: usize,
    /// Those whose `X-Forwarded-For` is believed.
    pub proxies: Arc<[IpNet]>,
}

/// Stops when it is dropped.
pub struct Server {
    pub address: SocketAddr,
    stopping: DropGuard,
    connections: TaskTracker,
}

impl Server {
    /// Plain HTTP, for a simulator.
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

    pub fn start_with(
        listener: TcpListener,
        routes: Router,
        options: ServerOptions,
    ) -> io::Result<Self> {
        let (stopping, connections) = (CancellationToken::new(), TaskTracker::new());
        let address = listener.local_addr()?;
        let door = Door { options, routes, stopping: stopping.clone() };
        let accepting = door.accept(listener, connections.clone());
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

#[derive(Clone)]
struct Door {
    options: ServerOptions,
    routes: Router,
    stopping: CancellationToken,
}

impl Door {
    async fn accept(self, listener: TcpListener, tasks: TaskTracker) {
        let ServerOptions { name, max_connections, .. } = self.options;
        let [room, refusals] = [max_connections, REFUSALS].map(|it| Arc::new(Semaphore::new(it)));
        let open = metrics::gauge!("scef_http_connections", "listener" => name);
        let refusing = Self { routes: too_many(max_connections), ..self.clone() };
        loop {
            let (stream, from) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Most likely out of descriptors, which spinning would not cure.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            if let Ok(permit) = room.clone().try_acquire_owned() {
                let (connection, open) = (self.clone().serve(stream, from), open.clone());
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
                tasks.spawn(async move { (refusal.await, permit) });
            }
        }
    }

    async fn serve(self, stream: TcpStream, from: SocketAddr) {
        let _ = stream.set_nodelay(true);
        let origin = (from.ip(), self.options.proxies.clone());
        let Some(tls) = &self.options.tls else {
            return connection::serve(stream, origin, self.routes, self.stopping).await;
        };
        let handshake = timeout(FIRST_WORD, TlsAcceptor::from(tls.get()).accept(stream));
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

    fn count_refusal(&self, why: &'static str) {
        let listener = self.options.name;
        metrics::counter!("scef_http_connections_refused_total", "listener" => listener, "cause" => why)
            .increment(1);
    }
}

fn too_many(limit: usize) -> Router {
    Router::new().fallback(async move || {
        let detail = format!("the limit of {limit} connections has been reached");
        let problem = Problem::new(StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION", detail);
        ([(CONNECTION, "close")], problem.retry_after(Some(Duration::from_secs(1))))
    })
}
