//! `/admin/v1/modules`.

use axum::Json;
use axum::extract::{Request, State};
use axum::response::Response;
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::StatusCode;
use scef_control::{ModuleFile, Upload, read_signature};
use scef_policy::Module;
use scef_web::{Problem, body};
use serde::Deserialize;
use serde_json::{Value, json};

use super::lists::List;
use super::{Admin, problem};
use crate::oci;

pub(super) fn interfaces(module: &Module) -> Vec<&'static str> {
    module.interfaces.iter().map(|interface| interface.name()).collect()
}

pub(super) async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let files = admin.registry.modules.store.list().await.map_err(problem)?;
    let chain = admin.registry.chain();
    let show = move |file: &ModuleFile| {
        let users = chain.policies.iter().filter(|link| link.module.digest == file.digest);
        let policies: Vec<_> = users.map(|link| &link.revision.name).collect();
        json!({"digest": file.digest, "size": file.size, "policies": policies})
    };
    list.of(files, |file| file.digest.to_string(), show).await
}

pub(super) async fn upload(
    State(admin): State<Admin>,
    request: Request,
) -> Result<(StatusCode, Json<Value>), Problem> {
    let signature =
        request.headers().get("scef-signature").map(|it| decode("Scef-Signature", it.as_bytes()));
    let signature = signature.transpose()?;
    let bytes = body::read(request, &["application/wasm"], admin.max_module_bytes).await?;
    add(&admin, bytes, signature).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pull {
    reference: String,
    /// `user:password`. It is not kept.
    login: Option<String>,
    signature: Option<String>,
}

pub(super) async fn pull(
    State(admin): State<Admin>,
    body::Json(pull): body::Json<Pull>,
) -> Result<(StatusCode, Json<Value>), Problem> {
    let reference = pull.reference.parse().map_err(|form| Problem::invalid("reference", form))?;
    let signature = pull.signature.map(|text| decode("signature", text.as_bytes())).transpose()?;
    let bytes =
        oci::pull(&admin.oci_client, &reference, pull.login.as_deref(), admin.max_module_bytes)
            .await;
    let bytes = bytes.map_err(|error| {
        Problem::new(StatusCode::BAD_GATEWAY, "PULL_FAILED", format!("{error:#}"))
    })?;
    add(&admin, bytes, signature).await
}

fn decode(field: &str, signature: &[u8]) -> Result<Vec<u8>, Problem> {
    let file = BASE64_STANDARD.decode(signature);
    let file =
        file.map_err(|_| Problem::invalid(field, "must be the signature's file in base64"))?;
    read_signature(&file).map_err(|reason| Problem::invalid(field, reason))
}

async fn add(
    admin: &Admin,
    bytes: Bytes,
    signature: Option<Vec<u8>>,
) -> Result<(StatusCode, Json<Value>), Problem> {
    let module = admin
        .registry
        .add_module(Upload { bytes, signature: signature.map(Bytes::from) })
        .await
        .map_err(problem)?;
    tracing::info!(digest = %module.digest, "stored a module");
    let body =
        json!({"digest": module.digest, "size": module.size, "interfaces": interfaces(&module)});
    Ok((StatusCode::CREATED, Json(body)))
}
