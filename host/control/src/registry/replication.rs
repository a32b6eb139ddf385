//! Keeping what is in force here equal to what is stored, which another host may have changed.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::try_join_all;
use scef_cluster::Message;
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::{Chain, Digest, LoadedPolicy, Module, Rollout, RolloutStats};
use scef_store::{Key, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::Registry;
use crate::chain_record::ChainRecord;
use crate::error::ControlError;
use crate::module_store::Upload;
use crate::partner::Partner;

/// How often the store is read, in case a message has been lost.
pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(400);

/// How long a request waits for the other hosts to answer, and to compile a module.
pub(super) const REPLY_TIMEOUT: Duration = Duration::from_secs(1);
const COMPILE_TIMEOUT: Duration = Duration::from_mins(5);

/// What one host asks the others to do.
#[derive(Serialize, Deserialize)]
enum Task {
    Refresh,
    Compile(Digest),
    FlushDecisions,
}

impl Message for Task {
    const NAME: &'static str = "registry";
    type Reply = ();
}

/// Asks a host for its counts of the rollout of this policy and revision.
#[derive(Serialize, Deserialize)]
struct StatsRequest(PolicyName, u64);

impl Message for StatsRequest {
    const NAME: &'static str = "tally";
    type Reply = Option<RolloutStats>;
}

impl Registry {
    /// Puts in force whatever has been stored since the last time.
    pub(super) async fn refresh(&self) -> Result<(), ControlError> {
        let _loading = self.loading.lock().await;
        let key = ChainRecord::key();
        let mut latest = self.store.get::<ChainRecord>(&key).await?;

        while let Some(stored) = latest {
            let current = self.chain();
            if stored.value.version == current.version {
                break;
            }
            let chain = self.load_chain(&stored.value, &current).await?;
            let changed = stored.value.partners_changed_since(current.version);
            let partners = self.load_partners(changed.as_ref()).await?;

            // If the record has changed meanwhile, the partners may be of a later version than the
            // chain, so both are loaded again.
            latest = self.store.get(&key).await?.filter(|again| again.version != stored.version);
            if latest.is_some() {
                continue;
            }

            let mut in_force = self.in_force.write();
            match changed {
                Some(ids) => ids.iter().for_each(|id| drop(in_force.partners.remove(id))),
                None => in_force.partners.clear(),
            }
            in_force.partners.extend(partners);
            in_force.set_chain(&chain);
        }
        Ok(())
    }

    /// Reads those of `ids` that exist, or all partners if `ids` is `None`.
    async fn load_partners(
        &self,
        ids: Option<&BTreeSet<PartnerId>>,
    ) -> Result<Vec<(PartnerId, Arc<Partner>)>, ControlError> {
        let partners: Vec<Partner> = match ids {
            Some(ids) => {
                let keys: Vec<_> = ids.iter().map(Partner::key).collect();
                let stored = self.store.get_many(&keys).await?;
                stored.into_iter().flatten().map(|stored| stored.value).collect()
            }
            None => self.store.all(&Key::new(Table::Partner)).await?,
        };

        // An unchanged partner keeps its `Arc`, and so what the policies have prepared of its SLA.
        let reuse = |partner: Partner| {
            let known = self.partner(&partner.id).filter(|known| **known == partner);
            (partner.id.clone(), known.unwrap_or_else(|| Arc::new(partner)))
        };
        Ok(partners.into_iter().map(reuse).collect())
    }

    /// Builds the chain that `record` describes. What it shares with `current` keeps its Wasm
    /// instances and its counts.
    async fn load_chain(
        &self,
        record: &ChainRecord,
        current: &Chain,
    ) -> Result<Chain, ControlError> {
        let mut wanted: Vec<_> =
            record.policies.iter().map(|(name, number)| (name, *number)).collect();
        wanted.extend(record.rollout.iter().map(|(name, number, _)| (name, *number)));
        let mut policies = self.load_policies(current, wanted).await?;

        let mut rollout = None;
        if let Some((_, _, plan)) = &record.rollout
            && let Some(candidate) = policies.pop()
        {
            let unchanged = current.rollout().filter(|rollout| {
                Arc::ptr_eq(&rollout.candidate, &candidate) && rollout.plan == *plan
            });
            rollout = unchanged.cloned();
            rollout.get_or_insert_with(|| Arc::new(Rollout::new(candidate, plan.clone())));
        }
        Ok(Chain::new(record.version, policies, rollout))
    }

    /// Loads each of these revisions, in order. Those that `current` lacks are read together.
    async fn load_policies(
        &self,
        current: &Chain,
        wanted: Vec<(&PolicyName, u64)>,
    ) -> Result<Vec<Arc<LoadedPolicy>>, ControlError> {
        let loaded = |name: &PolicyName, number: u64| {
            let candidate = current.rollout().map(|rollout| &rollout.candidate);
            let mut policies = current.get(name).into_iter().chain(candidate);
            policies
                .find(|policy| policy.revision.name == *name && policy.revision.number == number)
                .cloned()
        };

        let mut reads = Vec::new();
        for &(name, number) in &wanted {
            if loaded(name, number).is_none() {
                reads.push(self.revision(name, number));
            }
        }
        let mut revisions = try_join_all(reads).await?.into_iter();

        let mut policies = Vec::new();
        for (name, number) in wanted {
            if let Some(policy) = loaded(name, number) {
                policies.push(policy);
            } else if let Some(revision) = revisions.next() {
                policies.push(self.load_policy(revision).await?);
            }
        }
        Ok(policies)
    }

    /// Starts to answer the other hosts' messages. The future polls the store for their changes,
    /// and never ends.
    pub fn follow(self: Arc<Self>) -> impl Future<Output = ()> {
        let registry = self.clone();
        self.cluster.register_handler(move |task| registry.clone().run(task));
        let registry = self.clone();
        self.cluster.register_handler(move |request| registry.clone().local_stats(request));

        async move {
            loop {
                tokio::time::sleep(POLL_INTERVAL).await;
                self.clone().run(Task::Refresh).await;
            }
        }
    }

    async fn run(self: Arc<Self>, task: Task) {
        let outcome = match task {
            Task::Refresh => self.refresh().await,
            Task::Compile(digest) => self.modules.get(digest).await.map(drop),
            Task::FlushDecisions => return self.decisions.flush().await,
        };
        metrics::gauge!("scef_policy_chain_version").set(self.chain().version as f64);
        match outcome {
            // The store reports its own outages.
            Ok(()) | Err(ControlError::Store(StoreError::Io(_))) => {}
            Err(error) => tracing::error!(%error, "cannot follow another host's change"),
        }
    }

    /// Returns `None` if this host is not rolling out that revision.
    async fn local_stats(self: Arc<Self>, request: StatsRequest) -> Option<RolloutStats> {
        let StatsRequest(name, number) = request;
        self.flush_comparisons().await;

        let chain = self.chain();
        let rollout = chain.rollout()?;
        let revision = &rollout.candidate.revision;
        (revision.name == name && revision.number == number).then(|| rollout.stats())
    }

    /// Has the other hosts put a stored change in force. Returns once they have, or are late.
    pub(super) async fn refresh_other_hosts(&self) {
        self.cluster.ask_others(&Task::Refresh, REPLY_TIMEOUT).count().await;
    }

    /// Checks and stores a module. Returns once every host has compiled it, so that putting it in
    /// force is quick.
    pub async fn add_module(&self, upload: Upload) -> Result<Module, ControlError> {
        let module = self.modules.add(upload).await?;
        self.cluster.ask_others(&Task::Compile(module.digest), COMPILE_TIMEOUT).count().await;
        Ok(module)
    }

    /// Waits until every host's decisions so far can be read from the log.
    pub async fn flush_decisions(&self) {
        tokio::join!(
            self.decisions.flush(),
            self.cluster.ask_others(&Task::FlushDecisions, REPLY_TIMEOUT).count()
        );
    }

    /// Waits until this host's decisions so far have been compared with the candidate's answers,
    /// unless the queue of comparisons is full or slow.
    pub async fn flush_comparisons(&self) {
        self.rollout_monitor.flush().await;
    }

    /// A rollout's counts, summed over all the hosts that answer in time.
    pub async fn rollout_stats(&self, rollout: &Rollout) -> RolloutStats {
        let revision = &rollout.candidate.revision;
        let request = StatsRequest(revision.name.clone(), revision.number);
        let others: Vec<_> = self.cluster.ask_others(&request, REPLY_TIMEOUT).collect().await;
        others.into_iter().flatten().fold(rollout.stats(), RolloutStats::merge)
    }
}
