//! `/admin/v1/modules`.

use axum::extract::{Request, State};
use axum::response::Response;
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::StatusCode;
use scef_control::{ModuleFile, Upload, read_signature};
use scef_web::openapi::Invalid;
use scef_web::{Problem, body};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::error::problem;
use super::lists::List;
use super::response::Sorted;
use crate::oci;
use crate::types::{ListQuery, Module, Pull, StoredModule, schema};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(list, upload)).routes(routes!(pull))
}

/// List all stored modules
#[utoipa::path(
    get,
    path = "/admin/v1/modules",
    operation_id = "listModules",
    params(ListQuery),
    responses(
        (status = 200, description = "The modules.", body = [StoredModule]),
        (status = 400, response = Invalid),
    ),
)]
async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let files = admin.registry.modules.store.list().await.map_err(problem)?;
    let chain = admin.registry.chain();
    let describe = move |file: ModuleFile| {
        let users = chain.policies.iter().filter(|policy| policy.module.digest == file.digest);
        let policies = users.map(|policy| policy.revision.name.clone()).collect();
        StoredModule { digest: file.digest, size: file.size, policies }
    };
    list.of(files, |file| file.digest.to_string(), describe).await
}

/// Compile and store a Wasm component
#[utoipa::path(
    post,
    path = "/admin/v1/modules",
    operation_id = "uploadModule",
    params(("Scef-Signature" = Option<schema::Signature>, Header, nullable = false)),
    request_body(description = "Up to `policy.max_module_bytes`.", content_type = "application/wasm"),
    responses(
        (status = 201, description = "The module. It may have been there already.", body = Module),
        (status = 400, response = Invalid),
    ),
)]
async fn upload(
    State(admin): State<Admin>,
    request: Request,
) -> Result<(StatusCode, Sorted<Module>), Problem> {
    let header = request.headers().get("scef-signature");
    let signature = header.map(|value| decode_signature("Scef-Signature", value.as_bytes()));
    let signature = signature.transpose()?;

    let bytes = body::read(request, &["application/wasm"], admin.max_module_bytes).await?;
    add(&admin, Upload { bytes, signature }).await
}

/// Fetch a module from an OCI registry, and compile and store it
#[utoipa::path(
    post,
    path = "/admin/v1/modules/pull",
    operation_id = "pullModule",
    request_body = Pull,
    responses(
        (status = 201, description = "The module. It may have been there already.", body = Module),
        (status = 400, response = Invalid),
        (status = 502, description = "`PULL_FAILED`."),
    ),
)]
async fn pull(
    State(admin): State<Admin>,
    body::Json(pull): body::Json<Pull>,
) -> Result<(StatusCode, Sorted<Module>), Problem> {
    let reference = pull.reference.parse().map_err(|error| Problem::invalid("reference", error))?;
    let signature = pull.signature.map(|text| decode_signature("signature", text.as_bytes()));
    let signature = signature.transpose()?;

    let login = pull.login.as_deref();
    let pulled = oci::pull(&admin.oci_client, &reference, login, admin.max_module_bytes).await;
    let bytes = pulled.map_err(|error| {
        Problem::new(StatusCode::BAD_GATEWAY, "PULL_FAILED", format!("{error:#}"))
    })?;
    add(&admin, Upload { bytes, signature }).await
}

fn decode_signature(field: &str, encoded: &[u8]) -> Result<Bytes, Problem> {
    let file = BASE64_STANDARD
        .decode(encoded)
        .map_err(|_| Problem::invalid(field, "must be the signature's file in base64"))?;
    read_signature(&file).map(Bytes::from).map_err(|reason| Problem::invalid(field, reason))
}

async fn add(admin: &Admin, upload: Upload) -> Result<(StatusCode, Sorted<Module>), Problem> {
    let module = admin.registry.add_module(upload).await.map_err(problem)?;
    tracing::info!(digest = %module.digest, "stored a module");
    Ok((StatusCode::CREATED, Sorted(Module::from(&module))))
}
