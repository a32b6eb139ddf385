//! Checking a draft as a whole, and putting it in force.

use std::collections::HashSet;
use std::sync::Arc;

use scef_core::format::Format;
use scef_policy::{Chain, LoadedPolicy};
use scef_store::Expect;

use super::Draft;
use crate::blocking::blocking;
use crate::chain_record::ChainRecord;
use crate::error::ControlError;
use crate::partner::Partner;

impl Draft<'_> {
    /// Makes every check that a commit would, and changes nothing.
    pub async fn dry_run(self) -> Result<(), ControlError> {
        self.check(self.next_chain()).await
    }

    /// Makes the changes. When this returns, they are on disk and apply to every new request.
    pub async fn commit(mut self) -> Result<(), ControlError> {
        let chain = self.next_chain();
        self.check(chain.clone()).await?;
        self.add_records(&chain)?;

        let registry = self.registry;
        let loading = registry.loading.lock().await;
        registry.store.commit(self.commit).await?;
        {
            let mut in_force = registry.in_force.write();
            in_force.set_chain(&chain);
            for (id, partner) in self.partners {
                match partner {
                    Some(partner) => in_force.partners.insert(id, partner),
                    None => in_force.partners.remove(&id),
                };
            }
        }
        drop(loading);
        drop(self.locks);

        registry.refresh_other_hosts().await;
        Ok(())
    }

    /// The chain as the draft would leave it.
    pub fn next_chain(&self) -> Arc<Chain> {
        Arc::new(Chain::new(self.record.version + 1, self.policies.clone(), self.rollout.clone()))
    }

    /// Adds the chain's record and the changed partners to the commit.
    fn add_records(&mut self, chain: &Chain) -> Result<(), ControlError> {
        let name_and_number =
            |policy: &Arc<LoadedPolicy>| (policy.revision.name.clone(), policy.revision.number);
        self.record.version = chain.version;
        self.record.policies = chain.policies.iter().map(name_and_number).collect();
        self.record.rollout = self.rollout.as_ref().map(|rollout| {
            let (name, number) = name_and_number(&rollout.candidate);
            (name, number, rollout.plan.clone())
        });
        self.record.record_change(self.partners.keys().cloned().collect());

        self.commit.put(ChainRecord::key(), self.expect, &self.record, None)?;
        for (id, partner) in &self.partners {
            let key = Partner::key(id);
            match partner {
                Some(partner) => {
                    self.commit.put_in_format(
                        partner.format(),
                        key,
                        Expect::Anything,
                        partner,
                        None,
                    )?;
                }
                None => self.commit.delete(key, Expect::Anything),
            }
        }
        Ok(())
    }

    /// Refuses an alerts address while an older host may share the store.
    async fn check_partners_format(&self) -> Result<(), ControlError> {
        let needed = self.partners.values().flatten().map(|partner| partner.format()).max();
        if !self.registry.has_format(needed.unwrap_or(Format::One)).await? {
            return Err(ControlError::Conflict(
                "an alerts address needs the store's format 2; once every host runs this release, \
                 run `scef hosts upgrade`"
                    .to_owned(),
            ));
        }
        Ok(())
    }

    /// Checks that every policy accepts the SLA of every partner that it covers. Only the pairs
    /// that the draft touches are asked about.
    async fn check(&self, chain: Arc<Chain>) -> Result<(), ControlError> {
        self.check_partners_format().await?;
        let old_policies = policies_and_candidate(&self.registry.chain());
        let mut new_policies = policies_and_candidate(&chain);
        new_policies.retain(|policy| !old_policies.iter().any(|old| Arc::ptr_eq(old, policy)));
        self.registry.check_module_formats(&new_policies).await?;

        let changed: Vec<_> = self.partners.values().flatten().cloned().collect();
        let mut unchanged =
            if new_policies.is_empty() { Vec::new() } else { self.registry.partners() };
        unchanged.retain(|partner| !self.partners.contains_key(&partner.id));

        blocking(move || {
            new_policies.iter().try_for_each(|policy| check_new_policy(policy, &unchanged))
        })
        .await??;

        let partners = changed.clone();
        match blocking(move || check_changed_partners(&chain, &partners)).await? {
            Ok(()) => Ok(()),
            Err(error) => Err(self.registry.suggest_upgrade(error, &changed).await),
        }
    }
}

fn policies_and_candidate(chain: &Chain) -> Vec<Arc<LoadedPolicy>> {
    let candidate = chain.rollout().map(|rollout| &rollout.candidate);
    chain.policies.iter().chain(candidate).cloned().collect()
}

/// Checks the policy's settings, and each distinct SLA among the partners that it covers.
fn check_new_policy(policy: &LoadedPolicy, partners: &[Arc<Partner>]) -> Result<(), ControlError> {
    policy.check().map_err(|rejection| ControlError::Rejected { partner: None, rejection })?;

    let mut seen = HashSet::new();
    for partner in partners {
        if policy.revision.spec.covers(&partner.id) && seen.insert(partner.sla.as_str()) {
            policy.check_sla(&partner.sla).map_err(|rejection| ControlError::Rejected {
                partner: Some(partner.id.clone()),
                rejection,
            })?;
        }
    }
    Ok(())
}

fn check_changed_partners(chain: &Chain, partners: &[Arc<Partner>]) -> Result<(), ControlError> {
    for partner in partners {
        chain.check_sla(&partner.id, &partner.sla).map_err(|rejection| {
            // If only one partner changes, the error need not name it.
            let partner = (partners.len() > 1).then(|| partner.id.clone());
            ControlError::Rejected { partner, rejection }
        })?;
    }
    Ok(())
}
