//! The task that writes queued messages to the store's channel.

use scef_core::identity::NodeName;
use scef_store::Channel;

use crate::envelope::{Body, RequestId, encode};
use crate::streams::{Batch, SendContext, Streams};
use crate::{Cluster, HostId};

pub(crate) struct Sender {
    pub cluster: Cluster,
    /// Gives the Diameter peers that this host is connected to.
    pub links: Box<dyn Fn() -> Vec<NodeName> + Send + Sync>,
}

impl Sender {
    /// Sends one batch at a time, which keeps the messages in order. It returns once it has told
    /// the others that this host is leaving.
    pub(crate) async fn run(self, channel: Channel) {
        let mut last_send_failed = false;
        loop {
            let batch = self.next_batch();
            if batch.is_empty() {
                self.cluster.shared.wake_sender.notified().await;
                continue;
            }

            let encoded: Vec<_> = batch
                .iter()
                .filter_map(|(to, envelope)| Some((to.map(|host| host.0), encode(envelope)?)))
                .collect();
            let sent = channel.send(&encoded).await;
            if batch.iter().any(|(_, envelope)| matches!(envelope.body, Body::Leaving)) {
                return;
            }

            if let Err(error) = &sent {
                tracing::debug!(%error, "cannot write to the other hosts");
                // If this fails too, the regular heartbeats show the others what they have missed.
                if !last_send_failed {
                    self.cluster.update_streams(Streams::queue_resync);
                }
            }
            last_send_failed = sent.is_err();
        }
    }

    fn next_batch(&self) -> Batch {
        let shared = &self.cluster.shared;
        let mut streams = shared.streams.lock();
        let batch = streams.next_batch(shared.clock.now(), self);
        let backlog = streams.backlog();
        drop(streams);

        metrics::gauge!("scef_queue_length", "queue" => "cluster").set(backlog as f64);
        batch
    }
}

impl SendContext for Sender {
    fn links(&self) -> Vec<NodeName> {
        (self.links)()
    }

    fn is_present(&self, host: HostId) -> bool {
        self.cluster.is_present(host)
    }

    fn is_awaited(&self, id: RequestId) -> bool {
        self.cluster.shared.outgoing_requests.lock().contains_key(&id)
    }
}
