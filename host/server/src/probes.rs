//! The liveness and readiness probes, `/healthz` and `/readyz`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use http::StatusCode;
use scef_diameter::node::Node;
use scef_engine::Clock;
use scef_store::{Condition, Store};

#[derive(Clone)]
pub(crate) struct Probes {
    node: Node,
    store: Store,
    clock: Clock,
    stop_notice: Duration,
    stopping: Arc<AtomicBool>,
}

impl Probes {
    pub(crate) fn new(node: Node, store: Store, clock: Clock, stop_notice: Duration) -> Self {
        Self { node, store, clock, stop_notice, stopping: Arc::default() }
    }

    pub(crate) fn routes(&self) -> Router {
        let probes = self.clone();
        let ready = async move || match probes.unready_reason() {
            None => (StatusCode::OK, "ready\n"),
            Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason),
        };
        Router::new().route("/healthz", get(async || "ok\n")).route("/readyz", get(ready))
    }

    /// Makes `/readyz` fail, and returns once a load balancer has had time to see that.
    pub(crate) async fn announce_shutdown(&self) {
        let end = self.clock.now() + self.stop_notice;
        self.stopping.store(true, Ordering::Relaxed);
        self.clock.sleep_until(end).await;
    }

    fn unready_reason(&self) -> Option<&'static str> {
        match self.store.condition() {
            _ if self.stopping.load(Ordering::Relaxed) => Some("stopping\n"),
            Condition::Healthy => {
                (!self.node.is_ready()).then_some("waiting for a Diameter peer\n")
            }
            Condition::Full => Some("the disk is nearly full\n"),
            Condition::Failing => Some("the store is failing\n"),
        }
    }
}
