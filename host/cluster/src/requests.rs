//! Typed messages: sending them, waiting for their replies, and handling those of other hosts.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, Stream, StreamExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use crate::envelope::{Body, RequestId, encode};
use crate::{Cluster, HEARTBEAT_INTERVAL, HostId};

/// A request that one host can send to another.
///
/// Hosts of two releases run side by side during an upgrade, so change a message only by adding
/// fields that have defaults.
pub trait Message: Serialize + DeserializeOwned + Send + 'static {
    /// The name by which the receiving host finds its handler. It must never change.
    const NAME: &'static str;
    /// What the handler sends back.
    type Reply: Serialize + DeserializeOwned + Send + 'static;
}

/// No reply came. The other host may have handled the request all the same.
#[derive(Debug, thiserror::Error)]
#[error("another host of the cluster did not answer")]
pub struct NoReply;

impl Cluster {
    /// Has `handler` answer the other hosts' messages of type `M`. It is called in the order in
    /// which each host sent them.
    pub fn register_handler<M: Message, F>(&self, handler: impl Fn(M) -> F + Send + Sync + 'static)
    where
        F: Future<Output = M::Reply> + Send + 'static,
    {
        let handle_encoded = move |content: &[u8]| {
            let message = rmp_serde::from_slice(content).ok()?;
            let reply = handler(message).map(|reply| encode(&reply).map(Bytes::from));
            Some(reply.boxed())
        };
        self.shared.handlers.write().insert(M::NAME, Arc::new(handle_encoded));
    }

    /// Sends `message` to every other host, and wants no reply. A host that is cut off or stalled
    /// gets it when it is back, up to a minute late.
    pub fn broadcast<M: Message>(&self, message: &M) {
        let hosts = self.shared.streams.lock().hosts();
        if hosts.is_empty() {
            return;
        }
        let Some(body) = request_body(None, message) else { return };
        for host in hosts {
            self.send(host, body.clone());
        }
    }

    /// Sends `message` to `host` at once, and returns the future of its reply. That fails after
    /// `timeout`, or as soon as the host is gone or says that no reply will come.
    pub fn ask<M: Message>(
        &self,
        host: HostId,
        message: &M,
        timeout: Duration,
    ) -> impl Future<Output = Result<M::Reply, NoReply>> + use<M> {
        let mut request = PendingRequest::new(self, host, timeout);
        let is_sent = request_body(Some(request.id), message)
            .is_some_and(|body| self.send_with_timeout(host, body, timeout));
        async move {
            if !is_sent {
                return Err(NoReply);
            }
            let content = request.reply().await?;
            rmp_serde::from_slice(&content).map_err(|_| NoReply)
        }
    }

    /// Asks every other host that is present, and yields the replies as they come. A host that
    /// does not reply within `timeout` is left out.
    pub fn ask_others<M: Message>(
        &self,
        message: &M,
        timeout: Duration,
    ) -> impl Stream<Item = M::Reply> + use<M> {
        let replies = FuturesUnordered::new();
        for (host, _) in self.others() {
            replies.push(self.ask(host, message, timeout));
        }
        replies.filter_map(|reply| ready(reply.ok()))
    }
}

fn request_body<M: Message>(id: Option<RequestId>, message: &M) -> Option<Body> {
    let content = encode(message)?;
    Some(Body::Request { id, name: M::NAME.into(), content: content.into() })
}

/// A request's entry in `outgoing_requests`, which is removed when this is dropped.
struct PendingRequest {
    cluster: Cluster,
    host: HostId,
    id: RequestId,
    deadline: Instant,
    reply: oneshot::Receiver<Bytes>,
}

impl PendingRequest {
    fn new(cluster: &Cluster, host: HostId, timeout: Duration) -> Self {
        let id = rand::random();
        let (sender, reply) = oneshot::channel();
        cluster.shared.outgoing_requests.lock().insert(id, sender);
        Self { cluster: cluster.clone(), host, id, deadline: Instant::now() + timeout, reply }
    }

    /// Waits for the encoded reply. While it is overdue, the other host is asked whether one will come.
    async fn reply(&mut self) -> Result<Bytes, NoReply> {
        while Instant::now() < self.deadline && self.cluster.is_present(self.host) {
            let remind_at = self.deadline.min(Instant::now() + HEARTBEAT_INTERVAL);
            if let Ok(reply) = timeout_at(remind_at, &mut self.reply).await {
                return reply.map_err(|_| NoReply);
            }
            self.cluster.send(self.host, Body::Reminder(self.id));
        }
        Err(NoReply)
    }
}

impl Drop for PendingRequest {
    fn drop(&mut self) {
        self.cluster.shared.outgoing_requests.lock().remove(&self.id);
    }
}
