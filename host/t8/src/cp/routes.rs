//! The CP parameter provisioning API's routes (TS 29.122 clause 5.10.3).

use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures_util::{TryStreamExt, stream};
use http::header::LOCATION;
use http::{Method, StatusCode, Uri};
use scef_core::api::{Api, Procedure};
use scef_core::cp::Subscription;
use scef_core::cp::provisioning::{FailureCode, Request, Scope};
use scef_core::id::ResourceId;
use scef_core::pointer::Pointer;
use scef_core::refusal::Refusal;
use scef_engine::Pager;
use scef_web::{Problem, streaming};
use serde_json::Value;

use super::bodies::{self, Failures};
use super::requests::{CpInfo, CpParameterSet, FEATURES, ValidCpInfo};
use super::service::Cp;
use crate::common::idempotency::IdempotentBody;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::common::query;
use crate::common::routes::{RouteKind, Routes};

type Call = crate::common::call::Call<Cp>;

pub(super) fn add(routes: &mut Routes, cp: &Cp) {
    let mut add = |path, delete_parameters, handlers| {
        let path = format!("/3gpp-cp-parameter-provisioning/v1/{{scsAsId}}/subscriptions{path}");
        let kind =
            RouteKind::Standard { procedure: Procedure::Cp, features: FEATURES, delete_parameters };
        routes.add(cp, &path, kind, handlers);
    };
    add("", &query::USER_PARAMETERS, get(list).post(create_or_replace).delete(delete_all));
    add("/{subscriptionId}", &[], get(read).put(create_or_replace).delete(delete));
    add("/{subscriptionId}/cpSets/{setId}", &[], get(read_set).put(replace_set).delete(delete));
}

async fn list(call: Call) -> Result<Response, Problem> {
    call.engine().authorize_reading(&call.caller, Api::Cp).await.map_err(problem)?;
    let (cp, links, partner) = call.finish();

    let pages = stream::try_unfold(Pager::new(Api::Cp, partner), move |mut pager| {
        let cp = cp.clone();
        async move {
            if pager.is_done() {
                return Ok::<_, Problem>(None);
            }
            let page = cp.next_page(&mut pager).await.map_err(Problem::system)?;
            Ok(Some((stream::iter(page.into_iter().map(Ok)), pager)))
        }
    });
    let body = move |subscription| bodies::subscription(&links, &subscription, &Failures::new());
    streaming::array(pages.try_flatten().map_ok(body)).await
}

async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let subscription = subscription_in_path(&call).await?;
    Ok(axum::Json(bodies::subscription(call.links(), &subscription, &Failures::new())))
}

async fn read_set(call: Call) -> Result<Response, Problem> {
    let subscription = subscription_in_path(&call).await?;
    respond_with_set(&call, &subscription)
}

/// Creates a subscription for a POST, and replaces one for a PUT.
async fn create_or_replace(
    method: Method,
    mut call: Call,
    IdempotentBody(body, key): IdempotentBody<CpInfo>,
) -> Result<Response, Problem> {
    let earlier = call.find_earlier(key).await.map_err(problem)?;
    let (id, scope) = match method {
        Method::POST => (call.created_id(earlier.as_ref()), Scope::Create),
        _ => (call.id("subscriptionId")?, Scope::Replace),
    };
    let ValidCpInfo { user, mtc_provider, sets } = body.validate()?;
    let request = Request { subscription: id, user: Some(user), mtc_provider, scope, sets };

    let Provisioned { failed, subscription } = match earlier {
        None => provision(&call, request).await?,
        Some(_) => replay(&call, request).await?,
    };
    let Some(subscription) = subscription else {
        let reports: Vec<_> = bodies::reports(&failed).into_values().collect();
        return Ok((StatusCode::INTERNAL_SERVER_ERROR, axum::Json(reports)).into_response());
    };

    let body = axum::Json(bodies::subscription(call.links(), &subscription, &failed));
    if method != Method::POST {
        return Ok(body.into_response());
    }
    let location = call.links().subscription(&call.caller.partner, id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], body).into_response())
}

async fn replace_set(call: Call, Body(body): Body<CpParameterSet>) -> Result<Response, Problem> {
    let id: String = call.id("setId")?;
    let set = body.into_set(&Pointer::ROOT)?;
    if set.id != id {
        return Err(Problem::invalid("setId", "must be as in the path"));
    }
    let mut request = empty_request(call.id("subscriptionId")?, Scope::Set(id.clone()));
    request.sets.push((id, set));

    let Provisioned { failed, subscription } = provision(&call, request).await?;
    let Some(subscription) = subscription else {
        let report = bodies::reports(&failed).into_values().next();
        return Ok((StatusCode::INTERNAL_SERVER_ERROR, axum::Json(report)).into_response());
    };
    respond_with_set(&call, &subscription)
}

/// Deletes the set in the path or, if the path names none, the whole subscription.
async fn delete(call: Call) -> Result<StatusCode, Problem> {
    let id = call.id("subscriptionId")?;
    let scope = call.id("setId").map_or(Scope::Replace, Scope::Set);
    provision(&call, empty_request(id, scope)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Deletes all the sets of the user in the query.
///
/// TS 23.682 clause 5.10.2, step 1, asks for this, though TS 29.122 has no such operation.
async fn delete_all(call: Call, uri: Uri) -> Result<StatusCode, Problem> {
    let mut request = empty_request(call.caller.request.into(), Scope::DeleteAll);
    request.user = Some(query::user(&uri)?);
    provision(&call, request).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// What a request has achieved.
struct Provisioned {
    failed: Failures,
    /// The subscription, if anything was stored in it.
    subscription: Option<Subscription>,
}

async fn provision(call: &Call, request: Request) -> Result<Provisioned, Problem> {
    let (outcome, subscription) =
        call.api().provision(&call.caller, &request).await.map_err(problem)?;
    let applied = outcome.applied.map_err(|failure| problem(Refusal::Hss(failure)))?;
    Ok(Provisioned { failed: outcome.failed, subscription: subscription.filter(|_| applied) })
}

/// Works out the result of a repeated POST from the subscription that the first one made.
async fn replay(call: &Call, request: Request) -> Result<Provisioned, Problem> {
    let subscription =
        call.api().subscription(&call.caller, request.subscription).await.map_err(problem)?;

    // The reason why a set was refused the first time is not kept.
    let requested = request.sets.into_iter().map(|(_, set)| set.id);
    let absent = requested.filter(|id| subscription.sets.iter().all(|stored| stored.set.id != *id));
    let failed = absent.map(|id| (id, FailureCode::Other)).collect();
    Ok(Provisioned { failed, subscription: Some(subscription) })
}

/// A request with no sets. As it stands, it deletes whatever is in its scope.
fn empty_request(subscription: ResourceId, scope: Scope) -> Request {
    Request { subscription, user: None, mtc_provider: None, scope, sets: Vec::new() }
}

async fn subscription_in_path(call: &Call) -> Result<Subscription, Problem> {
    let id = call.id("subscriptionId")?;
    call.api().subscription(&call.caller, id).await.map_err(problem)
}

/// Answers with the set that the path names.
fn respond_with_set(call: &Call, subscription: &Subscription) -> Result<Response, Problem> {
    let id: String = call.id("setId")?;
    let stored = subscription.sets.iter().find(|stored| stored.set.id == id);
    let stored = stored.ok_or_else(|| Problem::not_found("no such CP set"))?;
    Ok(axum::Json(bodies::set(call.links(), subscription, &stored.set)).into_response())
}
