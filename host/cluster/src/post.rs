//! Sending and reading letters, for as long as the host is a member.

use std::sync::Arc;
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_engine::Clock;
use scef_store::{Channel, Commons, Listening, StoreError};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::{BEAT, Body, Cluster, FRESH_FOR, Letter, OUTBOX};

pub(crate) type Outgoing = (Option<u64>, Vec<u8>);
type Links = Arc<dyn Fn() -> Vec<NodeName> + Send + Sync>;

/// Other hosts' requests that are being served. Any more get no reply.
const SERVING: usize = 8192;
/// How long a newcomer gives the others to make themselves known.
const INTRODUCTIONS: Duration = Duration::from_millis(250);

/// For anything on the channel.
const PATIENCE: Duration = Duration::from_secs(3);

/// Leases, meters and letters need the hosts to agree on the time. It is the database's, unless that
/// has been set, or has passed to a standby, since the hosts that are running took theirs.
pub async fn common_clock(Commons { channel, time }: &Commons) -> Result<Clock, StoreError> {
    let (clock, mut listening) = (Clock::Steady(time.0, time.1), channel.listen(0).await?);
    let heard = timeout(BEAT * 3 / 2, listening.next()).await.ok().flatten();
    let Some(Letter { sent_at, .. }) = heard.and_then(|it| rmp_serde::from_slice(&it).ok()) else {
        return Ok(clock);
    };
    let apart = clock.now().since(sent_at).max(sent_at.since(clock.now()));
    if apart < FRESH_FOR / 2 {
        return Ok(clock);
    }
    tracing::warn!(?apart, "the database's clock differs from the other hosts'; taking theirs");
    Ok(Clock::steady(sent_at))
}

/// The host is a member until this is dropped.
pub struct Membership {
    cluster: Cluster,
    _tasks: JoinSet<()>,
    sending: JoinSet<()>,
}

impl Cluster {
    /// `links` gives the Diameter peers that this host is connected to.
    pub async fn join(
        &self,
        channel: Channel,
        links: impl Fn() -> Vec<NodeName> + Send + Sync + 'static,
    ) -> Result<Membership, StoreError> {
        let (links, (outbox, queue)): (Links, _) = (Arc::new(links), mpsc::channel(OUTBOX));
        let (listening, mut _tasks, mut sending) =
            (channel.listen(self.me().0).await?, JoinSet::new(), JoinSet::new());
        *self.0.outbox.write() = Some(outbox);
        sending.spawn(keep_sending(channel.clone(), queue));
        _tasks.spawn(self.clone().keep_listening(channel, listening, links.clone()));
        _tasks.spawn(self.clone().keep_beating(links));
        sleep(INTRODUCTIONS).await;
        Ok(Membership { cluster: self.clone(), _tasks, sending })
    }

    async fn keep_beating(self, links: Links) {
        loop {
            sleep(BEAT).await;
            self.send(None, Body::Beat { links: links(), newcomer: false });

            metrics::gauge!("scef_cluster_hosts").set(self.others().len() as f64 + 1.0);
        }
    }

    async fn keep_listening(self, channel: Channel, mut listening: Listening, links: Links) {
        let serving = Arc::new(Semaphore::new(SERVING));
        loop {
            self.send(None, Body::Beat { links: links(), newcomer: true });
            // Its own beats come back, so silence means that the connection is dead.
            while let Ok(Some(letter)) = timeout(PATIENCE, listening.next()).await {
                match rmp_serde::from_slice(&letter) {
                    Ok(letter) => self.read(letter, &links, &serving),
                    Err(error) => tracing::debug!(%error, "cannot read another host's letter"),
                }
            }
            tracing::warn!("lost touch with the other hosts");
            listening = loop {
                match timeout(PATIENCE, channel.listen(self.me().0)).await {
                    Ok(Ok(listening)) => break listening,
                    _ => sleep(BEAT / 2).await,
                }
            };
        }
    }

    fn read(
        &self,
        Letter { from, sent_at, body }: Letter,
        links: &Links,
        serving: &Arc<Semaphore>,
    ) {
        let stale = self.0.clock.now().since(sent_at) > FRESH_FOR;
        match body {
            Body::Beat { .. } if from == self.me() && !stale => self.0.presence.write().hear_own(),
            _ if from == self.me() => {}
            Body::Reply { number, content } => {
                drop(self.0.awaited.lock().remove(&number).map(|sender| sender.send(content)));
            }
            Body::Lost(number) => drop(self.0.awaited.lock().remove(&number)),
            Body::Reminder(number) if self.0.owed.lock().contains(&number) => {}
            Body::Reminder(number) => _ = self.send(Some(from), Body::Lost(number)),
            Body::Leaving => self.0.presence.write().forget(from),
            _ if stale => metrics::counter!("scef_cluster_stale_letters_total").increment(1),
            Body::Beat { links: theirs, newcomer } => {
                self.0.presence.write().hear(from, theirs);
                if newcomer {
                    self.send(Some(from), Body::Beat { links: links(), newcomer: false });
                }
            }
            Body::Request { number, name, content } => {
                let service = self.0.services.read().get(name.as_str()).cloned();
                let Ok(permit) = serving.clone().try_acquire_owned() else { return };
                let (Some(reply), cluster) =
                    (service.and_then(|serve| serve(&content)), self.clone())
                else {
                    return;
                };
                self.0.owed.lock().extend(number);
                tokio::spawn(async move {
                    if let Some((content, number)) = reply.await.zip(number) {
                        cluster.send(Some(from), Body::Reply { number, content });
                    }
                    number.map(|number| cluster.0.owed.lock().remove(&number));
                    drop(permit);
                });
            }
        }
    }
}

/// One batch at a time keeps them in order. One that fails is lost.
async fn keep_sending(channel: Channel, mut queue: mpsc::Receiver<Outgoing>) {
    let mut letters = Vec::new();
    while queue.recv_many(&mut letters, 256).await > 0 {
        metrics::gauge!("scef_queue_length", "queue" => "cluster").set(queue.len() as f64);
        if let Err(error) = channel.send(&letters).await {
            tracing::debug!(%error, "cannot write to the other hosts");
        }
        letters.clear();
    }
}

impl Membership {
    /// Tells the others, so that they need not wait to notice.
    pub async fn leave(mut self) {
        self.cluster.send(None, Body::Leaving);
        self.cluster.0.outbox.write().take();
        drop(timeout(PATIENCE, self.sending.join_next()).await);
    }
}

impl Drop for Membership {
    /// The services hold what holds the cluster.
    fn drop(&mut self) {
        self.cluster.0.services.write().clear();
    }
}

#[cfg(test)]
mod tests {
    use scef_core::time::Timestamp;

    use super::*;
    use crate::Member;

    #[test]
    fn a_host_that_stood_still_does_not_take_the_others_for_gone() {
        let clock = Clock::manual(Timestamp::default());
        let (cluster, other) = (Cluster::new(clock.clone()), Member(0));
        let (links, serving): (Links, _) = (Arc::new(Vec::new), Arc::new(Semaphore::new(1)));
        let hear = |from, sent_at| {
            let body = Body::Beat { links: Vec::new(), newcomer: false };
            cluster.read(Letter { from, sent_at, body }, &links, &serving);
        };
        let before = clock.now();
        hear(other, before);

        clock.advance(2 * FRESH_FOR);
        for from in [cluster.me(), other].repeat(10) {
            hear(from, before);
        }
        assert!(cluster.is_present(other));

        (0..10).for_each(|_| hear(cluster.me(), clock.now()));
        assert!(!cluster.is_present(other));
    }
}
