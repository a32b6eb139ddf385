//! The hosts that share a store: who is there, and how one asks something of another.
//!
//! There is no leader, and nothing that must hold rests on this crate: that is all in the store. A
//! letter may be lost, and then somebody waits for a deadline. A host with a store of its own is a
//! cluster in which there are no others.

mod post;
mod presence;
mod turn;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, Stream, StreamExt};
use parking_lot::{Mutex, RwLock};
use scef_core::identity::NodeName;
use scef_core::time::Timestamp;
use scef_engine::Clock;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

pub use self::post::{Membership, common_clock};
use self::presence::Presence;
pub use self::turn::Turn;

/// How often a host says that it is there.
const BEAT: Duration = Duration::from_millis(500);
/// A host that reads a letter later than this has stood still, and must not act on it.
const FRESH_FOR: Duration = Duration::from_secs(2);
/// Letters that may wait to be sent.
const OUTBOX: usize = 8192;

/// Something that one host can ask of another. Hosts of two releases run side by side during an
/// upgrade, so change one only by adding fields with defaults.
pub trait Message: Serialize + DeserializeOwned + Send + 'static {
    const NAME: &'static str;
    type Reply: Serialize + DeserializeOwned + Send + 'static;
}

/// One run of one host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Member(u64);

/// No reply came. The other host may have acted all the same.
#[derive(Debug, thiserror::Error)]
#[error("another host of the cluster did not answer")]
pub struct Silence;

#[derive(Serialize, Deserialize)]
struct Letter {
    from: Member,
    sent_at: Timestamp,
    body: Body,
}

#[derive(Serialize, Deserialize)]
enum Body {
    /// With the Diameter peers that it has connections to. All answer a newcomer's at once.
    Beat {
        links: Vec<NodeName>,
        newcomer: bool,
    },
    Leaving,
    /// Without a number, no reply is wanted.
    Request {
        number: Option<u64>,
        name: String,
        content: Bytes,
    },
    Reply {
        number: u64,
        content: Bytes,
    },
    /// A reply is slow to come. If the request or the reply was lost, the answer is `Lost`.
    Reminder(u64),
    Lost(u64),
}

type Service = Arc<dyn Fn(&[u8]) -> Option<BoxFuture<'static, Option<Bytes>>> + Send + Sync>;

/// Cheap to clone.
#[derive(Clone)]
pub struct Cluster(Arc<Shared>);

struct Shared {
    me: Member,
    clock: Clock,
    presence: RwLock<Presence>,
    services: RwLock<HashMap<&'static str, Service>>,
    awaited: Mutex<HashMap<u64, oneshot::Sender<Bytes>>>,
    /// The numbers of the others' requests that have yet to be answered.
    owed: Mutex<HashSet<u64>>,
    /// Absent until it joins.
    outbox: RwLock<Option<mpsc::Sender<post::Outgoing>>>,
}

fn encode(value: &impl Serialize) -> Option<Vec<u8>> {
    rmp_serde::to_vec_named(value)
        .inspect_err(|error| tracing::error!(%error, "cannot write a letter"))
        .ok()
}

impl Cluster {
    /// Alone, until it [joins](Self::join).
    pub fn new(clock: Clock) -> Self {
        let (presence, services, awaited, owed, outbox) = Default::default();
        Self(Arc::new(Shared {
            me: Member(rand::random_range(1..u64::MAX >> 1)),
            clock,
            presence,
            services,
            awaited,
            owed,
            outbox,
        }))
    }

    pub fn me(&self) -> Member {
        self.0.me
    }

    /// Each with its links.
    pub fn others(&self) -> Vec<(Member, Vec<NodeName>)> {
        self.0.presence.read().others().map(|(member, links)| (member, links.clone())).collect()
    }

    pub fn is_present(&self, member: Member) -> bool {
        member == self.me() || self.0.presence.read().has(member)
    }

    /// Surer than [`Cluster::is_present`]: a newcomer first gives that host time to be heard.
    pub async fn is_gone(&self, member: Member) -> bool {
        for _ in 0..50 {
            if self.is_present(member) {
                break;
            }
            if self.0.presence.read().is_complete() || self.0.outbox.read().is_none() {
                return true;
            }
            tokio::time::sleep(BEAT / 5).await;
        }
        false
    }

    fn has_others(&self) -> bool {
        self.0.presence.read().others().len() > 0
    }

    /// `serve` is called in the order in which one host's messages were sent.
    pub fn offer<M: Message, F>(&self, serve: impl Fn(M) -> F + Send + Sync + 'static)
    where
        F: Future<Output = M::Reply> + Send + 'static,
    {
        let service = move |content: &[u8]| {
            let reply = serve(rmp_serde::from_slice(content).ok()?);
            Some(reply.map(|reply| encode(&reply).map(Bytes::from)).boxed())
        };
        self.0.services.write().insert(M::NAME, Arc::new(service));
    }

    pub fn tell_others<M: Message>(&self, message: &M) {
        if self.has_others() {
            self.request(None, None, message);
        }
    }

    /// Gives up after `patience`, or as soon as the host is gone or a letter is known to be lost.
    pub fn ask<M: Message>(
        &self,
        member: Member,
        message: &M,
        patience: Duration,
    ) -> impl Future<Output = Result<M::Reply, Silence>> + use<M> {
        struct Awaiting(Cluster, u64);
        impl Drop for Awaiting {
            fn drop(&mut self) {
                self.0.0.awaited.lock().remove(&self.1);
            }
        }

        let (awaiting, (sender, mut reply)) =
            (Awaiting(self.clone(), rand::random()), oneshot::channel());
        self.0.awaited.lock().insert(awaiting.1, sender);
        let (sent, deadline) =
            (self.request(Some(member), Some(awaiting.1), message), Instant::now() + patience);
        async move {
            let awaiting = awaiting;
            while sent && Instant::now() < deadline && awaiting.0.is_present(member) {
                if let Ok(content) =
                    tokio::time::timeout_at(deadline.min(Instant::now() + BEAT), &mut reply).await
                {
                    return rmp_serde::from_slice(&content.map_err(|_| Silence)?)
                        .map_err(|_| Silence);
                }
                awaiting.0.send(Some(member), Body::Reminder(awaiting.1));
            }
            Err(Silence)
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

    fn request<M: Message>(&self, to: Option<Member>, number: Option<u64>, message: &M) -> bool {
        encode(message).is_some_and(|it| {
            self.send(to, Body::Request { number, name: M::NAME.into(), content: it.into() })
        })
    }

    /// Returns whether it was queued.
    fn send(&self, to: Option<Member>, body: Body) -> bool {
        let letter = encode(&Letter { from: self.me(), sent_at: self.0.clock.now(), body });
        let outbox = self.0.outbox.read();
        outbox
            .as_ref()
            .zip(letter)
            .is_some_and(|(outbox, letter)| outbox.try_send((to.map(|it| it.0), letter)).is_ok())
    }
}
