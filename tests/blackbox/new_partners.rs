//! A host that has yet to hear of a partner does not take it for one that has been removed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::BoxFuture;
use scef_core::format::Format;
use scef_core::identity::PartnerId;
use scef_engine::{Engine, Overload, Parts, RuleSource, Rules};
use scef_policy::Decision;
use scef_store::StoreError;
use scef_t8::Apis;

use crate::group_costs::rig::{Rig, rules};
use crate::networks::nidd_only;

/// Knows the partner only once it has been asked to catch up.
struct Lagging {
    rules: Rules,
    has_heard: AtomicBool,
}

impl RuleSource for Lagging {
    fn rules(&self, _: &PartnerId) -> Option<Rules> {
        self.has_heard.load(Ordering::Relaxed).then(|| self.rules.clone())
    }

    fn reload(&self) -> BoxFuture<'_, Result<(), StoreError>> {
        self.has_heard.store(true, Ordering::Relaxed);
        Box::pin(async { Ok(()) })
    }

    fn record_decisions(&self, _: Vec<Decision>) {}
}

/// Puts a host that lags in the place of the rig's.
fn lag(rig: &mut Rig) {
    let rules = rig.caller().rules;
    let engine = Engine::new(Parts {
        rule_source: Arc::new(Lagging { rules, has_heard: AtomicBool::new(false) }),
        settings: rig.apis.engine.settings().clone(),
        clock: rig.apis.engine.clock().clone(),
        store: rig.store.clone(),
        notifier: rig.peers.clone(),
        overload: Overload::default(),
        live: true,
    });
    rig.apis = Apis::new(engine, nidd_only(rig.peers.clone(), None));
}

#[tokio::test]
async fn it_sends_the_partners_notifications() {
    let mut rig = Rig::new(&rules().await, 1, Format::Two).await;
    rig.send().await;
    rig.settle().await;
    lag(&mut rig);
    rig.pass(Duration::from_mins(2)).await;
    assert_eq!(rig.successes(), [[false]]);
}

#[tokio::test]
async fn it_judges_the_partners_packets() {
    let mut rig = Rig::new(&rules().await, 1, Format::Two).await;
    rig.attach(0..1).await;
    let caller = rig.caller();
    lag(&mut rig);
    rig.send_as(&caller).await;
    rig.settle().await;
    assert_eq!(rig.successes(), [[true]]);
}
