//! A running host with one partner, `acme`, and the verbs that the stories use.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_admin::client::{ApiClient, Reply};
use scef_core::time::{Timestamp, parse_duration};
use scef_engine::Clock;
use scef_server::config::Config;
use scef_sim::{Device, Order, OrderError, Received};
use scef_tools::loopback::{Loopback, LoopbackOptions};
use serde_json::{Value, json};

pub const DEVICE: &str = "m1@acme.example";
pub const CONFIGURATIONS: &str = "/3gpp-nidd/v1/acme/configurations";
pub const ATTACH: Order = Order::attach(None);
pub const SLEEP: Order = Order::SLEEP;

pub struct World {
    pub stage: Loopback,
    pub admin: ApiClient,
    pub acme: ApiClient,
    heard: AtomicUsize,
}

/// `base`, with the members of `more` laid over it.
pub fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

pub fn sla(more: Value) -> Value {
    merged(
        json!({"apis": ["nidd", "pfd", "cp"], "devices": ["*@acme.example", "4477009000*"]}),
        more,
    )
}

pub fn base64(data: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(data)
}

pub fn send(data: &str) -> Order {
    Order::send(data)
}

/// Fails the test, where it would otherwise hang. Nothing that passes depends on the time limit.
pub async fn eventually<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), work).await.expect("it never happened")
}

pub trait Expect {
    /// Checks the status, and gives the reply.
    fn is(self, status: u16) -> Reply;

    /// Checks the status and the cause.
    fn fails(self, status: u16, cause: &str) -> Reply;

    /// Checks the status, and the parameter that the error points at.
    #[track_caller]
    fn blames(self, status: u16, param: &str) -> Reply
    where
        Self: Sized,
    {
        let reply = self.is(status);
        assert_eq!(reply.body["invalidParams"][0]["param"], param, "{}", reply.body);
        reply
    }
}

impl Expect for anyhow::Result<Reply> {
    #[track_caller]
    fn is(self, status: u16) -> Reply {
        let reply = self.unwrap();
        assert_eq!(reply.status.as_u16(), status, "{}", reply.body);
        reply
    }

    #[track_caller]
    fn fails(self, status: u16, cause: &str) -> Reply {
        let reply = self.is(status);
        assert_eq!(
            reply.body.get("problemDetail").unwrap_or(&reply.body)["cause"],
            cause,
            "{}",
            reply.body
        );
        reply
    }
}

/// A NIDD configuration, from its partner's side.
#[derive(Clone)]
pub struct Configured {
    pub client: ApiClient,
    pub device: String,
    pub link: String,
    pub deliveries: String,
}

impl Configured {
    pub fn new(client: &ApiClient, device: &str, created: &Reply) -> Self {
        let link = created.text("/self").to_owned();
        Self {
            client: client.clone(),
            device: device.into(),
            deliveries: format!("{link}/downlink-data-deliveries"),
            link,
        }
    }

    pub fn transfer(&self, data: &str, more: Value) -> Value {
        merged(merged(naming(&self.device), json!({"data": base64(data)})), more)
    }

    pub async fn send_with(&self, data: &str, more: Value) -> anyhow::Result<Reply> {
        self.client.post(&self.deliveries, &self.transfer(data, more)).await
    }

    pub async fn send(&self, data: &str) -> anyhow::Result<Reply> {
        self.send_with(data, json!({})).await
    }
}

pub fn naming(device: &str) -> Value {
    if device.starts_with("fleet") {
        json!({"externalGroupId": device})
    } else if device.contains('@') {
        json!({"externalId": device})
    } else {
        json!({"msisdn": device})
    }
}

impl World {
    pub async fn new() -> Self {
        Self::with(json!({}), |_| {}).await
    }

    pub async fn with_sla(more: Value) -> Self {
        Self::with(more, |_| {}).await
    }

    /// `more` is laid over the simplest SLA.
    pub async fn with(more: Value, adjust: impl Fn(&mut Config)) -> Self {
        Self::laid_out(LoopbackOptions::default(), more, adjust).await
    }

    pub async fn laid_out(
        layout: LoopbackOptions,
        more: Value,
        adjust: impl Fn(&mut Config),
    ) -> Self {
        // `RUST_LOG=debug cargo test` shows the log of a test that fails.
        let filter = tracing_subscriber::EnvFilter::from_default_env();
        let _ = tracing_subscriber::fmt().with_env_filter(filter).with_test_writer().try_init();
        let clock = Clock::manual("2030-01-01T00:00:00Z".parse().unwrap());
        let stage = Loopback::start(layout, clock, |config| {
            config.t8.token_lifetime = Duration::from_hours(365 * 24);
            // A busy test machine must not look like a slow peer.
            config.diameter.timeout = Duration::from_secs(30);
            config.policy.compiler = Some(env!("CARGO_BIN_EXE_scef").into());
            config.policy.cache_dir =
                Some(concat!(env!("CARGO_TARGET_TMPDIR"), "/compiled").into());
            adjust(config);
        });
        let stage = eventually(stage).await.unwrap();
        let (admin, acme) = (stage.home.admin().unwrap(), stage.home.t8().unwrap());
        let mut world = Self { stage, admin, acme, heard: AtomicUsize::new(0) };
        world.acme = world.add_partner("acme", more).await;
        world
    }

    pub async fn restart(mut self) -> Self {
        self.stage = eventually(self.stage.restart()).await.unwrap();
        self
    }

    pub async fn add_partner(&self, id: &str, more: Value) -> ApiClient {
        self.admin
            .put(
                &format!("/admin/v1/partners/{id}"),
                &json!({"secret": "s3cret", "sla": sla(more)}),
            )
            .await
            .is(201);
        self.stage.home.t8().unwrap().log_in(id, "s3cret").await.unwrap()
    }

    pub async fn set_sla(&self, more: Value) -> anyhow::Result<Reply> {
        self.admin.put("/admin/v1/partners/acme", &json!({"sla": sla(more)})).await
    }

    pub async fn put_policy(&self, name: &str, body: Value) -> anyhow::Result<Reply> {
        self.admin.put(&format!("/admin/v1/policies/{name}"), &body).await
    }

    pub async fn bar(&self, partners: &[&str]) {
        let body = json!({"module": "barring", "settings": {"partners": partners}});
        self.put_policy("barring", body).await.unwrap().success().unwrap();
    }

    pub fn configuration(&self, device: &str, more: Value) -> Value {
        merged(merged(naming(device), json!({"notificationDestination": self.stage.inbox()})), more)
    }

    pub async fn try_configure(&self, device: &str, more: Value) -> anyhow::Result<Reply> {
        self.acme.post(CONFIGURATIONS, &self.configuration(device, more)).await
    }

    pub async fn configure(&self, device: &str) -> Configured {
        Configured::new(&self.acme, device, &self.try_configure(device, json!({})).await.is(201))
    }

    pub async fn attached(&self, device: &str) -> Configured {
        let configured = self.configure(device).await;
        self.order_for(device, ATTACH).await.unwrap();
        configured
    }

    pub async fn order_for(&self, device: &str, order: Order) -> Result<(), OrderError> {
        eventually(self.stage.peers.network.order(&device.parse().unwrap(), order)).await
    }

    pub async fn order(&self, order: Order) {
        self.order_for(DEVICE, order).await.unwrap();
    }

    pub fn device(&self, name: &str) -> Device {
        self.stage.peers.network.device(&name.parse().unwrap()).unwrap()
    }

    /// What a device has received, once the host has nothing left to do.
    pub async fn received_by(&self, device: &str) -> Vec<String> {
        self.settle().await;
        self.device(device)
            .received
            .iter()
            .map(|data| String::from_utf8_lossy(data).into())
            .collect()
    }

    pub async fn received(&self) -> Vec<String> {
        self.received_by(DEVICE).await
    }

    pub async fn until(&self, wanted: impl Fn(&Device) -> bool) {
        eventually(self.stage.peers.network.until(&DEVICE.parse().unwrap(), wanted)).await;
    }

    /// The next attempt at a notification that the application server sees.
    pub async fn attempt(&self) -> Received {
        eventually(self.stage.application.nth(self.heard.fetch_add(1, Ordering::Relaxed)))
            .await
            .unwrap()
    }

    pub async fn notification(&self) -> Value {
        self.attempt().await.body
    }

    pub async fn assert_quiet(&self) {
        self.settle().await;
        let attempts = self.stage.application.received();
        assert_eq!(attempts.len(), self.heard.load(Ordering::Relaxed), "{attempts:#?}");
    }

    pub async fn settle(&self) {
        // Each host's work can make more for the other.
        for site in self.stage.sites().chain(self.stage.sites()).chain([&self.stage.home]) {
            eventually(site.host.engine.settle()).await.unwrap();
        }
    }

    /// Lets the host finish what it is doing, moves the clock, and lets it finish again.
    pub async fn pass(&self, time: &str) {
        self.settle().await;
        self.stage.clock.advance(parse_duration(time).unwrap());
        self.settle().await;
    }

    /// The time, as T8 writes it, after `length`.
    pub fn after(&self, length: &str) -> String {
        let time: Timestamp = self.stage.clock.now() + parse_duration(length).unwrap();
        time.to_string()
    }
}
