//! The hosts that share a store: which of them are running, and the messages between them.
//!
//! There is no leader, and no guarantee rests on this crate: the store enforces them all. A message
//! that is lost is sent again, and is handled at most once. A host with a store of its own is a
//! cluster of one.
//!
//! Start at [`Cluster`]. `requests` has its calls for sending and handling a [`Message`], and
//! `membership` starts the tasks in `sender` and `receiver`, which carry messages over the store's
//! channel. `streams` keeps them in order and recovers lost ones, and `presence` detects hosts that
//! have gone.

#![warn(missing_docs)]

mod clock;
mod envelope;
mod lock;
mod membership;
mod presence;
mod receiver;
mod requests;
mod sender;
mod streams;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::{Mutex, RwLock};
use scef_core::identity::NodeName;
use scef_engine::Clock;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, oneshot};

pub use self::clock::common_clock;
use self::envelope::{Body, RequestId};
pub use self::lock::ClusterLock;
pub use self::membership::Membership;
use self::presence::Presence;
pub use self::requests::{Message, NoReply};
use self::streams::Streams;

/// How often a host tells the others that it is running.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
/// A host that reads a message later than this has been stalled, and must not act on it.
const STALE_AFTER: Duration = Duration::from_secs(2);
/// The longest wait for anything on the store's channel.
const CHANNEL_TIMEOUT: Duration = Duration::from_secs(3);

/// Identifies one run of one host. A host gets a new id each time that it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct HostId(u64);

/// Takes an encoded request, and returns the future of its encoded reply, or `None` if the request
/// cannot be decoded.
type Handler = Arc<dyn Fn(&[u8]) -> Option<BoxFuture<'static, Option<Bytes>>> + Send + Sync>;

/// This host's handle on the cluster. It is cheap to clone.
#[derive(Clone)]
pub struct Cluster {
    shared: Arc<Shared>,
}

struct Shared {
    me: HostId,
    clock: Clock,
    presence: RwLock<Presence>,
    /// The handler of each kind of message, by [`Message::NAME`].
    handlers: RwLock<HashMap<&'static str, Handler>>,
    /// This host's requests that are waiting for a reply.
    outgoing_requests: Mutex<HashMap<RequestId, oneshot::Sender<Bytes>>>,
    /// The other hosts' requests that this host is still handling.
    incoming_requests: Mutex<HashSet<RequestId>>,
    streams: Mutex<Streams>,
    /// Wakes the task that sends what is queued in `streams`.
    wake_sender: Notify,
    /// True from when this host joins the cluster until it leaves.
    is_member: AtomicBool,
}

impl Cluster {
    /// Makes a cluster in which this host is alone, until it [joins](Self::join) the others.
    pub fn new(clock: Clock) -> Self {
        let me = HostId(rand::random_range(1..u64::MAX >> 1));
        let shared = Shared {
            me,
            clock,
            presence: RwLock::default(),
            handlers: RwLock::default(),
            outgoing_requests: Mutex::default(),
            incoming_requests: Mutex::default(),
            streams: Mutex::new(Streams::new(me)),
            wake_sender: Notify::new(),
            is_member: AtomicBool::new(false),
        };
        Self { shared: Arc::new(shared) }
    }

    /// This host's id.
    pub fn me(&self) -> HostId {
        self.shared.me
    }

    /// The other hosts that are present, each with the Diameter peers that it is connected to.
    pub fn others(&self) -> Vec<(HostId, Vec<NodeName>)> {
        let presence = self.shared.presence.read();
        presence.others().map(|(host, links)| (host, links.to_vec())).collect()
    }

    /// Whether `host` is this host, or one whose heartbeat has been heard lately.
    pub fn is_present(&self, host: HostId) -> bool {
        host == self.me() || self.shared.presence.read().contains(host)
    }

    /// Whether `host` has left or died. This is surer than [`Cluster::is_present`], because a host
    /// that has just joined first waits for long enough to hear all the others.
    pub async fn is_gone(&self, host: HostId) -> bool {
        for _ in 0..50 {
            if self.is_present(host) {
                break;
            }
            let has_heard_all = self.shared.presence.read().is_complete();
            if has_heard_all || !self.is_member() {
                return true;
            }
            tokio::time::sleep(HEARTBEAT_INTERVAL / 5).await;
        }
        false
    }

    fn is_member(&self) -> bool {
        self.shared.is_member.load(Ordering::SeqCst)
    }

    /// Queues a message that needs no reply.
    fn send(&self, to: HostId, body: Body) {
        self.send_with_timeout(to, body, Duration::ZERO);
    }

    /// Queues a message whose reply is awaited for `timeout`, and returns whether it was queued.
    fn send_with_timeout(&self, to: HostId, body: Body, timeout: Duration) -> bool {
        let now = self.shared.clock.now();
        self.is_member()
            && self.update_streams(|streams| streams.enqueue(to, body, now, now + timeout))
    }

    /// Changes the streams, and wakes the sender for any messages that result.
    fn update_streams<T>(&self, change: impl FnOnce(&mut Streams) -> T) -> T {
        let mut streams = self.shared.streams.lock();
        let value = change(&mut streams);
        drop(streams);

        self.shared.wake_sender.notify_one();
        value
    }
}
