//! PFD management's ports to the PFDF, in both directions.

use async_trait::async_trait;

use super::report::{Order, Provisioned, Report};
use crate::id::RequestId;
use crate::network::{Answer, Failure, FutureAnswer};

/// The SCEF's requests to the PFDF. Every call times out by itself.
#[async_trait]
pub trait PfdNetwork: Send + Sync {
    /// Asks the PFDF to store and remove applications' PFDs.
    async fn provision(&self, orders: &[Order]) -> Answer<Provisioned>;
}

/// The network of a host that has no PFDF.
pub struct NoPfdf;

#[async_trait]
impl PfdNetwork for NoPfdf {
    async fn provision(&self, _: &[Order]) -> Answer<Provisioned> {
        Err(Failure::NoRoute)
    }
}

/// The PFDF's requests to the SCEF.
pub trait PfdHandler: Send + Sync {
    /// The PFDF could not deploy some PFDs. The answer comes once each report is on disk, in the
    /// outbox of the partner whose application it is about.
    fn deployment_failed(&self, reports: Vec<Report>, id: RequestId) -> FutureAnswer<()>;
}
