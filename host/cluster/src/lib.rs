//! The hosts that share a store: who is there, and how one asks something of another.
//!
//! There is no leader, and nothing that must hold rests on this crate: that is all in the store. A
//! letter that is lost is sent again, and is acted on at most once. A host with a store of its own is
//! a cluster in which there are no others.

mod exchange;
mod letter;
mod post;
mod presence;
mod turn;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, Stream, StreamExt};
use parking_lot::{Mutex, RwLock};
use scef_core::identity::NodeName;
use scef_engine::Clock;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use self::exchange::Exchanges;
use self::letter::Body;
pub use self::post::{Membership, common_clock};
use self::presence::Presence;
pub use self::turn::ClusterLock;

/// How often a host says that it is there.
const BEAT: Duration = Duration::from_millis(500);
/// A host that reads a letter later than this has stood still, and must not act on it.
const FRESH_FOR: Duration = Duration::from_secs(2);

/// Something that one host can ask of another. Hosts of two releases run side by side during an
/// upgrade, so change one only by adding fields with defaults.
pub trait Message: Serialize + DeserializeOwned + Send + 'static {
    const NAME: &'static str;
    type Reply: Serialize + DeserializeOwned + Send + 'static;
}

/// One run of one host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct HostId(u64);

/// No reply came. The other host may have acted all the same.
#[derive(Debug, thiserror::Error)]
#[error("another host of the cluster did not answer")]
pub struct NoReply;

type Service = Arc<dyn Fn(&[u8]) -> Option<BoxFuture<'static, Option<Bytes>>> + Send + Sync>;

/// Cheap to clone.
#[derive(Clone)]
pub struct Cluster(Arc<Shared>);

struct Shared {
    me: HostId,
    clock: Clock,
    presence: RwLock<Presence>,
    services: RwLock<HashMap<&'static str, Service>>,
    awaited: Mutex<HashMap<u64, oneshot::Sender<Bytes>>>,
    /// The numbers of the others' requests that have yet to be answered.
    owed: Mutex<HashSet<u64>>,
    exchanges: Mutex<Exchanges>,
    /// Wakes the task that sends what `exchanges` has.
    to_send: Notify,
    /// From when it joins until it leaves.
    is_member: AtomicBool,
}

fn encode(value: &impl Serialize) -> Option<Vec<u8>> {
    rmp_serde::to_vec_named(value)
        .inspect_err(|error| tracing::error!(%error, "cannot write a letter"))
        .ok()
}

impl Cluster {
    /// Alone, until it [joins](Self::join).
    pub fn new(clock: Clock) -> Self {
        let me = HostId(rand::random_range(1..u64::MAX >> 1));
        Self(Arc::new(Shared {
            me,
            clock,
            presence: RwLock::default(),
            services: RwLock::default(),
            awaited: Mutex::default(),
            owed: Mutex::default(),
            exchanges: Mutex::new(Exchanges::new(me)),
            to_send: Notify::new(),
            is_member: AtomicBool::new(false),
        }))
    }

    pub fn me(&self) -> HostId {
        self.0.me
    }

    /// Each with its links.
    pub fn others(&self) -> Vec<(HostId, Vec<NodeName>)> {
        self.0.presence.read().others().map(|(member, links)| (member, links.clone())).collect()
    }

    pub fn is_present(&self, member: HostId) -> bool {
        member == self.me() || self.0.presence.read().has(member)
    }

    /// Surer than [`Cluster::is_present`]: a newcomer first gives that host time to be heard.
    pub async fn is_gone(&self, member: HostId) -> bool {
        for _ in 0..50 {
            if self.is_present(member) {
                break;
            }
            if self.0.presence.read().is_complete() || !self.is_member() {
                return true;
            }
            tokio::time::sleep(BEAT / 5).await;
        }
        false
    }

    fn is_member(&self) -> bool {
        self.0.is_member.load(Ordering::SeqCst)
    }

    /// `serve` is called in the order in which one host's messages were sent.
    pub fn register_handler<M: Message, F>(&self, serve: impl Fn(M) -> F + Send + Sync + 'static)
    where
        F: Future<Output = M::Reply> + Send + 'static,
    {
        let service = move |content: &[u8]| {
            let reply = serve(rmp_serde::from_slice(content).ok()?);
            Some(reply.map(|reply| encode(&reply).map(Bytes::from)).boxed())
        };
        self.0.services.write().insert(M::NAME, Arc::new(service));
    }

    /// A host that is cut off or stands still gets it when it is back, up to a minute late.
    pub fn broadcast<M: Message>(&self, message: &M) {
        let members = self.0.exchanges.lock().members();
        if !members.is_empty()
            && let Some(body) = request(None, message)
        {
            for member in members {
                self.send(member, body.clone());
            }
        }
    }

    /// Gives up after `patience`, or as soon as the host is gone or is known not to be answering.
    pub fn ask<M: Message>(
        &self,
        member: HostId,
        message: &M,
        patience: Duration,
    ) -> impl Future<Output = Result<M::Reply, NoReply>> + use<M> {
        struct Awaiting(Cluster, u64);
        impl Drop for Awaiting {
            fn drop(&mut self) {
                self.0.0.awaited.lock().remove(&self.1);
            }
        }

        let (awaiting, (sender, mut reply)) =
            (Awaiting(self.clone(), rand::random()), oneshot::channel());
        self.0.awaited.lock().insert(awaiting.1, sender);
        let deadline = Instant::now() + patience;
        let sent = request(Some(awaiting.1), message)
            .is_some_and(|body| self.send_within(member, body, patience));
        async move {
            let awaiting = awaiting;
            while sent && Instant::now() < deadline && awaiting.0.is_present(member) {
                if let Ok(content) =
                    tokio::time::timeout_at(deadline.min(Instant::now() + BEAT), &mut reply).await
                {
                    return rmp_serde::from_slice(&content.map_err(|_| NoReply)?)
                        .map_err(|_| NoReply);
                }
                awaiting.0.send(member, Body::Reminder(awaiting.1));
            }
            Err(NoReply)
        }
    }

    /// The replies, as they come.
    pub fn ask_others<M: Message>(
        &self,
        message: &M,
        patience: Duration,
    ) -> impl Stream<Item = M::Reply> + use<M> {
        let asked: FuturesUnordered<_> =
            self.others().into_iter().map(|(it, _)| self.ask(it, message, patience)).collect();
        asked.filter_map(|reply| std::future::ready(reply.ok()))
    }

    fn send(&self, to: HostId, body: Body) {
        self.send_within(to, body, Duration::ZERO);
    }

    /// Returns whether it was queued. `patience` is how long its reply is waited for.
    fn send_within(&self, to: HostId, body: Body, patience: Duration) -> bool {
        let now = self.0.clock.now();
        self.is_member() && self.update(|exchanges| exchanges.post(to, body, now, now + patience))
    }

    /// Changes the exchanges, and has whatever comes of it sent.
    fn update<T>(&self, change: impl FnOnce(&mut Exchanges) -> T) -> T {
        let value = change(&mut self.0.exchanges.lock());
        self.0.to_send.notify_one();
        value
    }
}

fn request<M: Message>(number: Option<u64>, message: &M) -> Option<Body> {
    Some(Body::Request { number, name: M::NAME.into(), content: encode(message)?.into() })
}
