//! An engine with one group, on a store in memory that counts what passes through it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use scef_core::format::Format;
use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::{Imsi, PartnerId, UserId};
use scef_core::network::*;
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Request;
use scef_core::nidd::event::Event;
use scef_core::nidd::messages::*;
use scef_core::nidd::network::{NiddHandler, NiddNetwork};
use scef_core::nidd::trigger::Submission;
use scef_core::notification::{Attempt, Callback, Outcome, Secret};
use scef_core::settings::Settings;
use scef_core::time::Timestamp;
use scef_engine::notifications::AnyNotification;
use scef_engine::{
    Caller, Clock, Engine, Notifier, Overload, Parts, RuleSource, Rules, new_request_id,
};
use scef_policy::Decision;
use scef_store::{
    Backend, Commit, CommitError, Key, Memory, Row, Snapshot, Store, StoreError, Table, Version,
};
use scef_t8::Apis;
use tokio::sync::watch;

use crate::networks::nidd_only;
use crate::world::{World, eventually};

const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));

pub fn group_name() -> UserId {
    UserId::Group("fleet@acme.example".parse().unwrap())
}

fn imsi(member: usize) -> Imsi {
    format!("00101{member:010}").parse().unwrap()
}

/// The standard policy, and the simplest SLA.
pub async fn rules() -> Rules {
    let world = World::new().await;
    world.stage.home.host.engine.caller("acme".parse().unwrap(), new_request_id()).unwrap().rules
}

/// What has passed between the engine and the store.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub bytes_written: usize,
    pub bytes_read: usize,
    pub calls: usize,
}

/// Something that happens just before a call to the store that names a key of some table.
type Hook = Box<dyn FnMut(Table) -> Result<(), StoreError> + Send>;

#[derive(Default)]
pub struct CountingStore {
    memory: Memory,
    pub cost: Mutex<Cost>,
    pub before_read: Mutex<Option<Hook>>,
}

impl CountingStore {
    fn row(&self, key: &Key) -> Option<Row> {
        let row = self.memory.peek(key);
        self.cost.lock().bytes_read += row.as_ref().map_or(0, |row| row.body.len());
        row
    }

    /// The format byte of each record in `table`.
    pub async fn formats(&self, table: Table) -> Vec<u8> {
        let rows = self.memory.scan(&Key::new(table), None, usize::MAX).await.unwrap();
        rows.into_iter().map(|(_, row)| row.body[0]).collect()
    }
}

#[async_trait]
impl Backend for CountingStore {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        Ok(self.get_many(std::slice::from_ref(key)).await?.remove(0))
    }

    async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        if let Some(hook) = &mut *self.before_read.lock() {
            hook(keys[0].table().unwrap())?;
        }
        self.cost.lock().calls += 1;
        Ok(keys.iter().map(|key| self.row(key)).collect())
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let rows = self.memory.scan(prefix, after, limit).await?;
        let mut cost = self.cost.lock();
        cost.calls += 1;
        cost.bytes_read += rows.iter().map(|(_, row)| row.body.len()).sum::<usize>();
        Ok(rows)
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.memory.due(limit).await
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        let rows = commit.stage(Version::default(), |key| Ok(self.memory.peek(key)));
        let size = |(key, row): (Key, Option<Row>)| {
            key.as_bytes().len() + row.map_or(0, |row| row.body.len())
        };
        let written: usize = rows.unwrap_or_default().into_iter().map(size).sum();
        self.cost.lock().calls += 1;
        self.cost.lock().bytes_written += written;
        self.memory.commit(commit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        self.memory.snapshot().await
    }

    /// So that opening it does not raise its format.
    fn is_shared(&self) -> bool {
        true
    }
}

/// The HSS, the MME, the partner and its rules.
pub struct Peers {
    size: usize,
    rules: Rules,
    /// While it is false, the MME answers no downlink.
    pub answering: watch::Sender<bool>,
    /// Downlinks that the MME has been sent.
    pub downlinks: watch::Sender<usize>,
    /// The results in each of the group's notifications.
    pub results: Mutex<Vec<Vec<(UserId, DeliveryStatus)>>>,
}

#[async_trait]
impl NiddNetwork for Peers {
    async fn authorize(&self, _: AuthorizationRequest, _: RequestId) -> Answer<Grant> {
        let subscriber = |member| Subscriber {
            imsi: imsi(member),
            msisdn: None,
            external_id: Some(format!("m{member:05}@acme.example").parse().unwrap()),
        };
        let subscribers = (0..self.size).map(subscriber).collect();
        let grantee = Grantee::Group(Members { subscribers, incomplete: false });
        Ok(Grant { grantee, until: None })
    }

    async fn transmit(
        &self,
        _: &Node,
        _: Option<&Node>,
        _: MtData,
        _: RequestId,
    ) -> Answer<Delivered> {
        self.downlinks.send_modify(|count| *count += 1);
        self.answering.subscribe().wait_for(|answering| *answering).await.unwrap();
        Ok(Delivered { acknowledged: true })
    }

    async fn manage_connection(
        &self,
        _: &Node,
        _: ConnectionRequest,
        _: RequestId,
    ) -> Answer<ConnectionAnswer> {
        Ok(ConnectionAnswer::default())
    }

    async fn trigger(&self, _: &Submission, _: RequestId) -> Answer<()> {
        Ok(())
    }
}

#[async_trait]
impl Notifier for Peers {
    async fn notify(&self, _: &Attempt, notification: &AnyNotification, _: &[Secret]) -> Outcome {
        if let Some(Event::GroupDelivery { results, .. }) = notification.event.downcast_ref() {
            self.results.lock().push(results.clone());
        }
        Outcome::Acknowledged
    }
}

impl RuleSource for Peers {
    fn rules(&self, _: &PartnerId) -> Option<Rules> {
        Some(self.rules.clone())
    }

    fn record_decisions(&self, _: Vec<Decision>) {}
}

pub struct Rig {
    pub apis: Apis,
    pub store: Store,
    pub counting: Arc<CountingStore>,
    pub peers: Arc<Peers>,
    pub group: ResourceId,
}

impl Rig {
    /// A group of `size` members, none of them attached, which is configured for two days.
    pub async fn new(rules: &Rules, size: usize, format: Format) -> Self {
        let counting = Arc::<CountingStore>::default();
        if format == Format::One {
            Store::new(counting.clone()).put(Key::format(), &(), None).await.unwrap();
        }
        let store = Store::open(counting.clone()).await.unwrap();
        let peers = Arc::new(Peers {
            size,
            rules: rules.clone(),
            answering: watch::Sender::new(true),
            downlinks: watch::Sender::new(0),
            results: Mutex::default(),
        });
        let clock = Clock::manual("2030-01-01T00:00:00Z".parse().unwrap());
        let duration = Some(clock.now() + Duration::from_hours(48));
        let engine = Engine::new(Parts {
            live: true,
            settings: Settings::default(),
            overload: Overload::default(),
            clock,
            store: store.clone(),
            rule_source: peers.clone(),
            notifier: peers.clone(),
        });
        let apis = Apis::new(engine, nidd_only(peers.clone(), None));
        let mut rig = Self { apis, store, counting, peers, group: ResourceId::new(0) };
        let request = Request { duration, ..Request::new(group_name(), Callback::default()) };
        let created = rig.apis.nidd.configure(&rig.caller(), request).await.unwrap();
        rig.group = created.configuration.id();
        rig.settle().await;
        rig
    }

    pub fn caller(&self) -> Caller {
        self.apis.engine.caller("acme".parse().unwrap(), new_request_id()).unwrap()
    }

    pub async fn settle(&self) {
        eventually(self.apis.engine.settle()).await.unwrap();
    }

    pub async fn pass(&self, time: Duration) {
        self.apis.engine.clock().advance(time);
        self.settle().await;
    }

    /// Connects members one at a time, and lets each take what waits for it.
    pub async fn attach(&self, members: std::ops::Range<usize>) {
        let node = Node {
            host: "mme.example".parse().unwrap(),
            realm: "example".parse().unwrap(),
            via: None,
            keeps: NodeBuffering::Nothing,
        };
        for member in members {
            let action = ConnectionAction::Establish { apn: "iot".parse().unwrap() };
            let request = ConnectionRequest::new(imsi(member), BEARER, action);
            let answer =
                self.apis.nidd.connection_request(node.clone(), request, None, new_request_id());
            answer.await.unwrap();
            self.settle().await;
        }
    }

    /// One byte to the group, which waits up to a minute for each member.
    pub async fn send(&self) {
        self.send_as(&self.caller()).await;
    }

    pub async fn send_as(&self, caller: &Caller) {
        let options =
            Options { maximum_latency: Some(Duration::from_mins(1)), ..Options::default() };
        let downlink = Downlink { data: Bytes::from_static(b"x"), options };
        self.apis.nidd.submit(caller, self.group, group_name(), downlink).await.unwrap();
    }

    /// What has been spent since this was last called, shared among `members`.
    pub fn take_cost(&self, members: usize) -> [f64; 3] {
        let Cost { bytes_written, bytes_read, calls } =
            std::mem::take(&mut *self.counting.cost.lock());
        [bytes_written, bytes_read, calls].map(|total| total as f64 / members as f64)
    }

    /// For each notification so far, whether each member's delivery succeeded.
    pub fn successes(&self) -> Vec<Vec<bool>> {
        let succeeded = |(member, (name, status)): (usize, &(UserId, DeliveryStatus))| {
            assert_eq!(name.as_str(), format!("m{member:05}@acme.example"));
            status.is_success()
        };
        let notifications = self.peers.results.lock();
        notifications
            .iter()
            .map(|results| results.iter().enumerate().map(succeeded).collect())
            .collect()
    }

    /// Nothing of any delivery is left in the store.
    pub async fn assert_clean(&self) {
        for table in [Table::Tally, Table::Payload, Table::Notification] {
            assert_eq!(self.counting.formats(table).await, [0; 0], "{table:?}");
        }
        let counts = Key::count(&Key::new(Table::Tally));
        assert_eq!(self.store.all::<u64>(&counts).await.unwrap(), [0; 0]);
    }
}
