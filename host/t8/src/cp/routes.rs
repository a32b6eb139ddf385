//! The CP parameter provisioning API's routes (TS 29.122 clause 5.10.3).

use std::collections::BTreeMap;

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

use super::requests::{self as wire, CpInfo, CpParameterSet, Offer};
use super::service::Cp;
use crate::common::features::Features;
use crate::common::idempotency::Keyed;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::common::query;
use crate::common::routes::{RouteKind, Routes};

/// None of the API's optional features applies to an SCEF (clause 5.10.4).
pub(super) const FEATURES: Features = Features(0);

type Call = crate::common::call::Call<Cp>;

pub(super) fn add(routes: &mut Routes, cp: &Cp) {
    let mut add = |path, delete_parameters, handlers| {
        let path = format!("/3gpp-cp-parameter-provisioning/v1/{{scsAsId}}/subscriptions{path}");
        let kind =
            RouteKind::Standard { procedure: Procedure::Cp, features: FEATURES, delete_parameters };
        routes.add(cp, &path, kind, handlers);
    };
    add("", &query::USER, get(list).post(change).delete(delete_all));
    add("/{subscriptionId}", &[], get(read).put(change).delete(delete));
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
    let show = move |subscription| wire::subscription(&links, &subscription, &BTreeMap::new());
    streaming::array(pages.try_flatten().map_ok(show)).await
}

async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let subscription =
        call.api().subscription(&call.caller, call.id("subscriptionId")?).await.map_err(problem)?;
    Ok(axum::Json(wire::subscription(call.links(), &subscription, &BTreeMap::new())))
}

async fn read_set(call: Call) -> Result<Response, Problem> {
    show_set(
        &call,
        &call
            .api()
            .subscription(&call.caller, call.id("subscriptionId")?)
            .await
            .map_err(problem)?,
    )
}

fn show_set(call: &Call, subscription: &Subscription) -> Result<Response, Problem> {
    let id: String = call.id("setId")?;
    let found = subscription
        .sets
        .iter()
        .find(|it| it.set.id == id)
        .ok_or_else(|| Problem::not_found("no such CP set"))?;
    Ok(axum::Json(wire::set(call.links(), subscription, &found.set)).into_response())
}

/// The sets that failed, and the subscription if anything was stored in it.
async fn provision(
    call: &Call,
    request: Request,
) -> Result<(BTreeMap<String, FailureCode>, Option<Subscription>), Problem> {
    let (outcome, subscription) =
        call.api().provision(&call.caller, &request).await.map_err(problem)?;
    let applied = outcome.applied.map_err(|failure| problem(Refusal::Hss(failure)))?;
    Ok((outcome.failed, subscription.filter(|_| applied)))
}

fn bare(subscription: ResourceId, scope: Scope) -> Request {
    Request { subscription, user: None, mtc_provider: None, scope, sets: Vec::new() }
}

async fn change(
    method: Method,
    mut call: Call,
    Keyed(body, key): Keyed<CpInfo>,
) -> Result<Response, Problem> {
    let earlier = call.repeats(key).await.map_err(problem)?;
    let (id, scope) = match method {
        Method::POST => {
            (earlier.as_ref().map_or(call.caller.request, |it| it.request).into(), Scope::Create)
        }
        _ => (call.id("subscriptionId")?, Scope::Replace),
    };
    let Offer { user, mtc_provider, sets } = body.into_offer()?;
    let (failed, subscription) = match earlier {
        None => {
            provision(&call, Request { user: Some(user), mtc_provider, sets, ..bare(id, scope) })
                .await?
        }
        Some(_) => {
            let subscription = call.api().subscription(&call.caller, id).await.map_err(problem)?;
            // Why a set was refused the first time is not kept.
            let offered = sets.into_iter().map(|(_, set)| set.id);
            let absent =
                offered.filter(|id| subscription.sets.iter().all(|held| held.set.id != *id));
            (absent.map(|id| (id, FailureCode::Other)).collect(), Some(subscription))
        }
    };
    let Some(subscription) = subscription else {
        let reports: Vec<_> = wire::reports(&failed).into_values().collect();
        return Ok((StatusCode::INTERNAL_SERVER_ERROR, axum::Json(reports)).into_response());
    };
    let body = axum::Json(wire::subscription(call.links(), &subscription, &failed));
    Ok(match method {
        Method::POST => (
            StatusCode::CREATED,
            [(LOCATION, call.links().subscription(&call.caller.partner, id))],
            body,
        )
            .into_response(),
        _ => body.into_response(),
    })
}

async fn replace_set(call: Call, Body(body): Body<CpParameterSet>) -> Result<Response, Problem> {
    let id: String = call.id("setId")?;
    let set = body.into_set(&Pointer::ROOT)?;
    if set.id != id {
        return Err(Problem::invalid("setId", "must be as in the path"));
    }
    let request = Request {
        sets: vec![(id.clone(), set)],
        ..bare(call.id("subscriptionId")?, Scope::Set(id))
    };
    match provision(&call, request).await? {
        (_, Some(subscription)) => show_set(&call, &subscription),
        (failed, None) => {
            let report = wire::reports(&failed).into_values().next();
            Ok((StatusCode::INTERNAL_SERVER_ERROR, axum::Json(report)).into_response())
        }
    }
}

/// Of a subscription, or of one set.
async fn delete(call: Call) -> Result<StatusCode, Problem> {
    provision(
        &call,
        bare(call.id("subscriptionId")?, call.id("setId").map_or(Scope::Replace, Scope::Set)),
    )
    .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Beyond TS 29.122, for TS 23.682 clause 5.10.2, step 1: all the sets of the user in the query.
async fn delete_all(call: Call, uri: Uri) -> Result<StatusCode, Problem> {
    let user = query::user(&uri)?;
    provision(
        &call,
        Request { user: Some(user), ..bare(call.caller.request.into(), Scope::DeleteAll) },
    )
    .await?;
    Ok(StatusCode::NO_CONTENT)
}
