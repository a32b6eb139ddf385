//! What setting a partner's alerts address takes, by whichever route it is set.

use scef_core::identity::PartnerId;
use scef_engine::Engine;
use scef_web::{Guard, Problem};

/// Checks an address as a partner's own callbacks are checked. `member` is its path in the request.
pub(super) fn check_address(guard: &Guard, member: &str, address: &str) -> Result<(), Problem> {
    guard.check(address).map(drop).map_err(|reason| Problem::invalid(member, reason))
}

/// Sends the alerts that wait to the address that has just been saved.
pub(super) async fn redirect(engine: &Engine, partner: &PartnerId) {
    // The change has been made, and applies to the next attempts in any case.
    if let Err(error) = engine.redirect_alerts(partner).await {
        tracing::warn!(%partner, %error, "cannot end the pauses of the alerts that wait");
    }
}
