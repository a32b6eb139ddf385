//! The partners and the chain that are in force.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::RwLock;
use scef_cluster::Cluster;
use scef_core::identity::{PartnerId, PolicyName};
use scef_engine::{Clock, Rulebook, Rules};
use scef_policy::{Chain, Decision, Document, LoadedPolicy, Revision, RolloutPlan, Spec};
use scef_store::{Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use crate::access::{AccessToken, Credentials, Hasher};
use crate::decisions::DecisionLog;
use crate::rollout_monitor::RolloutMonitor;
use crate::{ControlError, HistoryEntry, Modules, history};

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Partner {
    pub id: PartnerId,
    pub credentials: Credentials,
    pub sla: Document,
}

impl Partner {
    pub(crate) fn key(id: &PartnerId) -> Key {
        Key::new(Table::Partner).text(id.as_str())
    }
}

/// The stored form of the chain.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ChainRecord {
    pub version: u64,
    /// Each policy's revision in force, in order.
    pub links: Vec<(PolicyName, u64)>,
    /// The last revision number given out for each name, even one that has left the chain.
    pub latest: BTreeMap<PolicyName, u64>,
    /// The candidate's name and revision, and what is being done with it.
    #[serde(default)]
    pub rollout: Option<(PolicyName, u64, RolloutPlan)>,
    /// The partners that each of the latest versions changed, latest first; `None` for a great many.
    #[serde(default)]
    changes: VecDeque<Option<BTreeSet<PartnerId>>>,
}

/// Versions whose changes are listed, and the partners that are listed for one.
const LISTED: usize = 16;

impl ChainRecord {
    pub(crate) fn note_change(&mut self, partners: BTreeSet<PartnerId>) {
        self.changes.truncate(LISTED - 1);
        self.changes.push_front(Some(partners).filter(|partners| partners.len() <= LISTED));
    }

    /// `None` if any may have.
    pub(crate) fn partners_changed_since(&self, version: u64) -> Option<BTreeSet<PartnerId>> {
        let behind = usize::try_from(self.version.checked_sub(version)?)
            .ok()
            .filter(|it| *it <= self.changes.len())?;
        let changes = self.changes.iter().take(behind).cloned().collect::<Option<Vec<_>>>()?;
        Some(changes.into_iter().flatten().collect())
    }

    pub(crate) fn key() -> Key {
        Key::new(Table::Meta).text("chain")
    }
}

pub(crate) fn revisions_key(name: &PolicyName) -> Key {
    Key::new(Table::Revision).text(name.as_str())
}

/// Under one lock, so that no request sees half of a change to both.
#[derive(Default)]
pub(crate) struct InForce {
    pub chain: Arc<Chain>,
    pub partners: BTreeMap<PartnerId, Arc<Partner>>,
}

pub struct Registry {
    pub modules: Modules,
    pub hasher: Hasher,
    pub decisions: DecisionLog,
    pub(crate) watch: RolloutMonitor,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) in_force: RwLock<InForce>,
    /// Held by the one open draft.
    pub(crate) editing: tokio::sync::Mutex<()>,
    /// Held while what is in force is being changed.
    pub(crate) loading: tokio::sync::Mutex<()>,
    pub(crate) cluster: Cluster,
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
        let (hasher, in_force, editing, loading) = Default::default();
        let watch = RolloutMonitor::start()?;
        let registry = Self {
            modules,
            hasher,
            decisions,
            watch,
            store,
            clock,
            in_force,
            editing,
            loading,
            cluster,
        };
        registry.refresh().await?;
        while registry.chain().version == 0 {
            match registry.begin().await {
                // Another host has started at the same moment.
                Err(ControlError::Conflict(_)) => registry.refresh().await?,
                outcome => outcome?,
            }
        }
        Ok(registry)
    }

    async fn begin(&self) -> Result<(), ControlError> {
        let module = self.modules.resolve("standard").await?;
        let name =
            "standard".parse().map_err(|error| ControlError::Internal(format!("{error}")))?;
        let mut draft = self.edit().await?;
        if self.chain().version > 0 {
            return Ok(());
        }
        draft.note.author = Some("scef".into());
        draft.put_policy(name, Spec::new(module.digest), None).await?;
        draft.commit().await
    }

    pub fn chain(&self) -> Arc<Chain> {
        self.in_force.read().chain.clone()
    }

    pub fn partner(&self, id: &PartnerId) -> Option<Arc<Partner>> {
        self.in_force.read().partners.get(id).cloned()
    }

    /// In order of id.
    pub fn partners(&self) -> Vec<Arc<Partner>> {
        self.in_force.read().partners.values().cloned().collect()
    }

    /// Whose token this is, if it is genuine and in date.
    pub fn authenticate(&self, token: &str) -> Option<PartnerId> {
        let login = AccessToken::read(token)?;
        let valid = self.partner(&login.partner)?.credentials.accepts(&login, self.clock.now());
        valid.then_some(login.partner)
    }

    /// Every revision that a policy has had, oldest first.
    pub async fn revisions(&self, name: &PolicyName) -> Result<Vec<Revision>, ControlError> {
        Ok(self.store.all(&revisions_key(name)).await?)
    }

    /// Has the previous revision's module ready, so that no draft stays open while it compiles.
    pub async fn prepare_rollback(&self, name: &PolicyName) -> Result<(), ControlError> {
        let Some(previous) = self.chain().get(name).and_then(|link| link.revision.previous) else {
            return Ok(());
        };
        self.modules.get(self.revision(name, previous).await?.spec.module).await.map(drop)
    }

    /// A mistyped name would otherwise just match nothing.
    pub(crate) fn check_known<'a>(
        &self,
        field: &'static str,
        partners: impl IntoIterator<Item = &'a PartnerId>,
    ) -> Result<(), ControlError> {
        match partners.into_iter().find(|id| self.partner(id).is_none()) {
            Some(id) => Err(ControlError::Invalid {
                field,
                reason: format!("there is no partner \"{id}\""),
            }),
            None => Ok(()),
        }
    }

    /// What has been done to a policy, oldest first.
    pub async fn history(&self, name: &PolicyName) -> Result<Vec<HistoryEntry>, ControlError> {
        Ok(self.store.all(&history::key(name)).await?)
    }

    pub async fn revision(&self, name: &PolicyName, number: u64) -> Result<Revision, ControlError> {
        let stored = self.store.get(&revisions_key(name).number(number)).await?;
        let missing = || ControlError::NotFound(format!("revision {number} of policy \"{name}\""));
        stored.map(|stored| stored.value).ok_or_else(missing)
    }

    pub async fn link(&self, revision: Revision) -> Result<Arc<LoadedPolicy>, ControlError> {
        let module = self.modules.get(revision.spec.module).await?;
        Ok(Arc::new(LoadedPolicy::new(&self.modules.runtime, revision, module)))
    }
}

impl Rulebook for Registry {
    fn rules(&self, partner: &PartnerId) -> Option<Rules> {
        let in_force = self.in_force.read();
        let sla = in_force.partners.get(partner)?.sla.clone();
        Some(Rules { chain: in_force.chain.clone(), sla })
    }

    fn catch_up_with_store(&self) -> BoxFuture<'_, Result<(), StoreError>> {
        Box::pin(async {
            self.refresh().await.map_err(|error| match error {
                ControlError::Store(error) => error,
                error => StoreError::Io(error.to_string()),
            })
        })
    }

    fn note(&self, decisions: Vec<Decision>) {
        decisions.iter().for_each(|decision| self.watch.note(decision));
        self.decisions.write(decisions);
    }
}
