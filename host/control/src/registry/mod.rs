//! The partners and the chain that are in force.

mod canaries;
mod draft;
mod history;
mod replay;
mod replication;
mod tables;
mod thresholds;
mod upgrades;
mod warnings;

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::RwLock;
use scef_cluster::Cluster;
use scef_core::identity::{PartnerId, PolicyName};
use scef_engine::{Clock, RuleSource, Rules};
use scef_policy::{Chain, Decision, LoadedPolicy, Revision, Spec};
use scef_store::{Store, StoreError};

pub use self::draft::Draft;
use self::tables::TableLocks;
pub use self::tables::{TableChange, TableOutcome, VersionCheck};
pub use self::warnings::Warning;
use crate::access::{AccessToken, Hasher};
use crate::decisions::DecisionLog;
use crate::error::ControlError;
use crate::history::ChangeNote;
use crate::modules::Modules;
use crate::partner::Partner;
use crate::rollout_monitor::RolloutMonitor;
use crate::tables::HeldTables;

/// A host's partners and policies. Change them through [`Registry::edit`].
pub struct Registry {
    /// The Wasm modules that policies are made from.
    pub modules: Modules,
    /// Hashes and checks partners' secrets.
    pub hasher: Hasher,
    /// Where the policies' decisions are logged.
    pub decisions: DecisionLog,
    rollout_monitor: RolloutMonitor,
    store: Store,
    clock: Clock,
    cluster: Cluster,
    in_force: RwLock<InForce>,
    /// Held by the one open draft.
    editing: tokio::sync::Mutex<()>,
    /// Held while what is in force is being changed.
    loading: tokio::sync::Mutex<()>,
    /// Held by the one running replay, which leaves the other cores to traffic.
    replaying: Arc<tokio::sync::Mutex<()>>,
    table_locks: TableLocks,
}

/// The chain and the partners are under one lock, so that no request sees half of a change to both.
#[derive(Default)]
struct InForce {
    chain: Arc<Chain>,
    partners: BTreeMap<PartnerId, Arc<Partner>>,
    /// The chain has their rows too.
    tables: HeldTables,
}

impl Registry {
    /// Loads what is stored. A new store gets a chain of one policy, `standard`.
    pub async fn open(
        store: Store,
        modules: Modules,
        decisions: DecisionLog,
        clock: Clock,
        cluster: Cluster,
    ) -> Result<Self, ControlError> {
        let registry = Self {
            modules,
            hasher: Hasher::default(),
            decisions,
            rollout_monitor: RolloutMonitor::start()?,
            store,
            clock,
            cluster,
            in_force: RwLock::default(),
            editing: tokio::sync::Mutex::default(),
            loading: tokio::sync::Mutex::default(),
            replaying: Arc::default(),
            table_locks: TableLocks::default(),
        };

        registry.open_tables().await?;
        registry.refresh().await?;
        while registry.chain().version == 0 {
            match registry.create_first_chain().await {
                // Another host has started at the same moment.
                Err(ControlError::Conflict(_)) => registry.refresh().await?,
                outcome => outcome?,
            }
        }
        Ok(registry)
    }

    async fn create_first_chain(&self) -> Result<(), ControlError> {
        let module = self.modules.resolve("standard").await?;
        let name =
            "standard".parse().map_err(|error| ControlError::Internal(format!("{error}")))?;

        let mut draft = self.edit().await?;
        // Another host may have made it while this one waited for the draft.
        if self.chain().version > 0 {
            return Ok(());
        }
        draft.note = ChangeNote::by_host(None);
        draft.put_policy(name, Spec::new(module.digest), None).await?;
        draft.commit().await
    }

    /// The chain of policies that is in force, with its rollout if it has one.
    pub fn chain(&self) -> Arc<Chain> {
        self.in_force.read().chain.clone()
    }

    /// The partner with this id, if there is one.
    pub fn partner(&self, id: &PartnerId) -> Option<Arc<Partner>> {
        self.in_force.read().partners.get(id).cloned()
    }

    /// All partners, in order of id.
    pub fn partners(&self) -> Vec<Arc<Partner>> {
        self.in_force.read().partners.values().cloned().collect()
    }

    /// The partner whose access token this is, if the token is genuine and in date.
    pub fn authenticate(&self, token: &str) -> Option<PartnerId> {
        let token = AccessToken::parse(token)?;
        let valid = self.partner(&token.partner)?.credentials.accepts(&token, self.clock.now());
        valid.then_some(token.partner)
    }

    /// Compiles the module of a policy's previous revision, so that the draft of a rollback does
    /// not stay open while that is done.
    pub async fn prepare_rollback(&self, name: &PolicyName) -> Result<(), ControlError> {
        let previous = self.chain().get(name).and_then(|policy| policy.revision.previous);
        let Some(previous) = previous else { return Ok(()) };
        let revision = self.revision(name, previous).await?;
        self.modules.get(revision.spec.module).await.map(drop)
    }

    /// Makes a revision ready to answer questions, compiling its module if need be.
    pub async fn load_policy(&self, revision: Revision) -> Result<Arc<LoadedPolicy>, ControlError> {
        let module = self.modules.get(revision.spec.module).await?;
        Ok(Arc::new(LoadedPolicy::new(&self.modules.runtime, revision, module)))
    }

    /// Refuses ids that name no partner, since a mistyped one would otherwise just match nothing.
    fn check_partners_exist<'a>(
        &self,
        field: &'static str,
        partners: impl IntoIterator<Item = &'a PartnerId>,
    ) -> Result<(), ControlError> {
        match partners.into_iter().find(|id| self.partner(id).is_none()) {
            Some(id) => Err(ControlError::invalid(field, format!("there is no partner \"{id}\""))),
            None => Ok(()),
        }
    }
}

impl RuleSource for Registry {
    fn rules(&self, partner: &PartnerId) -> Option<Rules> {
        let in_force = self.in_force.read();
        let sla = in_force.partners.get(partner)?.sla.clone();
        Some(Rules { chain: in_force.chain.clone(), sla })
    }

    fn alerts_address(&self, partner: &PartnerId) -> Option<String> {
        self.partner(partner)?.alerts.clone()
    }

    fn reload(&self) -> BoxFuture<'_, Result<(), StoreError>> {
        Box::pin(async {
            self.refresh().await.map_err(|error| match error {
                ControlError::Store(error) => error,
                error => StoreError::Io(error.to_string()),
            })
        })
    }

    fn record_decisions(&self, decisions: Vec<Decision>) {
        for decision in &decisions {
            self.rollout_monitor.record(decision);
        }
        self.decisions.write(decisions);
    }
}
