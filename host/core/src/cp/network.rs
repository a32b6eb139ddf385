//! CP provisioning's ports to the HSS, in both directions.

use async_trait::async_trait;

use super::messages::{PatternRequest, PatternResults, PatternsCancelled};
use crate::id::RequestId;
use crate::identity::UserId;
use crate::network::{Answer, FutureAnswer, Subscriber};

/// The SCEF's CP requests to the HSS. Every call times out by itself.
#[async_trait]
pub trait CpNetwork: Send + Sync {
    /// Asks which subscriber has a name, without asking for any service.
    async fn identify(&self, user: UserId, id: RequestId) -> Answer<Subscriber>;

    /// Asks the HSS to store and delete sets.
    async fn provision(&self, request: PatternRequest, id: RequestId) -> Answer<PatternResults>;
}

/// The HSS's CP requests to the SCEF.
pub trait CpHandler: Send + Sync {
    /// The HSS has dropped all of a user's sets. The answer comes once they are gone from the disk.
    fn patterns_cancelled(&self, cancelled: PatternsCancelled, id: RequestId) -> FutureAnswer<()>;
}
