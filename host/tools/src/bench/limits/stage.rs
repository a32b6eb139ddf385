//! A host and its simulated surroundings in this process, and the measuring of work on them.
//!
//! The clock stands still unless a measurement moves it, so no timer adds to a cost.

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

use super::Options;
use crate::bench::fleet::{self, PACKET};
use crate::loopback::{Loopback, LoopbackOptions};

pub(super) const PARTNER: &str = "/admin/v1/partners/acme";
pub(super) const DEVICE: &str = "meter@acme.example";

/// Requests that are open at once while a host is being filled.
const AT_ONCE: usize = 32;

/// Of one unit of work.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// Bytes that were given to the store.
    pub written: u64,
    /// Bytes that came from the store.
    pub read: u64,
    /// Of the whole process, and so of the client and the simulated network too.
    pub processor: Duration,
}

/// The counters at some moment.
struct Reading {
    traffic: IoStats,
    processor: Duration,
}

pub(super) struct Stage {
    /// How many there are to be of what is measured.
    pub size: u32,
    pub repeats: u32,
    pub world: Loopback,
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

/// The reply, if it is a success.
pub(super) fn ok(reply: Result<Reply>) -> Result<Reply> {
    Ok(reply?.success()?)
}

/// Does `work` for each number below `count`, several at a time.
pub(super) async fn fill<F: Future<Output = Result<()>>>(
    count: u32,
    work: impl Fn(u32) -> F,
) -> Result<()> {
    stream::iter(0..count).map(work).buffer_unordered(AT_ONCE).try_collect().await
}

impl Stage {
    pub(super) async fn start(size: u32, options: &Options) -> Result<Self> {
        let clock = Clock::manual("2030-01-01T00:00:00Z".parse()?);
        let room = usize::try_from(size)?;
        let world = Loopback::start(LoopbackOptions::default(), clock, |config| {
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
                *limit = room.max(*limit);
            }
        })
        .await?;
        let admin = world.home.admin()?;
        let secret = hex::encode(rand::random::<[u8; 16]>());
        let partner = json!({"secret": secret, "sla": sla_with("priority", json!(0))});
        ok(admin.put(PARTNER, &partner).await)?;
        let acme = world.home.t8()?.log_in("acme", &secret).await?;
        Ok(Self { size, repeats: options.repeats, world, admin, acme, costs: Mutex::default() })
    }

    /// Waits for what the host does after answering, and reads the counters.
    async fn read(&self) -> Result<Reading> {
        let host = &self.world.home.host;
        host.wait_until_idle().await?;
        Ok(Reading {
            traffic: host.store().io_stats(),
            processor: ProcessTime::try_now()?.as_duration(),
        })
    }

    async fn record(&self, operation: &'static str, units: u32, before: Reading) -> Result<()> {
        let after = self.read().await?;
        let units = units.max(1);
        let cost = Cost {
            written: (after.traffic.written - before.traffic.written) / u64::from(units),
            read: (after.traffic.read - before.traffic.read) / u64::from(units),
            processor: after.processor.saturating_sub(before.processor) / units,
        };
        self.costs.lock().push((operation, cost));
        Ok(())
    }

    /// Measures `work`, which has so many `units` in it.
    pub(super) async fn once<T>(
        &self,
        operation: &'static str,
        units: u32,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let before = self.read().await?;
        let value = work.await.context(operation)?;
        self.record(operation, units, before).await?;
        Ok(value)
    }

    /// Measures work that can be done again and again, after one round to warm up. It is given the
    /// round's number. Work of many units is repeated less often.
    pub(super) async fn repeat<T>(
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
        self.once(operation, units.saturating_mul(rounds), all).await
    }

    /// Measures stopping the host and starting another on its data.
    pub(super) async fn restart(mut self, operation: &'static str, units: u32) -> Result<Self> {
        // The new host's store counts from zero.
        let before = Reading { traffic: IoStats::default(), ..self.read().await? };
        self.world = self.world.restart().await?;
        self.record(operation, units, before).await?;
        Ok(self)
    }

    pub(super) async fn finish(self) -> Vec<(&'static str, Cost)> {
        self.world.shut_down().await;
        self.costs.into_inner()
    }

    /// Raises the limits of `standard`, whose default fuel does not read the largest SLA.
    pub(super) async fn allow_large_slas(&self) -> Result<()> {
        let policy = json!({"module": "standard", "limits": {"fuel": 1_000_000_000, "time": "5s"}});
        ok(self.admin.put("/admin/v1/policies/standard", &policy).await).map(drop)
    }

    pub(super) async fn save_sla(&self, sla: Value) -> Result<()> {
        ok(self.admin.put(PARTNER, &json!({"sla": sla})).await).map(drop)
    }

    pub(super) async fn order(&self, device: &str, order: Order) -> Result<()> {
        Ok(self.world.peers.network.order(&device.parse()?, order).await?)
    }

    /// Makes a NIDD configuration for `name`, which is the value of the body's `member`.
    pub(super) async fn configure_as(&self, member: &str, name: &str) -> Result<Configured> {
        let body = json!({ member: name, "notificationDestination": self.world.inbox() });
        let created = ok(self.acme.post("/3gpp-nidd/v1/acme/configurations", &body).await)?;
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
    pub(super) async fn attached(&self) -> Result<Configured> {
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
        ok(self.client.post(&deliveries, &self.packet).await)
    }

    /// Sends a downlink that must be delivered at once.
    pub(super) async fn deliver(&self) -> Result<()> {
        let reply = self.send().await?;
        ensure!(reply.status == StatusCode::OK, "the downlink was not delivered: {}", reply.body);
        Ok(())
    }

    pub(super) async fn delete(&self) -> Result<Reply> {
        ok(self.client.delete(&self.link).await)
    }
}
