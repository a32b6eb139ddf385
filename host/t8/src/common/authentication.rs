//! Whose token it is.

use std::sync::Arc;

use scef_control::Registry;
use scef_control::access::Issuer;
use scef_core::identity::PartnerId;
use scef_web::Problem;

#[derive(Clone)]
pub struct Authenticator {
    pub registry: Arc<Registry>,
    pub issuer: Option<Arc<Issuer>>,
}

impl Authenticator {
    /// The partner, if the token is ours or the issuer's, is in date, and names one that exists.
    pub async fn partner(&self, token: &str) -> Result<PartnerId, Problem> {
        let mut partner = self.registry.authenticate(token);
        if let (None, Some(issuer)) = (&partner, &self.issuer) {
            let exists = |id: &PartnerId| self.registry.partner(id).is_some();
            partner = Box::pin(issuer.partner(token, exists)).await?;
        }
        partner.ok_or_else(invalid)
    }
}

pub(crate) fn invalid() -> Problem {
    metrics::counter!("scef_authentication_failures_total", "door" => "t8").increment(1);
    Problem::unauthenticated("the token is not valid, or has expired")
}
