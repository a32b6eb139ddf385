//! Measuring work on a host that runs in this process, with a simulated network.
//!
//! The clock stands still unless a measurement moves it, so no timer adds to a cost.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use cpu_time::ProcessTime;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::StatusCode;
use parking_lot::Mutex;
use scef_admin::client::{ApiClient, Reply};
use scef_engine::Clock;
use scef_sim::Order;
use scef_store::IoStats;
use scef_web::body::joined;
use serde_json::{Value, json};

use crate::bench::fleet::{self, PACKET};
use crate::loopback::{Loopback, LoopbackOptions};

pub(super) const PARTNER: &str = "/admin/v1/partners/acme";
pub(super) const DEVICE: &str = "meter@acme.example";

/// How many requests are open at once while a host is being filled.
const CONCURRENCY: usize = 32;

/// What every measurement shares.
pub struct Options {
    /// The `scef` binary, which compiles policies.
    pub program: PathBuf,
    /// Where compiled policies are kept from one host to the next.
    pub cache: PathBuf,
    /// How many times an operation is repeated, if it can be.
    pub repeats: u32,
}

/// The cost of one unit of work.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// Bytes that were given to the store.
    pub written: u64,
    /// Bytes that came from the store.
    pub read: u64,
    /// The processor time of the whole process, which includes the client and the simulated
    /// network.
    pub processor: Duration,
}

/// The counters at some moment.
struct Counters {
    traffic: IoStats,
    processor: Duration,
}

/// A host with the partner `acme`, and the costs that have been measured on it.
pub(super) struct Harness {
    /// How many of the limited thing the host is to hold.
    pub size: u32,
    pub repeats: u32,
    pub loopback: Loopback,
    pub admin: ApiClient,
    /// The partner's client.
    pub acme: ApiClient,
    costs: Mutex<Vec<(&'static str, Cost)>>,
}

/// The partner's usual SLA, with one member replaced.
pub(super) fn sla_with(member: &str, value: Value) -> Value {
    let usual = json!({"devices": ["*@acme.example"], "max_nidd_duration": null});
    let sla = joined(fleet::sla(1 << 30, 0), usual);
    joined(sla, json!({ member: value }))
}

/// Turns a reply that is not a success into an error.
pub(super) fn expect_success(reply: Result<Reply>) -> Result<Reply> {
    Ok(reply?.success()?)
}

/// Does `work` for each number below `count`, several at a time.
pub(super) async fn for_each_concurrently<F: Future<Output = Result<()>>>(
    count: u32,
    work: impl Fn(u32) -> F,
) -> Result<()> {
    stream::iter(0..count).map(work).buffer_unordered(CONCURRENCY).try_collect().await
}

impl Harness {
    pub(super) async fn start(size: u32, options: &Options) -> Result<Self> {
        let clock = Clock::manual("2030-01-01T00:00:00Z".parse()?);
        let capacity = usize::try_from(size)?;
        let loopback = Loopback::start(LoopbackOptions::default(), clock, |config| {
            config.policy.compiler = Some(options.program.clone());
            config.policy.cache_dir = Some(options.cache.clone());
            // A busy machine must not look like a slow peer.
            config.diameter.timeout = Duration::from_mins(1);
            config.pfdf.timeout = Duration::from_mins(1);
            let nidd = &mut config.nidd;
            for limit in [
                &mut nidd.max_buffered_packets,
                &mut nidd.max_configurations,
                &mut nidd.max_group_members,
                &mut nidd.retries.max_queued,
            ] {
                *limit = capacity.max(*limit);
            }
        })
        .await?;

        let admin = loopback.home.admin()?;
        let secret = hex::encode(rand::random::<[u8; 16]>());
        let partner = json!({"secret": secret, "sla": sla_with("priority", json!(0))});
        expect_success(admin.put(PARTNER, &partner).await)?;
        let acme = loopback.home.t8()?.log_in("acme", &secret).await?;
        Ok(Self { size, repeats: options.repeats, loopback, admin, acme, costs: Mutex::default() })
    }

    /// Waits for what the host does after answering, and reads the counters.
    async fn counters(&self) -> Result<Counters> {
        let host = &self.loopback.home.host;
        host.wait_until_idle().await?;
        Ok(Counters {
            traffic: host.store().io_stats(),
            processor: ProcessTime::try_now()?.as_duration(),
        })
    }

    async fn record(&self, operation: &'static str, units: u32, before: Counters) -> Result<()> {
        let after = self.counters().await?;
        let units = units.max(1);
        let cost = Cost {
            written: (after.traffic.written - before.traffic.written) / u64::from(units),
            read: (after.traffic.read - before.traffic.read) / u64::from(units),
            processor: after.processor.saturating_sub(before.processor) / units,
        };
        self.costs.lock().push((operation, cost));
        Ok(())
    }

    /// Measures `work`, and divides its cost by `units`.
    pub(super) async fn measure_once<T>(
        &self,
        operation: &'static str,
        units: u32,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let before = self.counters().await?;
        let value = work.await.context(operation)?;
        self.record(operation, units, before).await?;
        Ok(value)
    }

    /// Measures work that can be repeated, after one round to warm up. `work` is given the round's
    /// number. Work of many units is repeated less often.
    pub(super) async fn measure_repeated<T>(
        &self,
        operation: &'static str,
        units: u32,
        work: impl AsyncFn(u32) -> Result<T>,
    ) -> Result<()> {
        let rounds = self.repeats.min((self.repeats.saturating_mul(100) / units.max(1)).max(2));
        work(0).await.context(operation)?;
        let all = async {
            for round in 1..=rounds {
                work(round).await?;
            }
            Ok(())
        };
        self.measure_once(operation, units.saturating_mul(rounds), all).await
    }

    /// Measures stopping the host and starting another on its data.
    pub(super) async fn restart(mut self, operation: &'static str, units: u32) -> Result<Self> {
        // The new host's store counts from zero.
        let before = Counters { traffic: IoStats::default(), ..self.counters().await? };
        self.loopback = self.loopback.restart().await?;
        self.record(operation, units, before).await?;
        Ok(self)
    }

    pub(super) async fn finish(self) -> Vec<(&'static str, Cost)> {
        self.loopback.shut_down().await;
        self.costs.into_inner()
    }

    /// Raises the limits of `standard`, whose default fuel does not read the largest SLA.
    pub(super) async fn allow_large_slas(&self) -> Result<()> {
        let policy = json!({"module": "standard", "limits": {"fuel": 1_000_000_000, "time": "5s"}});
        expect_success(self.admin.put("/admin/v1/policies/standard", &policy).await).map(drop)
    }

    pub(super) async fn save_sla(&self, sla: Value) -> Result<()> {
        expect_success(self.admin.put(PARTNER, &json!({"sla": sla})).await).map(drop)
    }

    pub(super) async fn order(&self, device: &str, order: Order) -> Result<()> {
        Ok(self.loopback.peers.network.order(&device.parse()?, order).await?)
    }

    /// Makes a NIDD configuration for `name`, which is the value of the body's `member`.
    pub(super) async fn configure_as(&self, member: &str, name: &str) -> Result<Configured> {
        let body = json!({ member: name, "notificationDestination": self.loopback.inbox() });
        let created =
            expect_success(self.acme.post("/3gpp-nidd/v1/acme/configurations", &body).await)?;
        Ok(Configured {
            client: self.acme.clone(),
            link: created.text("/self").to_owned(),
            packet: json!({ member: name, "data": BASE64_STANDARD.encode(PACKET) }),
        })
    }

    pub(super) async fn configure(&self, device: &str) -> Result<Configured> {
        self.configure_as("externalId", device).await
    }

    /// Configures [`DEVICE`], and connects it.
    pub(super) async fn configure_and_attach(&self) -> Result<Configured> {
        let configured = self.configure(DEVICE).await?;
        self.order(DEVICE, Order::attach(None)).await?;
        Ok(configured)
    }
}

/// A NIDD configuration, from its partner's side.
pub(super) struct Configured {
    client: ApiClient,
    link: String,
    packet: Value,
}

impl Configured {
    /// Sends a downlink, which may be buffered.
    pub(super) async fn send(&self) -> Result<Reply> {
        let deliveries = format!("{}/downlink-data-deliveries", self.link);
        expect_success(self.client.post(&deliveries, &self.packet).await)
    }

    /// Sends a downlink that must be delivered at once.
    pub(super) async fn deliver(&self) -> Result<()> {
        let reply = self.send().await?;
        ensure!(reply.status == StatusCode::OK, "the downlink was not delivered: {}", reply.body);
        Ok(())
    }

    pub(super) async fn delete(&self) -> Result<Reply> {
        expect_success(self.client.delete(&self.link).await)
    }
}
