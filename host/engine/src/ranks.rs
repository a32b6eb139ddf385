//! A short-lived cache of the ranks that the policies give requests under overload.
//!
//! Asking each time would be most of what it costs to turn a request away, just when time is shortest.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scef_core::api::Procedure;
use scef_core::identity::PartnerId;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;

use crate::{Caller, Engine, Rules};

const KEPT_FOR: Duration = Duration::from_millis(100);

type RankKey = (PartnerId, Procedure);

#[derive(Default)]
pub(crate) struct RankCache {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each rank, with the rules that gave it.
    ranks: HashMap<RankKey, (u8, Rules)>,
    /// When they are all forgotten together.
    expiry: Timestamp,
}

impl RankCache {
    fn get(&self, key: &RankKey, rules: &Rules, now: Timestamp) -> Option<u8> {
        let mut state = self.state.lock();
        if state.expiry <= now {
            *state = State { ranks: HashMap::new(), expiry: now + KEPT_FOR };
        }
        let (rank, given_by) = state.ranks.get(key)?;
        let is_current = Arc::ptr_eq(&given_by.chain, &rules.chain) && given_by.sla == rules.sla;
        is_current.then_some(*rank)
    }

    fn insert(&self, key: RankKey, rank: u8, rules: Rules) {
        self.state.lock().ranks.insert(key, (rank, rules));
    }
}

impl Engine {
    pub(crate) async fn rank(&self, caller: &Caller, procedure: Procedure) -> Result<u8, Refusal> {
        let key = (caller.partner.clone(), procedure);
        if let Some(rank) = self.inner.ranks.get(&key, &caller.rules, self.clock().now()) {
            return Ok(rank);
        }
        let rank = self.ask(caller, |policy, context| policy.priority(context, procedure)).await?;
        self.inner.ranks.insert(key, rank, caller.rules.clone());
        Ok(rank)
    }
}
