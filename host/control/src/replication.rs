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

use crate::registry::ChainRecord;
use crate::{ControlError, Partner, Registry, Upload};

/// How often the store is looked at, in case a letter has been lost.
const POLL: Duration = Duration::from_millis(400);
/// How long a request waits for other hosts, other than for their compiling.
const PATIENCE: Duration = Duration::from_secs(1);
const COMPILING: Duration = Duration::from_mins(5);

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

/// Asks how the rollout of this candidate has fared.
#[derive(Serialize, Deserialize)]
struct TallyOf(PolicyName, u64);

impl Message for TallyOf {
    const NAME: &'static str = "tally";
    type Reply = Option<RolloutStats>;
}

impl Registry {
    /// Puts in force what has been stored since the last time.
    pub(crate) async fn refresh(&self) -> Result<(), ControlError> {
        let _loading = self.loading.lock().await;
        let read = async || self.store.get::<ChainRecord>(&ChainRecord::key()).await;
        let mut stored = read().await?;
        while let Some(record) = stored.take().filter(|it| it.value.version != self.chain().version)
        {
            let (version, record, present) = (record.version, record.value, self.chain());
            let chain = Arc::new(self.assemble(&record, &present).await?);
            let changed = record.partners_changed_since(present.version);
            let partners = match &changed {
                None => self.store.all::<Partner>(&Key::new(Table::Partner)).await?,
                Some(ids) => self.read_partners(ids).await?,
            };
            // One that has not changed keeps what the policies have prepared of its SLA.
            let share = |partner: Partner| {
                let known = self.partner(&partner.id).filter(|known| **known == partner);
                (partner.id.clone(), known.unwrap_or_else(|| Arc::new(partner)))
            };
            let partners: Vec<_> = partners.into_iter().map(share).collect();
            // Otherwise the partners may be of a later change than the chain.
            stored = read().await?.filter(|again| again.version != version);
            if stored.is_none() {
                let mut in_force = self.in_force.write();
                match changed {
                    None => in_force.partners.clear(),
                    Some(ids) => ids.iter().for_each(|id| drop(in_force.partners.remove(id))),
                }
                in_force.partners.extend(partners);
                in_force.chain = chain;
            }
        }
        Ok(())
    }

    async fn read_partners(&self, ids: &BTreeSet<PartnerId>) -> Result<Vec<Partner>, ControlError> {
        let keys: Vec<_> = ids.iter().map(Partner::key).collect();
        let partners = self.store.get_many(&keys).await?;
        Ok(partners.into_iter().flatten().map(|stored| stored.value).collect())
    }

    /// What has not changed keeps its instances and its counts.
    async fn assemble(&self, record: &ChainRecord, present: &Chain) -> Result<Chain, ControlError> {
        let mut wanted: Vec<_> =
            record.links.iter().map(|(name, number)| (name, *number)).collect();
        wanted.extend(record.rollout.iter().map(|(name, number, _)| (name, *number)));
        let mut links = self.relink(present, wanted).await?;
        let mut trial = None;
        if let Some((_, _, plan)) = &record.rollout
            && let Some(candidate) = links.pop()
        {
            let same = present
                .rollout()
                .filter(|it| Arc::ptr_eq(&it.candidate, &candidate) && it.plan == *plan);
            trial = Some(
                same.cloned().unwrap_or_else(|| Arc::new(Rollout::new(candidate, plan.clone()))),
            );
        }
        Ok(Chain::new(record.version, links, trial))
    }

    /// A link for each of these revisions. Those that `present` lacks are read together.
    async fn relink(
        &self,
        present: &Chain,
        wanted: Vec<(&PolicyName, u64)>,
    ) -> Result<Vec<Arc<LoadedPolicy>>, ControlError> {
        let known = |name: &PolicyName, number: u64| {
            let mut known = present
                .get(name)
                .into_iter()
                .chain(present.rollout().map(|trial| &trial.candidate));
            known
                .find(|link| link.revision.name == *name && link.revision.number == number)
                .cloned()
        };
        let mut reads = Vec::new();
        for &(name, number) in &wanted {
            if known(name, number).is_none() {
                reads.push(self.revision(name, number));
            }
        }
        let mut revisions = try_join_all(reads).await?.into_iter();
        let mut links = Vec::new();
        for (name, number) in wanted {
            if let Some(link) = known(name, number) {
                links.push(link);
            } else if let Some(revision) = revisions.next() {
                links.push(self.link(revision).await?);
            }
        }
        Ok(links)
    }

    /// Serves the other hosts' requests, and follows their changes, for as long as it is polled.
    pub fn follow(self: Arc<Self>) -> impl Future<Output = ()> {
        let registry = self.clone();
        self.cluster.register_handler(move |task| registry.clone().run(task));
        let registry = self.clone();
        self.cluster.register_handler(move |TallyOf(name, number)| {
            let registry = registry.clone();
            async move {
                registry.flush_comparisons().await;
                let chain = registry.chain();
                let trial = chain.rollout()?;
                (trial.candidate.revision.name == name && trial.candidate.revision.number == number)
                    .then(|| trial.stats())
            }
        });
        async move {
            loop {
                tokio::time::sleep(POLL).await;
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

    /// Returns once the others have put a change in force too, or are late.
    pub(crate) async fn spread(&self) {
        self.cluster.ask_others(&Task::Refresh, PATIENCE).count().await;
    }

    /// Returns once every host has the module compiled, so that putting it in force is quick.
    pub async fn add_module(&self, upload: Upload) -> Result<Module, ControlError> {
        let module = self.modules.add(upload).await?;
        self.cluster.ask_others(&Task::Compile(module.digest), COMPILING).count().await;
        Ok(module)
    }

    /// Waits until every host's decisions so far can be read.
    pub async fn flush_decisions(&self) {
        tokio::join!(
            self.decisions.flush(),
            self.cluster.ask_others(&Task::FlushDecisions, PATIENCE).count()
        );
    }

    /// Over all hosts.
    pub async fn tally(&self, trial: &Rollout) -> RolloutStats {
        let question =
            TallyOf(trial.candidate.revision.name.clone(), trial.candidate.revision.number);
        let others: Vec<_> = self.cluster.ask_others(&question, PATIENCE).collect().await;
        others.into_iter().flatten().fold(trial.stats(), RolloutStats::merge)
    }
}
