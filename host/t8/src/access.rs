//! Who is calling, and which of its resources the path names.

use std::str::FromStr;

use axum::extract::{FromRequestParts, MatchedPath, RawPathParams};
use http::request::Parts;
use http::{Method, StatusCode};
use scef_core::identity::PartnerId;
use scef_core::policy::Procedure;
use scef_engine::{Caller, Engine, Pass};
use scef_web::{Problem, bearer, procedure, request_id, unsent};

use crate::problems::problem;
use crate::{Api, Links, cp, gate, query};

/// A request from the partner whose `scsAsId` is in the path, admitted for service. Every T8 handler begins with one, so
/// no body is read for a stranger.
pub(crate) struct Call {
    pub caller: Caller,
    pub engine: Engine,
    pub links: Links,
    path: RawPathParams,
    _place: Place,
}

/// When the handler is done with it, the pass goes to the response.
struct Place(Option<Pass>);

impl Drop for Place {
    fn drop(&mut self) {
        unsent::keep_until_sent(self.0.take().map(Pass::answered));
    }
}

impl FromRequestParts<Api> for Call {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let partner = api.gate.partner(bearer(&parts.headers)?).await?;
        let caller = api.engine.caller(partner, request_id()).ok_or_else(gate::invalid)?;
        tracing::Span::current().record("partner", caller.partner.as_str());

        let path = RawPathParams::from_request_parts(parts, api).await;
        let path = path.map_err(|rejection| Problem::malformed(rejection.body_text()))?;
        if !path.iter().any(|part| part == ("scsAsId", caller.partner.as_str())) {
            let detail = format!("this token is for the scsAsId \"{}\"", caller.partner);
            return Err(Problem::new(StatusCode::FORBIDDEN, "OPERATION_PROHIBITED", detail));
        }
        unsent::charge_to(caller.partner.as_str())?;
        let route = parts.extensions.get::<MatchedPath>().map_or("", MatchedPath::as_str);
        let api_procedure = procedure(route);
        let procedure = api_procedure.unwrap_or(Procedure::NiddConfiguration);
        if api_procedure.is_some() && !parts.method.is_safe() && parts.uri.query().is_some() {
            let names_user = parts.method == Method::DELETE && route == cp::SUBSCRIPTIONS;
            query::check(&parts.uri, if names_user { &query::USER } else { &[] }, procedure)?;
        }
        if !parts.method.is_safe() && parts.method != Method::DELETE {
            api.engine.check_room().map_err(problem)?;
        }
        let pass = api.engine.admit(&caller, procedure).await.map_err(problem)?;
        let _place = Place(Some(pass));
        Ok(Self { _place, caller, engine: api.engine.clone(), links: api.links.clone(), path })
    }
}

impl Call {
    /// Ends the request's service, before a response that goes at the client's pace.
    pub(crate) fn finish(self) -> (Engine, Links, PartnerId) {
        (self.engine, self.links, self.caller.partner)
    }

    /// A path parameter. One that does not parse names nothing that could exist.
    pub(crate) fn id<T: FromStr>(&self, name: &str) -> Result<T, Problem> {
        let id =
            self.path.iter().find(|(it, _)| *it == name).and_then(|(_, text)| text.parse().ok());
        id.ok_or_else(|| Problem::not_found(format!("there is nothing with this {name}")))
    }
}
