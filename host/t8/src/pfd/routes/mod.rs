//! The PFD management API's routes (TS 29.122 clause 5.11.3).

mod answers;

use std::collections::{BTreeMap, BTreeSet};

use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::header::LOCATION;
use http::{Method, StatusCode, Uri};
use scef_core::api::Procedure;
use scef_core::id::ResourceId;
use scef_core::notification::Callback;
use scef_core::pfd::management::{CallbackChange, Outcome, Request, Scope};
use scef_core::pfd::report::{FailureCode, Report};
use scef_core::pfd::{ApplicationChange, Catalogue, PfdTransaction};
use scef_core::pointer::Pointer;
use scef_engine::Shedding;
use scef_web::Problem;

use self::answers::{is_long, respond};
use super::bodies::{self, report};
use super::requests::{BodyKind, FEATURES, PfdData, PfdManagement};
use super::service::Pfd;
use crate::common::idempotency::IdempotentBody;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::common::query;
use crate::common::routes::{RouteKind, Routes};

type Call = crate::common::call::Call<Pfd>;

pub(super) fn add(routes: &mut Routes, pfd: &Pfd) {
    let mut add = |path, handlers| {
        let path = format!("/3gpp-pfd-management/v1/{{scsAsId}}/transactions{path}");
        routes.add(pfd, &path, RouteKind::standard(Procedure::Pfd, FEATURES), handlers);
    };
    add("", get(list).post(change_transaction));
    add(
        "/{transactionId}",
        get(read).put(change_transaction).patch(change_transaction).delete(delete),
    );
    add(
        "/{transactionId}/applications/{appId}",
        get(read_application).put(change_application).patch(change_application).delete(delete),
    );
}

/// Lists the partner's transactions. The parameter `external-app-ids` narrows them to some
/// applications. It may be repeated, or hold several ids with commas between.
async fn list(call: Call, uri: Uri) -> Result<Response, Problem> {
    let query = query::parameters(&uri).filter(|(name, _)| name == "external-app-ids");
    let mut wanted = BTreeSet::new();
    for (_, value) in query {
        wanted.extend(value.split(',').map(str::to_owned));
        // An id may itself hold a comma.
        wanted.insert(value.to_string());
    }

    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    let mut shown: Vec<_> = catalogue.transactions().cloned().collect();
    shown.retain_mut(|transaction| {
        transaction.applications.retain(|id, _| wanted.is_empty() || wanted.contains(id));
        !transaction.applications.is_empty()
    });

    let is_long = is_long(shown.iter().flat_map(|transaction| transaction.applications.values()));
    respond(&call, is_long, Shedding::Allowed, move |links, partner| {
        shown
            .iter()
            .map(|transaction| bodies::transaction(links, partner, transaction, &[]))
            .collect()
    })
    .await
}

async fn read(call: Call) -> Result<Response, Problem> {
    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    let transaction = catalogue.transaction(call.id("transactionId")?).map_err(problem)?;
    respond_with_transaction(&call, transaction.clone(), Vec::new(), Shedding::Allowed).await
}

async fn respond_with_transaction(
    call: &Call,
    transaction: PfdTransaction,
    reports: Vec<Report>,
    shedding: Shedding,
) -> Result<Response, Problem> {
    respond(call, is_long(transaction.applications.values()), shedding, move |links, partner| {
        bodies::transaction(links, partner, &transaction, &reports)
    })
    .await
}

async fn read_application(call: Call) -> Result<Response, Problem> {
    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    respond_with_application(&call, &catalogue, Shedding::Allowed).await
}

async fn respond_with_application(
    call: &Call,
    catalogue: &Catalogue,
    shedding: Shedding,
) -> Result<Response, Problem> {
    let transaction: ResourceId = call.id("transactionId")?;
    let id: String = call.id("appId")?;
    let application = catalogue.transaction(transaction).map_err(problem)?.applications.get(&id);
    let application = application
        .ok_or_else(|| Problem::not_found("no such application in this transaction"))?
        .clone();
    respond(call, is_long([&application]), shedding, move |links, partner| {
        bodies::application(links, partner, transaction, &id, &application)
    })
    .await
}

/// Creates a transaction for a POST, replaces one for a PUT, and modifies one for a PATCH.
async fn change_transaction(
    method: Method,
    mut call: Call,
    IdempotentBody(body, key): IdempotentBody<PfdManagement>,
) -> Result<Response, Problem> {
    let earlier = call.find_earlier(key).await.map_err(problem)?;
    let (transaction, scope) = match method {
        Method::POST => {
            let features = FEATURES.negotiate(body.supported_features);
            (call.created_id(earlier.as_ref()), Scope::Create { features })
        }
        Method::PUT => (call.id("transactionId")?, Scope::Replace),
        _ => (call.id("transactionId")?, Scope::Modify),
    };
    let (changes, mut callback) = body.into_parts(&call.frontend().guard, body_kind(&method))?;
    // Clause 4.4.10: a PUT replaces the PFDs, and need not repeat where reports go.
    if scope == Scope::Replace && callback == CallbackChange::Set(Callback::default()) {
        callback = CallbackChange::Keep;
    }
    let request = Request { transaction, scope, changes, callback };

    let (Outcome { applied, reports }, catalogue) = match earlier {
        None => call.api().manage(&call.caller, &request).await.map_err(problem)?,
        Some(_) => replay(&call, &request).await?,
    };
    if !applied {
        let reports: Vec<_> = bodies::merge_by_code(&reports).iter().map(report).collect();
        return Ok((StatusCode::INTERNAL_SERVER_ERROR, axum::Json(reports)).into_response());
    }

    // A patch may have removed the last application, and the transaction with it.
    let Ok(changed) = catalogue.transaction(transaction) else {
        return Ok(StatusCode::NO_CONTENT.into_response());
    };
    let body =
        respond_with_transaction(&call, changed.clone(), reports, Shedding::Forbidden).await?;
    if method != Method::POST {
        return Ok(body);
    }
    let location = call.links().transaction(&call.caller.partner, transaction);
    Ok((StatusCode::CREATED, [(LOCATION, location)], body).into_response())
}

/// Works out the result of a repeated POST from the transaction that the first one made.
async fn replay(call: &Call, request: &Request) -> Result<(Outcome, Catalogue), Problem> {
    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    let stored = &catalogue.transaction(request.transaction).map_err(problem)?.applications;

    // The reason why an application was refused the first time is not kept.
    let absent = request.changes.keys().filter(|id| !stored.contains_key(*id));
    let reports = absent.map(|id| Report::new(id, FailureCode::Other)).collect();
    Ok((Outcome { applied: true, reports }, catalogue))
}

fn body_kind(method: &Method) -> BodyKind {
    if method == Method::PATCH { BodyKind::Patch } else { BodyKind::Whole }
}

/// Replaces an application for a PUT, and modifies one for a PATCH.
async fn change_application(
    method: Method,
    call: Call,
    Body(body): Body<PfdData>,
) -> Result<Response, Problem> {
    let id: String = call.id("appId")?;
    let change = body.into_change(Pointer::ROOT, &id, body_kind(&method))?;
    let changes = BTreeMap::from([(id, change)]);

    let (outcome, catalogue) = manage(&call, Scope::Applications, changes).await?;
    let Some(failure) = outcome.reports.first() else {
        return respond_with_application(&call, &catalogue, Shedding::Forbidden).await;
    };
    let status = match failure.code {
        FailureCode::ShortDelay | FailureCode::Other => StatusCode::FORBIDDEN,
        FailureCode::Duplicated => StatusCode::CONFLICT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    Ok((status, axum::Json(report(failure))).into_response())
}

/// Deletes the application in the path or, if the path names none, the whole transaction.
async fn delete(call: Call) -> Result<StatusCode, Problem> {
    let (scope, changes) = match call.id::<String>("appId") {
        Ok(id) => (Scope::Applications, BTreeMap::from([(id, ApplicationChange::Remove)])),
        Err(_) => (Scope::Replace, BTreeMap::new()),
    };

    let (outcome, _) = manage(&call, scope, changes).await?;
    let Some(failure) = outcome.reports.first() else { return Ok(StatusCode::NO_CONTENT) };
    let detail = format!(
        "{:?} could not be removed, and nothing has changed",
        failure.applications.concat()
    );
    Err(match failure.code {
        FailureCode::Other => Problem::new(StatusCode::FORBIDDEN, "OPERATION_PROHIBITED", detail),
        _ => Problem::new(StatusCode::SERVICE_UNAVAILABLE, "TARGET_NF_NOT_REACHABLE", detail),
    })
}

/// Changes applications of the transaction in the path, and leaves its callback as it is.
async fn manage(
    call: &Call,
    scope: Scope,
    changes: BTreeMap<String, ApplicationChange>,
) -> Result<(Outcome, Catalogue), Problem> {
    let request = Request {
        transaction: call.id("transactionId")?,
        scope,
        changes,
        callback: CallbackChange::Keep,
    };
    call.api().manage(&call.caller, &request).await.map_err(problem)
}
