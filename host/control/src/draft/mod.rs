//! A set of changes to partners and policies that takes effect whole, or not at all.

mod rollout;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use scef_cluster::ClusterLock;
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::{Chain, LoadedPolicy, Revision, Rollout, Spec};
use scef_store::{Commit, Expect, Key, Table};

use crate::registry::{ChainRecord, revisions_key};
use crate::{
    ChangeNote, ControlError, HistoryAction, HistoryEntry, Partner, Registry, blocking, history,
};

/// Every request walks the whole chain.
const LONGEST_CHAIN: usize = 256;

/// Dropping it changes nothing.
pub struct Draft<'a> {
    /// It goes into the history with each change that is made after it is set.
    pub note: ChangeNote,
    registry: &'a Registry,
    turns: (tokio::sync::MutexGuard<'a, ()>, Option<ClusterLock>),
    record: ChainRecord,
    expect: Expect,
    links: Vec<Arc<LoadedPolicy>>,
    trial: Option<Arc<Rollout>>,
    /// `None` removes the partner.
    partners: BTreeMap<PartnerId, Option<Arc<Partner>>>,
    commit: Commit,
}

impl Registry {
    /// Waits for any other draft to end.
    pub async fn edit(&self) -> Result<Draft<'_>, ControlError> {
        Draft::open(self).await
    }
}

impl<'a> Draft<'a> {
    pub(crate) async fn open(registry: &'a Registry) -> Result<Self, ControlError> {
        let editing = registry.editing.lock().await;
        // Operators' changes on two hosts queue and do not collide. It is only a courtesy: the
        // chain's version is what keeps a stale draft from being committed.
        let key = Key::new(Table::Host).text("drafting");
        let turn = registry.cluster.lock(&registry.store, key, Duration::from_secs(30));
        let turns = (editing, turn.await?);
        let (stored, chain) = loop {
            registry.refresh().await?;
            let (chain, stored) =
                (registry.chain(), registry.store.get::<ChainRecord>(&ChainRecord::key()).await?);
            if stored.as_ref().is_none_or(|stored| stored.value.version == chain.version) {
                break (stored, chain);
            }
        };
        Ok(Self {
            note: ChangeNote::default(),
            registry,
            turns,
            expect: Expect::as_read(stored.as_ref()),
            record: stored.map(|stored| stored.value).unwrap_or_default(),
            links: chain.policies.clone(),
            trial: chain.rollout().cloned(),
            partners: BTreeMap::new(),
            commit: Commit::default(),
        })
    }

    pub fn put_partner(&mut self, partner: Partner) {
        self.partners.insert(partner.id.clone(), Some(Arc::new(partner)));
    }

    pub fn remove_partner(&mut self, id: PartnerId) {
        self.partners.insert(id, None);
    }

    /// Makes `spec` the policy's next revision, unless it is the one in force. A new policy goes
    /// last, and one that exists keeps its place, unless it is to go `before` another.
    pub async fn put_policy(
        &mut self,
        name: PolicyName,
        spec: Spec,
        before: Option<&PolicyName>,
    ) -> Result<Revision, ControlError> {
        let place = self.place(&name).ok();
        let link = match place.and_then(|place| self.links.get(place)).cloned() {
            Some(present) if present.revision.spec == spec => present,
            _ => {
                self.check_no_rollout(&name)?;
                self.check_room(&name)?;
                let link = self.revise(name.clone(), spec).await?;
                self.record(HistoryAction::Set, &link.revision)?;
                link
            }
        };
        let was = place.map(|place| self.links.remove(place));
        let moved = before.map(|before| self.place_of_other(before, &name)).transpose()?;
        if was.is_some_and(|was| Arc::ptr_eq(&was, &link)) && moved.is_some() && moved != place {
            self.record(HistoryAction::Move, &link.revision)?;
        }
        self.links.insert(moved.or(place).unwrap_or(self.links.len()), link.clone());
        Ok(link.revision.clone())
    }

    /// Puts back the revision that the present one replaced.
    pub async fn roll_back(&mut self, name: &PolicyName) -> Result<Revision, ControlError> {
        self.check_no_rollout(name)?;
        let place = self.place(name)?;
        let first = || {
            ControlError::Conflict(format!(
                "policy \"{name}\" has no earlier revision; remove it instead"
            ))
        };
        let previous = self.links.remove(place).revision.previous.ok_or_else(first)?;
        let revision = self.registry.revision(name, previous).await?;
        self.links.insert(place, self.registry.link(revision.clone()).await?);
        self.record(HistoryAction::Rollback, &revision)?;
        Ok(revision)
    }

    /// Its history stays.
    pub fn remove_policy(&mut self, name: &PolicyName) -> Result<(), ControlError> {
        self.check_no_rollout(name)?;
        if let Some(trial) =
            self.trial.as_ref().filter(|trial| trial.plan.before.as_ref() == Some(name))
        {
            self.check_no_rollout(&trial.candidate.revision.name)?;
        }
        let link = self.links.remove(self.place(name)?);
        self.record(HistoryAction::Remove, &link.revision)
    }

    /// The names in the chain, as the draft has it.
    pub fn order(&self) -> Vec<PolicyName> {
        self.links.iter().map(|link| link.revision.name.clone()).collect()
    }

    /// Puts the chain in this order.
    pub fn reorder(&mut self, order: &[PolicyName]) -> Result<(), ControlError> {
        let (before, in_force) = (self.order(), self.registry.chain());
        self.links.sort_by_key(|link| order.iter().position(|name| *name == link.revision.name));
        for (link, was_here) in self.links.clone().iter().zip(before) {
            // A new revision has its own entry in the history.
            if link.revision.name != was_here
                && in_force.policies.iter().any(|old| Arc::ptr_eq(old, link))
            {
                self.record(HistoryAction::Move, &link.revision)?;
            }
        }
        Ok(())
    }

    /// Stores the policy's next revision, which is not yet in the chain.
    async fn revise(
        &mut self,
        name: PolicyName,
        spec: Spec,
    ) -> Result<Arc<LoadedPolicy>, ControlError> {
        let number = *self.record.latest.entry(name.clone()).and_modify(|n| *n += 1).or_insert(1);
        let present = self.links.iter().find(|link| link.revision.name == name);
        let (previous, created_at) =
            (present.map(|link| link.revision.number), self.registry.clock.now());
        let revision = Revision { name, number, previous, created_at, spec };
        self.commit.put(
            revisions_key(&revision.name).number(number),
            Expect::Absent,
            &revision,
            None,
        )?;
        self.registry.link(revision).await
    }

    fn record(&mut self, action: HistoryAction, revision: &Revision) -> Result<(), ControlError> {
        let event = HistoryEntry {
            at: self.registry.clock.now(),
            action,
            revision: revision.number,
            note: self.note.clone(),
        };
        Ok(self
            .commit
            .set(history::key(&revision.name).number(self.record.version + 1), Some(&event))?)
    }

    fn check_room(&self, name: &PolicyName) -> Result<(), ControlError> {
        match self.links.len() < LONGEST_CHAIN || self.place(name).is_ok() {
            true => Ok(()),
            false => Err(ControlError::Conflict(format!(
                "the chain has {LONGEST_CHAIN} policies already"
            ))),
        }
    }

    fn place(&self, name: &PolicyName) -> Result<usize, ControlError> {
        let place = self.links.iter().position(|link| link.revision.name == *name);
        place.ok_or_else(|| ControlError::NotFound(format!("policy \"{name}\"")))
    }

    fn place_of_other(
        &self,
        before: &PolicyName,
        name: &PolicyName,
    ) -> Result<usize, ControlError> {
        let unknown =
            || ControlError::Invalid { field: "before", reason: "names no other policy".into() };
        self.place(before).ok().filter(|_| before != name).ok_or_else(unknown)
    }

    /// Makes every check that a commit would, and changes nothing.
    pub async fn dry_run(self) -> Result<(), ControlError> {
        self.check(self.chain()).await
    }

    fn chain(&self) -> Arc<Chain> {
        Arc::new(Chain::new(self.record.version + 1, self.links.clone(), self.trial.clone()))
    }

    /// When this returns, the changes are on disk and judge every new request.
    pub async fn commit(mut self) -> Result<(), ControlError> {
        let chain = self.chain();
        self.check(chain.clone()).await?;

        let entry = |link: &Arc<LoadedPolicy>| (link.revision.name.clone(), link.revision.number);
        (self.record.version, self.record.links) =
            (chain.version, chain.policies.iter().map(entry).collect());
        self.record.rollout = self.trial.as_ref().map(|trial| {
            let (name, number) = entry(&trial.candidate);
            (name, number, trial.plan.clone())
        });
        self.record.note_change(self.partners.keys().cloned().collect());
        self.commit.put(ChainRecord::key(), self.expect, &self.record, None)?;
        for (id, partner) in &self.partners {
            self.commit.set(Partner::key(id), partner.as_ref())?;
        }
        let (registry, loading) = (self.registry, self.registry.loading.lock().await);
        registry.store.commit(self.commit).await?;
        {
            let mut in_force = registry.in_force.write();
            in_force.chain = chain;
            for (id, partner) in self.partners {
                match partner {
                    Some(partner) => in_force.partners.insert(id, partner),
                    None => in_force.partners.remove(&id),
                };
            }
        }
        drop((loading, self.turns));
        registry.spread().await;
        Ok(())
    }

    /// Every policy must accept the SLA of every partner that it is for. Only the pairs that the
    /// draft touches are asked about.
    async fn check(&self, chain: Arc<Chain>) -> Result<(), ControlError> {
        let present = self.registry.chain();
        let all = |chain: &Chain| {
            chain
                .policies
                .iter()
                .chain(chain.rollout().map(|it| &it.candidate))
                .cloned()
                .collect::<Vec<_>>()
        };
        let (old_links, mut new_links) = (all(&present), all(&chain));
        new_links.retain(|link| old_links.iter().all(|old| !Arc::ptr_eq(old, link)));
        let changed: Vec<_> = self.partners.values().flatten().cloned().collect();
        let mut others = if new_links.is_empty() { Vec::new() } else { self.registry.partners() };
        others.retain(|partner| !self.partners.contains_key(&partner.id));

        blocking(move || {
            let rejected = |partner: Option<&Partner>, rejection| ControlError::Rejected {
                partner: partner.map(|partner| partner.id.clone()),
                rejection,
            };
            for link in &new_links {
                link.check().map_err(|rejection| rejected(None, rejection))?;
                let mut seen = HashSet::new();
                let covered =
                    others.iter().filter(|partner| link.revision.spec.covers(&partner.id));
                for partner in covered.filter(|partner| seen.insert(partner.sla.as_str())) {
                    link.check_sla(&partner.sla)
                        .map_err(|rejection| rejected(Some(partner), rejection))?;
                }
            }
            for partner in &changed {
                let named = Some(&**partner).filter(|_| changed.len() > 1);
                chain
                    .check_sla(&partner.id, &partner.sla)
                    .map_err(|rejection| rejected(named, rejection))?;
            }
            Ok(())
        })
        .await?
    }
}
