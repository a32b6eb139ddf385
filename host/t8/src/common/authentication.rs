//! Finding the partner that a bearer token belongs to.

use std::sync::Arc;

use scef_control::Registry;
use scef_control::access::Issuer;
use scef_core::identity::PartnerId;
use scef_web::Problem;

/// Checks the bearer tokens that partners present.
#[derive(Clone)]
pub struct Authenticator {
    /// The partners, with the credentials that our own tokens are checked against.
    pub registry: Arc<Registry>,
    /// The operator's authorization server, if its tokens are accepted too.
    pub issuer: Option<Arc<Issuer>>,
}

impl Authenticator {
    /// Returns the token's partner. The token must be ours or the issuer's, must not have expired,
    /// and must name a partner that exists.
    pub async fn partner(&self, token: &str) -> Result<PartnerId, Problem> {
        let mut partner = self.registry.authenticate(token);
        if let (None, Some(issuer)) = (&partner, &self.issuer) {
            let exists = |id: &PartnerId| self.registry.partner(id).is_some();
            partner = Box::pin(issuer.partner(token, exists)).await?;
        }
        partner.ok_or_else(invalid)
    }
}

/// Counts a failed authentication, and returns the 401 for it.
pub(crate) fn invalid() -> Problem {
    metrics::counter!("scef_authentication_failures_total", "door" => "t8").increment(1);
    Problem::unauthenticated("the token is not valid, or has expired")
}
