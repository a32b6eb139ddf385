//! What a policy says about itself, through `describe`. A module that fails to say has said nothing.

use crate::{Document, LoadedPolicy, Rejection};

/// The most warnings and tables that are taken from one answer.
const MAX_ITEMS: usize = 64;

impl LoadedPolicy {
    /// What is doubtful in `sla` or, without one, in the settings. Both must have been checked.
    pub fn warnings(&self, sla: Option<&Document>) -> Vec<Rejection> {
        let Some(function) = &self.module.exports.warnings else { return Vec::new() };
        let documents = (self.settings(), sla.map(|sla| sla.as_str().to_owned()));
        let flaws = self.call_once(function, documents, None).unwrap_or_default();

        let document = if sla.is_some() { "sla" } else { "settings" };
        flaws.into_iter().take(MAX_ITEMS).map(|flaw| self.reject_for_flaw(document, flaw)).collect()
    }

    /// The names of the tables that the policy needs.
    pub fn needed_tables(&self) -> Vec<String> {
        let Some(function) = &self.module.exports.needed_tables else { return Vec::new() };
        let mut names = self.call_once(function, (self.settings(),), None).unwrap_or_default();
        names.truncate(MAX_ITEMS);
        names
    }

    /// Whether the module names `feature` among the things that it does for itself.
    pub(crate) fn has_feature(&self, feature: &str) -> bool {
        self.features().iter().any(|known| known == feature)
    }

    /// The words that the module says of itself, whether or not the host knows them.
    pub fn features(&self) -> &[String] {
        let Some(function) = &self.module.exports.features else { return &[] };
        self.features.get_or_init(|| self.call_once(function, (), None).unwrap_or_default())
    }

    fn settings(&self) -> String {
        self.revision.spec.settings.as_str().to_owned()
    }
}
