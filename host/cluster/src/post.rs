//! Sending and reading letters, for as long as the host is a member.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_engine::Clock;
use scef_store::{Channel, ClusterContext, Listener, StoreError};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::exchange::{Circumstances, Exchanges};
use crate::letter::{Body, Letter};
use crate::{BEAT, Cluster, FRESH_FOR, HostId, encode};

/// Other hosts' requests that are being served. Any more get no reply.
const SERVING: usize = 8192;
/// How long a newcomer gives the others to make themselves known.
const INTRODUCTIONS: Duration = Duration::from_millis(250);

/// For anything on the channel.
const PATIENCE: Duration = Duration::from_secs(3);

/// Leases, meters and letters need the hosts to agree on the time. It is the database's, unless that
/// has been set, or has passed to a standby, since the hosts that are running took theirs.
pub async fn common_clock(
    ClusterContext { channel, time }: &ClusterContext,
) -> Result<Clock, StoreError> {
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
        let listening = channel.listen(self.me().0).await?;
        self.0.is_member.store(true, Ordering::SeqCst);
        let mut sending = JoinSet::new();
        let sender = Sender { cluster: self.clone(), links: Box::new(links) };
        sending.spawn(sender.keep_sending(channel.clone()));
        let mut _tasks = JoinSet::new();
        _tasks.spawn(self.clone().keep_listening(channel, listening));
        _tasks.spawn(self.clone().keep_beating());
        sleep(INTRODUCTIONS).await;
        Ok(Membership { cluster: self.clone(), _tasks, sending })
    }

    async fn keep_beating(self) {
        loop {
            sleep(BEAT).await;
            self.beat(false);
            metrics::gauge!("scef_cluster_hosts").set(self.others().len() as f64 + 1.0);
        }
    }

    fn beat(&self, newcomer: bool) {
        self.update(|exchanges| exchanges.beat(newcomer));
    }

    async fn keep_listening(self, channel: Channel, mut listening: Listener) {
        let serving = Arc::new(Semaphore::new(SERVING));
        loop {
            self.beat(true);
            // Its own beats come back, so silence means that the connection is dead.
            while let Ok(Some(letter)) = timeout(PATIENCE, listening.next()).await {
                match rmp_serde::from_slice(&letter) {
                    Ok(letter) => self.read(letter, &serving),
                    Err(error) => tracing::debug!(%error, "cannot read another host's letter"),
                }
            }
            tracing::warn!("lost touch with the other hosts");
            drop(listening);
            listening = loop {
                match channel.listen(self.me().0).await {
                    Ok(listening) => break listening,
                    Err(_) => sleep(BEAT / 5).await,
                }
            };
        }
    }

    fn read(&self, letter: Letter, serving: &Arc<Semaphore>) {
        let now = self.0.clock.now();
        let from = letter.from;
        let stale = now.since(letter.sent_at) > FRESH_FOR;
        if from == self.me() {
            // A newcomer's beats come as often as connections fail, and so measure no time.
            if !stale && matches!(letter.body, Body::Beat { newcomer: false, .. }) {
                self.0.presence.write().hear_own();
            }
            return;
        }
        if stale && matches!(letter.body, Body::Beat { .. } | Body::Request { .. }) {
            metrics::counter!("scef_cluster_stale_letters_total").increment(1);
        }
        if !self.update(|exchanges| exchanges.accept(&letter, now)) {
            return;
        }
        match letter.body {
            Body::Reply { number, content } => {
                drop(self.0.awaited.lock().remove(&number).map(|sender| sender.send(content)));
            }
            Body::Lost(number) => drop(self.0.awaited.lock().remove(&number)),
            Body::Reminder(number) if self.0.owed.lock().contains(&number) => {}
            Body::Reminder(number) => self.send(from, Body::Lost(number)),
            Body::Leaving => self.0.presence.write().forget(from),
            Body::Resend(_) | Body::Withdrawn => {}
            _ if stale => {}
            Body::Beat { links, .. } => self.0.presence.write().hear(from, links),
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
                        cluster.send(from, Body::Reply { number, content });
                    }
                    number.map(|number| cluster.0.owed.lock().remove(&number));
                    drop(permit);
                });
            }
        }
    }
}

struct Sender {
    cluster: Cluster,
    links: Box<dyn Fn() -> Vec<NodeName> + Send + Sync>,
}

impl Circumstances for Sender {
    fn links(&self) -> Vec<NodeName> {
        (self.links)()
    }

    fn is_present(&self, member: HostId) -> bool {
        self.cluster.is_present(member)
    }

    fn is_awaited(&self, number: u64) -> bool {
        self.cluster.0.awaited.lock().contains_key(&number)
    }
}

impl Sender {
    /// One batch at a time keeps them in order. It ends once it has said that the host is leaving.
    async fn keep_sending(self, channel: Channel) {
        let shared = &self.cluster.0;
        let mut has_failed = false;
        loop {
            let (batch, backlog) = {
                let mut exchanges = shared.exchanges.lock();
                (exchanges.next_batch(shared.clock.now(), &self), exchanges.backlog())
            };
            metrics::gauge!("scef_queue_length", "queue" => "cluster").set(backlog as f64);
            if batch.is_empty() {
                shared.to_send.notified().await;
                continue;
            }
            let letters: Vec<_> = batch
                .iter()
                .filter_map(|(to, letter)| Some((to.map(|member| member.0), encode(letter)?)))
                .collect();
            let sent = channel.send(&letters).await;
            if batch.iter().any(|(_, letter)| matches!(letter.body, Body::Leaving)) {
                return;
            }
            if let Err(error) = &sent {
                tracing::debug!(%error, "cannot write to the other hosts");
                // If this fails too, the regular beats show the others what they have missed.
                if !has_failed {
                    self.cluster.beat(true);
                }
            }
            has_failed = sent.is_err();
        }
    }
}

impl Membership {
    /// Tells the others, so that they need not wait to notice.
    pub async fn leave(mut self) {
        self.cluster.0.is_member.store(false, Ordering::SeqCst);
        self.cluster.update(Exchanges::leave);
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

    #[test]
    fn a_host_that_stood_still_does_not_take_the_others_for_gone() {
        let clock = Clock::manual(Timestamp::default());
        let (cluster, other) = (Cluster::new(clock.clone()), HostId(0));
        let serving = Arc::new(Semaphore::new(1));
        let hear = |from, sent_at| {
            let body = Body::Beat { links: Vec::new(), newcomer: false, progress: None };
            cluster.read(Letter { from, sent_at, body, place: None }, &serving);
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
