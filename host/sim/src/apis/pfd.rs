//! A sandbox's port to the simulated PFDF.

use async_trait::async_trait;
use scef_core::network::Answer;
use scef_core::pfd::network::PfdNetwork;
use scef_core::pfd::report::{Order, Provisioned};

use crate::pfdf::Pfdf;

#[async_trait]
impl PfdNetwork for Pfdf {
    async fn provision(&self, orders: &[Order]) -> Answer<Provisioned> {
        Ok(Provisioned { reports: Pfdf::provision(self, orders.to_vec()), uncertain: false })
    }
}
