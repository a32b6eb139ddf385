//! `/admin/v1/partners/{id}/balances`, and the top-ups and resets that change them.

use std::collections::BTreeMap;

use axum::Extension;
use axum::extract::{FromRequestParts, State};
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{StatusCode, Uri};
use scef_control::access::AuditEntry;
use scef_core::identity::PartnerId;
use scef_engine::{Credit, CreditError};
use scef_store::Commit;
use scef_t8::nidd::balances::{self, Audience, PAGE_DESCRIPTION};
use scef_web::body::Json;
use scef_web::openapi::{Invalid, Name, NotFound, problem_response};
use scef_web::{Path, Problem, Query};
use serde_json::{Map, Value};
use utoipa::IntoResponses;
use utoipa::openapi::{Ref, RefOr};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::access::AuditDetails;
use super::error::unknown_partner;
use crate::types::{Balance, BalanceFilter, Reset, TopUp};

const MAX_ID_BYTES: usize = 255;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(top_up)).routes(routes!(reset))
}

/// List a page of the balances of a partner, its pools and its devices
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/balances",
    operation_id = "listPartnerBalances",
    params(("id" = Name, Path, description = "The partner's `scsAsId`."), BalanceFilter),
    responses(
        (status = 200, description = PAGE_DESCRIPTION, body = [Balance]),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn list(
    State(Admin { apis, registry, .. }): State<Admin>,
    Path(id): Path<PartnerId>,
    uri: Uri,
    Query(filter): Query<BalanceFilter>,
) -> Result<Response, Problem> {
    registry.partner(&id).ok_or_else(|| unknown_partner(&id))?;
    balances::page(&apis.nidd, &id, Audience::Operator, &uri, filter).await
}

/// Top up a limit of a device, of the partner or of one of its pools
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/credits",
    operation_id = "topUp",
    params(
        ("id" = Name, Path, description = "The partner's `scsAsId`."),
        ("reason" = Option<String>, Query, description = "The reason, for the audit log."),
        ("Idempotency-Key" = Option<String>, Header, description = "Makes the request count once."),
    ),
    request_body = TopUp,
    responses((status = 200, description = "The balance afterwards.", body = Balance), Call),
)]
async fn top_up(call: Call, Json(body): Json<TopUp>) -> Result<Response, Problem> {
    let TopUp { device, imsi, limit, amount, id } = body;
    if amount == 0 {
        return Err(Problem::invalid("amount", "must be at least 1"));
    }
    let credit = call.parse(Reset { device, imsi, limit, id })?;
    call.make(Credit { top_up: Some(amount), ..credit }).await
}

/// Reset the usage of a limit of a device, of the partner or of one of its pools
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/resets",
    operation_id = "resetUsage",
    params(
        ("id" = Name, Path, description = "The partner's `scsAsId`."),
        ("reason" = Option<String>, Query, description = "The reason, for the audit log."),
        ("Idempotency-Key" = Option<String>, Header, description = "Makes the request count once."),
    ),
    request_body = Reset,
    responses((status = 200, description = "The balance afterwards.", body = Balance), Call),
)]
async fn reset(call: Call, Json(body): Json<Reset>) -> Result<Response, Problem> {
    let credit = call.parse(body)?;
    call.make(credit).await
}

/// What a top-up and a reset have beside their bodies.
///
/// In a `#[utoipa::path]`, it stands for the errors that both may meet.
struct Call {
    admin: Admin,
    partner: PartnerId,
    idempotency_key: Option<String>,
    audit_entry: AuditEntry,
}

impl FromRequestParts<Admin> for Call {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, admin: &Admin) -> Result<Self, Problem> {
        let Path(partner) = Path::<PartnerId>::from_request_parts(parts, admin).await?;
        admin.registry.partner(&partner).ok_or_else(|| unknown_partner(&partner))?;
        let audit_entry = parts.extensions.remove();
        Ok(Self {
            admin: admin.clone(),
            partner,
            idempotency_key: scef_t8::idempotency_key(&parts.headers)?,
            audit_entry: audit_entry.ok_or_else(|| Problem::system("a credit is not audited"))?,
        })
    }
}

impl Call {
    fn parse(&self, Reset { device, imsi, limit, id }: Reset) -> Result<Credit, Problem> {
        if id.as_ref().is_some_and(|id| !(1..=MAX_ID_BYTES).contains(&id.len())) {
            return Err(Problem::invalid("id", format!("must have 1 to {MAX_ID_BYTES} bytes")));
        }
        if id.as_ref().zip(self.idempotency_key.as_ref()).is_some_and(|(id, key)| id != key) {
            return Err(Problem::invalid("id", "differs from the Idempotency-Key; give only one"));
        }
        if imsi.is_some() && device.is_none() {
            return Err(Problem::invalid("imsi", "goes with `device`"));
        }

        let device = device.as_deref().map(str::parse).transpose();
        let imsi = imsi.as_deref().map(str::parse).transpose();
        Ok(Credit {
            partner: self.partner.clone(),
            device: device.map_err(|error| Problem::invalid("device", error))?,
            imsi: imsi.map_err(|error| Problem::invalid("imsi", error))?,
            limit,
            top_up: None,
            id: id.or_else(|| self.idempotency_key.clone()),
        })
    }

    /// The whole audit entry is in the credit's own commit, so no crash can leave one without the
    /// other.
    async fn make(self, credit: Credit) -> Result<Response, Problem> {
        let mut details = describe(&credit);
        let status = Some(StatusCode::OK.as_u16());
        let entry = AuditEntry { status, details: Some(details.clone()), ..self.audit_entry };
        let mut commit = Commit::default();
        self.admin.access.audit.add(&mut commit, &entry).map_err(Problem::system)?;

        let outcome = self.admin.apis.nidd.credit(&credit, commit).await;
        if outcome.as_ref().is_ok_and(|credited| credited.is_repeat) {
            details.insert("repeat".to_owned(), true.into());
        }
        let answer = outcome.map(|credited| axum::Json(Balance::from(&credited.balance)));
        Ok((Extension(AuditDetails(details)), answer.map_err(problem)).into_response())
    }
}

/// What the audit log says of a credit.
fn describe(credit: &Credit) -> Map<String, Value> {
    let members = [
        ("device", credit.device.as_ref().map(|device| device.as_str().into())),
        ("imsi", credit.imsi.as_ref().map(|imsi| imsi.as_str().into())),
        ("limit", Some(format!("{:.300}", credit.limit).into())),
        ("amount", credit.top_up.map(Value::from)),
        ("id", credit.id.as_deref().map(Value::from)),
    ];
    members.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

fn problem(error: CreditError) -> Problem {
    match error {
        CreditError::OlderFormat | CreditError::AmbiguousDevice { .. } => {
            Problem::new(StatusCode::CONFLICT, "CONFLICT", error)
        }
        CreditError::UnknownDevice(_) => Problem::not_found(error),
        CreditError::Limit(reason) => Problem::invalid("limit", reason),
        CreditError::IdReused => {
            Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "IDEMPOTENCY_KEY_REUSED", error)
        }
        CreditError::Refused(refusal) => scef_t8::problem(refusal),
        CreditError::Store(error) => Problem::system(error),
    }
}

impl IntoResponses for Call {
    fn responses() -> BTreeMap<String, RefOr<utoipa::openapi::Response>> {
        let conflict = "`CONFLICT`: the store has format 1, or several subscribers have the name.";
        let reused = "`IDEMPOTENCY_KEY_REUSED`: the id came earlier with another request.";
        let responses = [
            ("400", Ref::from_response_name("Invalid").into()),
            ("404", Ref::from_response_name("NotFound").into()),
            ("409", problem_response(conflict).into()),
            ("422", problem_response(reused).into()),
        ];
        responses.into_iter().map(|(status, response)| (status.to_owned(), response)).collect()
    }
}
