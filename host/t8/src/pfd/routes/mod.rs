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

use self::answers::{answer, is_long};
use super::requests::{PfdData, PfdManagement};
use super::bodies::{self, report};
use super::service::Pfd;
use crate::common::features::Features;
use crate::common::idempotency::Keyed;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::common::query;
use crate::common::routes::{RouteKind, Routes};

/// DomainNameProtocol, PfdMgmtNotification, Notification_websocket, Notification_test_event and
/// PatchUpdate (clause 5.11.4).
const FEATURES: Features = Features::numbered(&[1, 2, 3, 4, 7]);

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

/// `external-app-ids` may be repeated, or hold several ids with commas between.
async fn list(call: Call, uri: Uri) -> Result<Response, Problem> {
    let query = query::parameters(&uri).filter(|(name, _)| name == "external-app-ids");
    let mut wanted = BTreeSet::new();
    for (_, value) in query {
        wanted.extend(value.split(',').map(str::to_owned));
        wanted.insert(value.to_string());
    }
    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    let mut shown: Vec<_> = catalogue.transactions().cloned().collect();
    shown.retain_mut(|transaction| {
        transaction.applications.retain(|id, _| wanted.is_empty() || wanted.contains(id));
        !transaction.applications.is_empty()
    });
    let is_long = is_long(shown.iter().flat_map(|transaction| transaction.applications.values()));
    answer(&call, is_long, Shedding::MayShed, move |links, partner| {
        shown.iter().map(|each| bodies::transaction(links, partner, each, &[])).collect()
    })
    .await
}

async fn read(call: Call) -> Result<Response, Problem> {
    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    let transaction = catalogue.transaction(call.id("transactionId")?).map_err(problem)?;
    show_transaction(&call, transaction.clone(), Vec::new(), Shedding::MayShed).await
}

async fn show_transaction(
    call: &Call,
    transaction: PfdTransaction,
    reports: Vec<Report>,
    shedding: Shedding,
) -> Result<Response, Problem> {
    answer(call, is_long(transaction.applications.values()), shedding, move |links, partner| {
        bodies::transaction(links, partner, &transaction, &reports)
    })
    .await
}

async fn read_application(call: Call) -> Result<Response, Problem> {
    let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
    show_application(&call, &catalogue, Shedding::MayShed).await
}

async fn show_application(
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
    answer(call, is_long([&application]), shedding, move |links, partner| {
        bodies::application(links, partner, transaction, &id, &application)
    })
    .await
}

async fn change_transaction(
    method: Method,
    mut call: Call,
    Keyed(body, key): Keyed<PfdManagement>,
) -> Result<Response, Problem> {
    let earlier = call.repeats(key).await.map_err(problem)?;
    let (transaction, scope) = match method {
        Method::POST => (
            earlier.as_ref().map_or(call.caller.request, |it| it.request).into(),
            Scope::Create { features: FEATURES.negotiate(body.supported_features) },
        ),
        Method::PUT => (call.id("transactionId")?, Scope::Replace),
        _ => (call.id("transactionId")?, Scope::Modify),
    };
    let (wishes, callback) = body.into_parts(&call.frontend().guard, scope == Scope::Modify)?;
    let callback = match callback {
        // Clause 4.4.10: a PUT replaces the PFDs, and need not repeat where reports go.
        CallbackChange::Set(none) if scope == Scope::Replace && none == Callback::default() => {
            CallbackChange::Keep
        }
        change => change,
    };
    let request = Request { transaction, scope, wishes, callback };
    let (Outcome { applied, reports }, catalogue) = match earlier {
        None => call.api().manage(&call.caller, &request).await.map_err(problem)?,
        Some(_) => {
            let catalogue = call.api().catalogue(&call.caller).await.map_err(problem)?;
            let held = &catalogue.transaction(transaction).map_err(problem)?.applications;
            // Why an application was refused the first time is not kept.
            let absent = request.wishes.keys().filter(|id| !held.contains_key(*id));
            let reports = absent.map(|id| Report::new(id, FailureCode::Other)).collect();
            (Outcome { applied: true, reports }, catalogue)
        }
    };
    if !applied {
        let reports: Vec<_> = bodies::merged(&reports).iter().map(report).collect();
        return Ok((StatusCode::INTERNAL_SERVER_ERROR, axum::Json(reports)).into_response());
    }
    // A patch may have removed the last application, and the transaction with it.
    let Ok(changed) = catalogue.transaction(transaction) else {
        return Ok(StatusCode::NO_CONTENT.into_response());
    };
    let body = show_transaction(&call, changed.clone(), reports, Shedding::MustRun).await?;
    Ok(match method {
        Method::POST => (
            StatusCode::CREATED,
            [(LOCATION, call.links().transaction(&call.caller.partner, transaction))],
            body,
        )
            .into_response(),
        _ => body,
    })
}

async fn change_application(
    method: Method,
    call: Call,
    Body(body): Body<PfdData>,
) -> Result<Response, Problem> {
    let id: String = call.id("appId")?;
    let wish = body.into_wish(Pointer::ROOT, &id, method == Method::PATCH)?;
    let (outcome, catalogue) =
        manage(&call, Scope::Applications, BTreeMap::from([(id, wish)])).await?;
    let Some(failure) = outcome.reports.first() else {
        return show_application(&call, &catalogue, Shedding::MustRun).await;
    };
    let status = match failure.code {
        FailureCode::ShortDelay | FailureCode::Other => StatusCode::FORBIDDEN,
        FailureCode::Duplicated => StatusCode::CONFLICT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    Ok((status, axum::Json(report(failure))).into_response())
}

/// Of a transaction, or of one application.
async fn delete(call: Call) -> Result<StatusCode, Problem> {
    let (outcome, _) = match call.id::<String>("appId") {
        Ok(id) => {
            manage(&call, Scope::Applications, BTreeMap::from([(id, ApplicationChange::Remove)]))
                .await?
        }
        Err(_) => manage(&call, Scope::Replace, BTreeMap::new()).await?,
    };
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

async fn manage(
    call: &Call,
    scope: Scope,
    wishes: BTreeMap<String, ApplicationChange>,
) -> Result<(Outcome, Catalogue), Problem> {
    let request = Request {
        transaction: call.id("transactionId")?,
        scope,
        wishes,
        callback: CallbackChange::Keep,
    };
    call.api().manage(&call.caller, &request).await.map_err(problem)
}
