//! An HTTP client that connects only where its [`Guard`] allows.

use std::error::Error as _;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::dns::Name;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use scef_tls::{Calling, ClientConfig, FileError, Watched};
use tower_service::Service;

use crate::Guard;

const DRAINED: usize = 16 << 10;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// Nothing was sent.
    #[error("{0}")]
    Unreachable(String),
    /// The request may have taken effect.
    #[error("{0}")]
    Unanswered(String),
}

/// Cheap to clone; clones share their connections.
#[derive(Clone)]
pub struct Client {
    inner: hyper_util::client::legacy::Client<Connector, Full<Bytes>>,
    guard: Guard,
    max_answer_bytes: Option<usize>,
}

impl Client {
    /// Trusts the system's certificate authorities. Without `max_answer_bytes`, answers are
    /// returned as soon as their status is known, with no body.
    pub fn new(guard: Guard, max_answer_bytes: Option<usize>) -> Result<Self, FileError> {
        Ok(Self::with_tls(
            guard,
            max_answer_bytes,
            Calling::default().watch("tls", scef_tls::HTTP)?,
        ))
    }

    pub fn with_tls(
        guard: Guard,
        max_answer_bytes: Option<usize>,
        tls: Watched<ClientConfig>,
    ) -> Self {
        let mut tcp = HttpConnector::new_with_resolver(Resolver(guard.clone()));
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let inner = hyper_util::client::legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(30))
            .pool_max_idle_per_host(64)
            .build(Connector { tcp, tls });
        Self { inner, guard, max_answer_bytes }
    }

    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    /// With no limit on the time, or on the answer's length.
    pub async fn open(&self, request: Request<Bytes>) -> Result<Response<Incoming>, ClientError> {
        // hyper does not pass a literal address to the resolver.
        self.guard.check_uri(request.uri()).map_err(ClientError::Unreachable)?;
        self.inner.request(request.map(Full::new)).await.map_err(classify)
    }

    /// Follows no redirect. The status stands even if the answer's body is cut short or too long,
    /// in which case the body is empty.
    pub async fn send(
        &self,
        request: Request<Bytes>,
        limit: Duration,
    ) -> Result<Response<Bytes>, ClientError> {
        let deadline = tokio::time::Instant::now() + limit;
        let response = tokio::time::timeout_at(deadline, self.open(request)).await;
        let silence = |_| ClientError::Unanswered(format!("no answer in {limit:?}"));
        let (head, body) = response.map_err(silence)??.into_parts();
        let body = tokio::time::timeout_at(
            deadline,
            Limited::new(body, self.max_answer_bytes.unwrap_or(DRAINED)).collect(),
        );
        if self.max_answer_bytes.is_none() {
            // Reading it to its end lets the connection be used again.
            tokio::spawn(body);
            return Ok(Response::from_parts(head, Bytes::new()));
        }
        let body = body.await;
        let body = body.ok().and_then(Result::ok).map(|body| body.to_bytes());
        Ok(Response::from_parts(head, body.unwrap_or_default()))
    }
}

fn classify(error: hyper_util::client::legacy::Error) -> ClientError {
    let root = std::iter::successors(error.source(), |&cause| cause.source()).last();
    let reason = root.map_or_else(|| error.to_string(), ToString::to_string);
    if error.is_connect() {
        ClientError::Unreachable(reason)
    } else {
        ClientError::Unanswered(reason)
    }
}

/// Makes each connection with the TLS files as they then are.
#[derive(Clone)]
struct Connector {
    tcp: HttpConnector<Resolver>,
    tls: Watched<ClientConfig>,
}

type Secured = HttpsConnector<HttpConnector<Resolver>>;

impl Service<Uri> for Connector {
    type Response = <Secured as Service<Uri>>::Response;
    type Error = <Secured as Service<Uri>>::Error;
    type Future = <Secured as Service<Uri>>::Future;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        Secured::from((self.tcp.clone(), self.tls.get())).call(uri)
    }
}

/// Gives the connector only addresses that the guard admits, so that what is checked is what is used.
#[derive(Clone)]
struct Resolver(Guard);

impl Service<Name> for Resolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = io::Error;
    type Future = Pin<Box<dyn Future<Output = io::Result<Self::Response>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let guard = self.0.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let admitted: Vec<_> = found.filter(|address| guard.admits(address.ip())).collect();
            if admitted.is_empty() {
                return Err(io::Error::other(format!("{name} has no address that may be called")));
            }
            Ok(admitted.into_iter())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_leads_only_to_those_of_its_addresses_that_the_guard_admits() {
        let resolve = async |guard| Resolver(guard).call("localhost".parse().unwrap()).await;
        assert!(resolve(Guard::default()).await.unwrap_err().to_string().contains("may be called"));
        let found = resolve(Guard::allowing(&["127.0.0.1/32".parse().unwrap()])).await.unwrap();
        assert!(found.map(|it| it.ip().to_string()).all(|address| address == "127.0.0.1"));
    }
}
