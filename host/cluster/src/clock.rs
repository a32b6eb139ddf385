//! The clock that a cluster's hosts share.

use scef_engine::Clock;
use scef_store::{ClusterContext, StoreError};
use tokio::time::timeout;

use crate::envelope::Envelope;
use crate::{HEARTBEAT_INTERVAL, STALE_AFTER};

/// Returns a clock that agrees with the other hosts', as leases, meters and messages require.
///
/// It starts from the database's time. But that may have been set, or the database may have failed
/// over, since the running hosts read it. If their heartbeats show this, their time is used.
pub async fn common_clock(context: &ClusterContext) -> Result<Clock, StoreError> {
    let clock = Clock::Steady(context.database_time, context.read_at);

    // No host has the id 0, so only broadcasts are heard.
    let mut listener = context.channel.listen(0).await?;
    let heard = timeout(HEARTBEAT_INTERVAL * 3 / 2, listener.next()).await.ok().flatten();
    let envelope = heard.and_then(|bytes| rmp_serde::from_slice(&bytes).ok());
    let Some(Envelope { sent_at, .. }) = envelope else { return Ok(clock) };

    let apart = clock.now().since(sent_at).max(sent_at.since(clock.now()));
    if apart < STALE_AFTER / 2 {
        return Ok(clock);
    }
    tracing::warn!(?apart, "the database's clock differs from the other hosts'; taking theirs");
    Ok(Clock::steady(sent_at))
}
