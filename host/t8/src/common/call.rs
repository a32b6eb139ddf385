//! The start of every request: who is calling, and whether there is room to serve it.

use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams};
use http::request::Parts;
use http::{Method, StatusCode};
use scef_core::identity::PartnerId;
use scef_engine::{Caller, Engine, Permit};
use scef_web::{Problem, bearer, request_id, unsent};

use super::links::Links;
use super::problems::problem;
use super::routes::{Frontend, Route, RouteContext, RouteKind};
use super::{authentication, query};

/// A request from the partner whose `scsAsId` is in the path, admitted for service by the API `A`.
///
/// Every T8 handler takes one as its first argument, so no body is read before authentication.
pub(crate) struct Call<A> {
    pub caller: Caller,
    route: Arc<Route<A>>,
    path: RawPathParams,
    _permit: HeldPermit,
}

/// When the handler is done with it, the permit passes to the response.
struct HeldPermit(Option<Permit>);

impl Drop for HeldPermit {
    fn drop(&mut self) {
        unsent::keep_until_sent(self.0.take().map(Permit::answered));
    }
}

impl<A: Send + Sync> FromRequestParts<Arc<Route<A>>> for Call<A> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, route: &Arc<Route<A>>) -> Result<Self, Problem> {
        let (caller, path) = authenticate(parts, &route.context).await?;
        let permit = admit(parts, &route.context, &caller).await?;
        Ok(Self { caller, route: route.clone(), path, _permit: HeldPermit(Some(permit)) })
    }
}

/// Checks the token and that the path is its partner's, and pins that partner's rules.
async fn authenticate(
    parts: &mut Parts,
    context: &RouteContext,
) -> Result<(Caller, RawPathParams), Problem> {
    let partner = context.frontend.authenticator.partner(bearer(&parts.headers)?).await?;
    let caller =
        context.engine.caller(partner, request_id()).ok_or_else(authentication::invalid)?;
    tracing::Span::current().record("partner", caller.partner.as_str());

    let path = RawPathParams::from_request_parts(parts, &()).await;
    let path = path.map_err(|rejection| Problem::malformed(rejection.body_text()))?;
    if !path.iter().any(|part| part == ("scsAsId", caller.partner.as_str())) {
        let detail = format!("this token is for the scsAsId \"{}\"", caller.partner);
        return Err(Problem::new(StatusCode::FORBIDDEN, "OPERATION_PROHIBITED", detail));
    }
    Ok((caller, path))
}

/// Refuses what can be refused without the body, and then waits for a place in service.
async fn admit(parts: &Parts, context: &RouteContext, caller: &Caller) -> Result<Permit, Problem> {
    unsent::charge_to(caller.partner.as_str())?;

    let is_write = !parts.method.is_safe();
    let is_delete = parts.method == Method::DELETE;
    let procedure = match context.kind {
        RouteKind::Extension { ranks_as } => ranks_as,
        RouteKind::Standard { procedure, features, delete_parameters } => {
            if is_write && parts.uri.query().is_some() {
                let known = if is_delete { delete_parameters } else { &[] };
                query::check(&parts.uri, known, features)?;
            }
            procedure
        }
    };
    if is_write && !is_delete {
        context.engine.check_room().map_err(problem)?;
    }
    context.engine.admit(caller, procedure).await.map_err(problem)
}

impl<A> Call<A> {
    /// The API that the route belongs to.
    pub(crate) fn api(&self) -> &A {
        &self.route.api
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.route.context.engine
    }

    pub(crate) fn frontend(&self) -> &Arc<Frontend> {
        &self.route.context.frontend
    }

    pub(crate) fn links(&self) -> &Links {
        &self.frontend().links
    }

    /// Gives up the place in service, before a response that goes at the client's pace.
    pub(crate) fn finish(self) -> (A, Links, PartnerId)
    where
        A: Clone,
    {
        (self.api().clone(), self.links().clone(), self.caller.partner)
    }

    /// A path parameter. One that does not parse names nothing that could exist.
    pub(crate) fn id<T: FromStr>(&self, name: &str) -> Result<T, Problem> {
        let parameter = self.path.iter().find(|(key, _)| *key == name);
        let id = parameter.and_then(|(_, text)| text.parse().ok());
        id.ok_or_else(|| Problem::not_found(format!("there is nothing with this {name}")))
    }
}
