//! Modules across releases.
//!
//! A revision names its module by digest, so a new program leaves the chain as it was. And while
//! older hosts may share the store, the chain may have only modules that they can run.

use std::sync::Arc;

use scef_core::format::Format;
use scef_core::identity::PartnerId;
use scef_policy::text::DurationText;
use scef_policy::{Digest, Limits, LoadedPolicy, Module, OnError, Rejection, Revision, Spec};
use serde_json::{Map, json};

use super::Registry;
use crate::blocking::blocking;
use crate::error::ControlError;
use crate::modules::RELEASE_1_STANDARD;
use crate::partner::Partner;

impl Registry {
    /// Finds the module for a new revision, by its digest or by the name of one that is built in.
    ///
    /// Until the store's format is raised, `standard` is the one that the older hosts have.
    pub async fn resolve_module(&self, reference: &str) -> Result<Module, ControlError> {
        if reference == "standard" && !self.has_format(Format::Two).await? {
            for digest in self.earlier_standards().await? {
                match self.modules.get(digest).await {
                    Ok(module) if module.format == Format::One => return Ok(module),
                    Ok(_) | Err(ControlError::NotFound(_)) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        self.modules.resolve(reference).await
    }

    /// Refuses a module that is new to the chain, if a host that shares the store may be unable to
    /// run it.
    pub(super) async fn check_module_formats(
        &self,
        policies: &[Arc<LoadedPolicy>],
    ) -> Result<(), ControlError> {
        let chain = self.chain();
        for policy in policies {
            let module = &policy.module;
            // The first chain can only have this release's `standard`.
            let is_settled = chain.version == 0
                || chain.policies.iter().any(|old| old.module.digest == module.digest);
            if !is_settled && !self.has_format(module.format).await? {
                return Err(ControlError::Conflict(format!(
                    "the module of policy \"{}\" uses interfaces that older hosts lack; once every \
                     host runs this release, run `scef hosts upgrade`",
                    policy.revision.name
                )));
            }
        }
        Ok(())
    }

    /// If an earlier release's `standard` has refused what this one's would take, adds the way to
    /// upgrade it to the error. `partners` are those whose SLAs were checked.
    pub(super) async fn suggest_upgrade(
        &self,
        error: ControlError,
        partners: &[Arc<Partner>],
    ) -> ControlError {
        let ControlError::Rejected { partner, rejection } = &error else { return error };
        let is_meant = |other: &&Arc<Partner>| partner.as_ref().is_none_or(|id| *id == other.id);
        let Some(owner) = partners.iter().find(is_meant) else { return error };

        // The rejection is the answer even if the advice cannot be worked out.
        match self.upgrade_advice(rejection, owner.clone()).await {
            Ok(Some(advice)) => ControlError::Outdated {
                partner: partner.clone(),
                rejection: Box::new(rejection.clone()),
                advice,
            },
            _ => error,
        }
    }

    async fn upgrade_advice(
        &self,
        rejection: &Rejection,
        partner: Arc<Partner>,
    ) -> Result<Option<String>, ControlError> {
        let Some(old) = self.chain().get(&rejection.policy).cloned() else { return Ok(None) };
        if !self.earlier_standards().await?.contains(&old.module.digest) {
            return Ok(None);
        }
        let module = self.modules.standard().await?;
        if module.digest == old.module.digest {
            return Ok(None);
        }

        let command = upgrade_command(&old.revision);
        let spec = Spec { module: module.digest, ..old.revision.spec.clone() };
        let revision = Revision { spec, ..old.revision.clone() };
        let new = LoadedPolicy::new(&self.modules.runtime, revision, module);
        let verdicts = blocking(move || [&*old, &new].map(|policy| policy.check_sla(&partner.sla)));
        let further = match verdicts.await? {
            // A rollout's candidate has the policy's name too, and may be the one that objects.
            [Ok(()), _] => return Ok(None),
            [_, Err(other)] if other.path == rejection.path => return Ok(None),
            [_, Err(other)] => format!("; then mend {}: {}", other.path, other.message),
            [_, Ok(())] => String::new(),
        };

        let first = if self.has_format(Format::Two).await? {
            ""
        } else {
            "finish the upgrade of the hosts with `scef hosts upgrade`, and then "
        };
        Ok(Some(format!("{first}upgrade it with `{command}`{further}")))
    }

    /// The modules that were `standard` before this program ran: release 1's, and the one that the
    /// store's first chain had.
    async fn earlier_standards(&self) -> Result<Vec<Digest>, ControlError> {
        let mut digests = Vec::from_iter(RELEASE_1_STANDARD.parse().ok());
        if let Ok(name) = "standard".parse() {
            let first = self.revisions_after(&name, None, 1).await?;
            digests.extend(first.into_iter().map(|(_, revision)| revision.spec.module));
        }
        Ok(digests)
    }

    /// Whether the store has `format`. Another host may have raised it just now.
    pub(super) async fn has_format(&self, format: Format) -> Result<bool, ControlError> {
        Ok(self.store.format() >= format || self.store.read_format().await? >= format)
    }
}

/// The command that changes nothing of a policy but its module. A policy keeps its position, and
/// `standard` takes no settings.
fn upgrade_command(revision: &Revision) -> String {
    let Spec { partners, on_error, reuse, limits, .. } = &revision.spec;
    let mut command = format!("scef policy set {} --module standard", revision.name);
    if let Some(partners) = partners {
        let ids: Vec<_> = partners.iter().map(PartnerId::as_str).collect();
        command += &format!(" --partners {}", ids.join(","));
    }
    if *on_error == OnError::Skip {
        command += " --on-error skip";
    }
    if *reuse {
        command += " --reuse";
    }

    let members = |limits: &Limits| {
        let Limits { fuel, time, memory_bytes, result_bytes, log_bytes } = *limits;
        [
            ("fuel", json!(fuel)),
            ("time", json!(DurationText(time))),
            ("memory_bytes", json!(memory_bytes)),
            ("result_bytes", json!(result_bytes)),
            ("log_bytes", json!(log_bytes)),
        ]
    };
    let defaults = members(&Limits::default());
    let changed = members(limits).into_iter().filter(|member| !defaults.contains(member));
    let changed: Map<_, _> = changed.map(|(name, value)| (name.to_owned(), value)).collect();
    if !changed.is_empty() {
        command += &format!(" --limits '{}'", json!(changed));
    }
    command
}
