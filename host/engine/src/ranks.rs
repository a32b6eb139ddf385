//! The ranks that the policies have given in the last moments.
//!
//! Asking afresh would be most of what it costs to turn a request away, just when time is shortest.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scef_core::identity::PartnerId;
use scef_core::policy::Procedure;
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;

use crate::{Caller, Engine, Rules};

const KEPT_FOR: Duration = Duration::from_millis(100);

/// All are forgotten together, at the time beside them.
#[derive(Default)]
pub(crate) struct Ranks(Mutex<(Timestamp, Known)>);

type Known = HashMap<(PartnerId, Procedure), Given>;

struct Given {
    rank: u8,
    under: Rules,
}

impl Engine {
    pub(crate) async fn rank(&self, caller: &Caller, procedure: Procedure) -> Result<u8, Refusal> {
        let (key, now, rules) =
            ((caller.partner.clone(), procedure), self.clock().now(), &caller.rules);
        {
            let (until, known) = &mut *self.0.ranks.0.lock();
            if *until <= now {
                (*until, *known) = (now + KEPT_FOR, HashMap::new());
            }
            if let Some(Given { rank, under }) = known.get(&key)
                && Arc::ptr_eq(&under.chain, &rules.chain)
                && under.sla == rules.sla
            {
                return Ok(*rank);
            }
        }
        let rank = self
            .consider(caller, |step| step.policy.priority(&step.case(&caller.partner), procedure))
            .await?;
        self.0.ranks.0.lock().1.insert(key, Given { rank, under: rules.clone() });
        Ok(rank)
    }
}
