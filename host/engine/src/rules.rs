//! Where the engine gets the operator's rules.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use scef_core::identity::PartnerId;
use scef_policy::{Chain, Decision, Document};
use scef_store::StoreError;

/// Everything that decides one partner's requests at one moment.
#[derive(Clone)]
pub struct Rules {
    /// The policies, in order.
    pub chain: Arc<Chain>,
    /// The partner's SLA, which only the policies interpret.
    pub sla: Document,
}

/// The source of the rules, and the sink for the decisions that are made by them.
pub trait RuleSource: Send + Sync {
    /// The rules in force. Returns `None` if this host knows of no such partner.
    fn rules(&self, partner: &PartnerId) -> Option<Rules>;

    /// Where the partner's threshold alerts are posted, if anywhere.
    fn alerts_address(&self, _partner: &PartnerId) -> Option<String> {
        None
    }

    /// Loads what other hosts have changed. Only then is an unknown partner sure to be gone.
    fn reload(&self) -> BoxFuture<'_, Result<(), StoreError>> {
        Box::pin(std::future::ready(Ok(())))
    }

    /// Takes the decisions of a transaction that has ended. It must not block.
    fn record_decisions(&self, decisions: Vec<Decision>);
}
