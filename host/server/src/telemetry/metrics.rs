//! The Prometheus recorder, and the gauges that are computed at each scrape.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use metrics::gauge;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use scef_admin::RenderMetrics;
use scef_diameter::node::Node;
use scef_engine::{Clock, Engine, PolicyTime};
use scef_store::{Condition, Store};

const BUCKET_SECONDS: [f64; 11] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0, 20.0];

/// Installs the recorder on first use. Metrics are lost until then.
pub(crate) fn recorder() -> Option<&'static PrometheusHandle> {
    static HANDLE: LazyLock<Option<PrometheusHandle>> = LazyLock::new(|| {
        let handle =
            PrometheusBuilder::new().set_buckets(&BUCKET_SECONDS).ok()?.install_recorder().ok()?;
        super::help::describe();
        Some(handle)
    });
    HANDLE.as_ref()
}

/// Returns a function that renders every metric in Prometheus's text format.
pub(crate) fn renderer(engine: Engine, store: Store, node: Node) -> RenderMetrics {
    Arc::new(move || render(&engine, &store, &node))
}

fn render(engine: &Engine, store: &Store, node: &Node) -> String {
    let (serving, waiting) = engine.load();
    gauge!("scef_requests_in_service").set(serving as f64);
    gauge!("scef_queue_length", "queue" => "admission").set(waiting as f64);
    gauge!("scef_queue_length", "queue" => "outgoing").set(engine.running_tasks() as f64);
    gauge!("scef_queue_length", "queue" => "policies").set(engine.waiting_for_policies() as f64);

    let current = store.condition();
    for (condition, name) in [(Condition::Full, "full"), (Condition::Failing, "failing")] {
        gauge!("scef_store_trouble", "condition" => name).set(f64::from(current == condition));
    }
    for peer in node.peers() {
        gauge!("scef_diameter_open_requests", "peer" => peer.host.to_string())
            .set(peer.open_requests as f64);
    }

    let wall = Clock::wall().millis() as f64;
    let ours = engine.clock().now().millis() as f64;
    gauge!("scef_clock_step_seconds").set((wall - ours) / 1000.0);
    gauge!("scef_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
    recorder().map(PrometheusHandle::render).unwrap_or_default() + &policy_time(engine)
}

/// Renders the partners' policy times. They bypass the recorder, whose counters hold only whole
/// numbers, and which would keep a partner's series after the partner has gone. A partner's id
/// needs no escaping.
fn policy_time(engine: &Engine) -> String {
    let mut seconds = String::from(
        "# HELP scef_policy_seconds_total Processor time of policies on the partner's live traffic.\n\
         # TYPE scef_policy_seconds_total counter\n",
    );
    let mut slow_partners = String::from(
        "# HELP scef_policy_slow 1 while the partner's policies are kept off the serving threads.\n\
         # TYPE scef_policy_slow gauge\n",
    );
    for PolicyTime { partner, total, slow } in engine.policy_time() {
        let total = total.as_secs_f64();
        seconds += &format!("scef_policy_seconds_total{{partner=\"{partner}\"}} {total}\n");
        if slow {
            slow_partners += &format!("scef_policy_slow{{partner=\"{partner}\"}} 1\n");
        }
    }
    seconds + &slow_partners
}

/// Folds samples into their histograms, which otherwise happens only when somebody scrapes.
pub(crate) async fn run_upkeep() {
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    while let Some(handle) = recorder() {
        ticks.tick().await;
        handle.run_upkeep();
    }
}
