//! Joining and leaving the cluster, and the tasks that run in between.

use std::sync::atomic::Ordering;
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_store::{Channel, StoreError};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::receiver::Receiver;
use crate::sender::Sender;
use crate::streams::Streams;
use crate::{CHANNEL_TIMEOUT, Cluster, HEARTBEAT_INTERVAL};

/// How long a host that joins waits for the others to answer its first heartbeat.
const DISCOVERY_TIME: Duration = Duration::from_millis(250);

/// Keeps the host in the cluster until it is dropped. [`Membership::leave`] also tells the others.
pub struct Membership {
    cluster: Cluster,
    /// The receiver and the heartbeat timer, which are aborted on drop.
    _tasks: JoinSet<()>,
    sender_task: JoinSet<()>,
}

impl Cluster {
    /// Starts to exchange messages over `channel`, and returns once the other hosts have had time
    /// to answer. `links` gives the Diameter peers that this host is connected to.
    pub async fn join(
        &self,
        channel: Channel,
        links: impl Fn() -> Vec<NodeName> + Send + Sync + 'static,
    ) -> Result<Membership, StoreError> {
        let listener = channel.listen(self.me().0).await?;
        self.shared.is_member.store(true, Ordering::SeqCst);

        let mut sender_task = JoinSet::new();
        let sender = Sender { cluster: self.clone(), links: Box::new(links) };
        sender_task.spawn(sender.run(channel.clone()));

        let mut tasks = JoinSet::new();
        tasks.spawn(Receiver::new(self.clone()).run(channel, listener));
        tasks.spawn(send_heartbeats(self.clone()));

        sleep(DISCOVERY_TIME).await;
        Ok(Membership { cluster: self.clone(), _tasks: tasks, sender_task })
    }
}

async fn send_heartbeats(cluster: Cluster) {
    loop {
        sleep(HEARTBEAT_INTERVAL).await;
        cluster.update_streams(Streams::queue_heartbeat);
        metrics::gauge!("scef_cluster_hosts").set(cluster.others().len() as f64 + 1.0);
    }
}

impl Membership {
    /// Tells the other hosts that this one is leaving, so that they need not wait to notice.
    pub async fn leave(mut self) {
        self.cluster.shared.is_member.store(false, Ordering::SeqCst);
        self.cluster.update_streams(Streams::leave);
        drop(timeout(CHANNEL_TIMEOUT, self.sender_task.join_next()).await);
    }
}

impl Drop for Membership {
    /// Breaks a cycle of references: the handlers own values that own the cluster.
    fn drop(&mut self) {
        self.cluster.shared.handlers.write().clear();
    }
}
