//! The task that reads messages from the store's channel, and acts on them.

use std::sync::Arc;

use scef_store::{Channel, Listener};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::envelope::{Body, Envelope, RequestId};
use crate::streams::Streams;
use crate::{CHANNEL_TIMEOUT, Cluster, HEARTBEAT_INTERVAL, HostId};

/// How many of the other hosts' requests are handled at once. Any more get no reply.
const MAX_CONCURRENT_REQUESTS: usize = 8192;

pub(crate) struct Receiver {
    cluster: Cluster,
    /// Has a permit for each request that may be handled.
    permits: Arc<Semaphore>,
}

impl Receiver {
    pub(crate) fn new(cluster: Cluster) -> Self {
        Self { cluster, permits: Arc::new(Semaphore::new(MAX_CONCURRENT_REQUESTS)) }
    }

    /// Reads from `listener`, and replaces it whenever its connection is lost. It never returns.
    pub(crate) async fn run(self, channel: Channel, mut listener: Listener) {
        loop {
            self.cluster.update_streams(Streams::queue_resync);
            // This host's own heartbeats come back to it, so silence means a dead connection.
            while let Ok(Some(bytes)) = timeout(CHANNEL_TIMEOUT, listener.next()).await {
                match rmp_serde::from_slice(&bytes) {
                    Ok(envelope) => self.receive(envelope),
                    Err(error) => tracing::debug!(%error, "cannot read another host's message"),
                }
            }

            tracing::warn!("lost touch with the other hosts");
            drop(listener);
            listener = self.reconnect(&channel).await;
        }
    }

    async fn reconnect(&self, channel: &Channel) -> Listener {
        loop {
            match channel.listen(self.cluster.me().0).await {
                Ok(listener) => return listener,
                Err(_) => sleep(HEARTBEAT_INTERVAL / 5).await,
            }
        }
    }

    fn receive(&self, envelope: Envelope) {
        let shared = &self.cluster.shared;
        let now = shared.clock.now();
        let from = envelope.from;
        let is_stale = envelope.is_stale(now);

        if from == self.cluster.me() {
            // Only regular heartbeats measure time. The others come as often as connections fail.
            if !is_stale && matches!(envelope.body, Body::Heartbeat { wants_reply: false, .. }) {
                shared.presence.write().record_own_heartbeat();
            }
            return;
        }

        if is_stale && matches!(envelope.body, Body::Heartbeat { .. } | Body::Request { .. }) {
            metrics::counter!("scef_cluster_stale_letters_total").increment(1);
        }
        if !self.cluster.update_streams(|streams| streams.accept(&envelope, now)) {
            return;
        }

        match envelope.body {
            Body::Reply { id, content } => {
                let mut requests = shared.outgoing_requests.lock();
                if let Some(caller) = requests.remove(&id) {
                    drop(caller.send(content));
                }
            }
            Body::Lost(id) => {
                shared.outgoing_requests.lock().remove(&id);
            }
            Body::Reminder(id) => {
                let is_in_progress = shared.incoming_requests.lock().contains(&id);
                if !is_in_progress {
                    self.cluster.send(from, Body::Lost(id));
                }
            }
            Body::Leaving => shared.presence.write().remove(from),
            Body::Resend(_) | Body::Withdrawn => {}
            Body::Heartbeat { .. } | Body::Request { .. } if is_stale => {}
            Body::Heartbeat { links, .. } => shared.presence.write().record_heartbeat(from, links),
            Body::Request { id, name, content } => self.handle_request(from, id, &name, &content),
        }
    }

    /// Calls the handler at once, which keeps requests in order, and awaits its reply on a new task.
    fn handle_request(&self, from: HostId, id: Option<RequestId>, name: &str, content: &[u8]) {
        let handler = self.cluster.shared.handlers.read().get(name).cloned();
        let Ok(permit) = self.permits.clone().try_acquire_owned() else { return };
        let Some(reply) = handler.and_then(|handler| handler(content)) else { return };

        self.cluster.shared.incoming_requests.lock().extend(id);
        let cluster = self.cluster.clone();
        tokio::spawn(async move {
            let content = reply.await;
            if let Some(id) = id {
                if let Some(content) = content {
                    cluster.send(from, Body::Reply { id, content });
                }
                cluster.shared.incoming_requests.lock().remove(&id);
            }
            drop(permit);
        });
    }
}

#[cfg(test)]
mod tests {
    use scef_core::time::Timestamp;
    use scef_engine::Clock;

    use super::*;
    use crate::STALE_AFTER;

    #[test]
    fn a_host_that_stood_still_does_not_take_the_others_for_gone() {
        let clock = Clock::manual(Timestamp::default());
        let cluster = Cluster::new(clock.clone());
        let other = HostId(0);
        let receiver = Receiver::new(cluster.clone());
        let hear = |from, sent_at| {
            let body = Body::Heartbeat { links: Vec::new(), wants_reply: false, progress: None };
            receiver.receive(Envelope { from, sent_at, body, position: None });
        };
        let before = clock.now();
        hear(other, before);

        clock.advance(2 * STALE_AFTER);
        for from in [cluster.me(), other].repeat(10) {
            hear(from, before);
        }
        assert!(cluster.is_present(other));

        (0..10).for_each(|_| hear(cluster.me(), clock.now()));
        assert!(!cluster.is_present(other));
    }
}
