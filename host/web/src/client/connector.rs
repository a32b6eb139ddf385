//! Making the client's connections.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};

use http::Uri;
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::dns::Name;
use scef_tls::{ClientConfig, Watched};
use tower_service::Service;

use crate::Guard;

/// Makes each connection with the latest contents of the TLS files.
#[derive(Clone)]
pub(super) struct Connector {
    tcp: HttpConnector<Resolver>,
    tls: Watched<ClientConfig>,
}

impl Connector {
    pub(super) fn new(guard: Guard, tls: Watched<ClientConfig>) -> Self {
        let mut tcp = HttpConnector::new_with_resolver(Resolver { guard });
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        Self { tcp, tls }
    }
}

type Https = HttpsConnector<HttpConnector<Resolver>>;

impl Service<Uri> for Connector {
    type Response = <Https as Service<Uri>>::Response;
    type Error = <Https as Service<Uri>>::Error;
    type Future = <Https as Service<Uri>>::Future;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        Https::from((self.tcp.clone(), self.tls.get())).call(uri)
    }
}

/// Resolves a name, and keeps only the addresses that the guard admits. Checking here means that
/// the address that is checked is the one that is used.
#[derive(Clone)]
pub(super) struct Resolver {
    guard: Guard,
}

impl Service<Name> for Resolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = io::Error;
    type Future = Pin<Box<dyn Future<Output = io::Result<Self::Response>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let guard = self.guard.clone();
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
        let resolve = async |guard| Resolver { guard }.call("localhost".parse().unwrap()).await;
        assert!(resolve(Guard::default()).await.unwrap_err().to_string().contains("may be called"));
        let found = resolve(Guard::allowing(&["127.0.0.1/32".parse().unwrap()])).await.unwrap();
        assert!(
            found.map(|address| address.ip().to_string()).all(|address| address == "127.0.0.1")
        );
    }
}
