//! Networks for tests that put the APIs together by hand.

use std::sync::Arc;

use async_trait::async_trait;
use scef_core::cp::messages::{PatternRequest, PatternResults};
use scef_core::cp::network::CpNetwork;
use scef_core::id::RequestId;
use scef_core::identity::UserId;
use scef_core::network::{Answer, Failure, Subscriber};
use scef_core::nidd::network::NiddNetwork;
use scef_core::pfd::network::NoPfdf;
use scef_t8::Networks;
use scef_t8::nidd::OtherHosts;

/// Only NIDD has a network. The other APIs' requests find no route.
pub fn nidd_only(nidd: Arc<dyn NiddNetwork>, other_hosts: Option<Arc<dyn OtherHosts>>) -> Networks {
    Networks { nidd, pfd: Arc::new(NoPfdf), cp: Arc::new(NoHss), other_hosts }
}

struct NoHss;

#[async_trait]
impl CpNetwork for NoHss {
    async fn identify(&self, _: UserId, _: RequestId) -> Answer<Subscriber> {
        Err(Failure::NoRoute)
    }

    async fn provision(&self, _: PatternRequest, _: RequestId) -> Answer<PatternResults> {
        Err(Failure::NoRoute)
    }
}
