//! Reading a table's rows: one, a page, or all.

use std::convert::Infallible;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use http::Uri;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, ETAG};
use scef_core::identity::excerpt;
use scef_policy::tables::{Rows, TableName, normal_key};
use scef_web::body::JSON;
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem, Query, paging};
use serde_json::value::RawValue;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::upload::off_thread;
use crate::api::Admin;
use crate::api::error::{Conflict, problem};
use crate::table_file::Export;
use crate::types::{ExportFormat, ExportQuery, RowQuery, TableContent, TableRow};

const DEFAULT_PAGE: usize = 100;

/// A page ends early once its values are this long.
const PAGE_BYTES: usize = 1 << 20;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(read)).routes(routes!(export))
}

/// List a page of a table's rows, in order of key
#[utoipa::path(
    get,
    path = "/admin/v1/tables/{name}/rows",
    operation_id = "listRows",
    params(("name" = Name, Path), RowQuery),
    responses(
        (status = 200, description = "The rows.", body = [TableRow]),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
        (status = 409, response = Conflict),
    ),
)]
async fn list(
    State(admin): State<Admin>,
    Path(name): Path<TableName>,
    uri: Uri,
    Query(RowQuery { prefix, after, limit }): Query<RowQuery>,
) -> Result<Response, Problem> {
    let limit = paging::size(limit, DEFAULT_PAGE)?;
    let (rows, _) = find(&admin, &name)?;
    let prefix = normal_key(prefix.as_deref().unwrap_or_default());
    let after = after.as_deref().unwrap_or_default();

    let exact = rows.get(&prefix).filter(|_| *prefix > *after).map(|json| (&*prefix, json));
    let longer = rows.after(after.max(&prefix)).take_while(|(key, _)| key.starts_with(&*prefix));
    let mut page: Vec<TableRow> = Vec::new();
    let mut bytes = 0;
    for (key, json) in exact.into_iter().chain(longer) {
        if page.len() == limit || bytes >= PAGE_BYTES {
            let last = page.last().map(|row| row.key.clone());
            return Ok(paging::page(&uri, page, last));
        }
        bytes += json.len();
        page.push(row(key, json)?);
    }
    Ok(paging::page(&uri, page, None))
}

/// Look a key up, as a policy would
#[utoipa::path(
    get,
    path = "/admin/v1/tables/{name}/rows/{key}",
    operation_id = "getRow",
    params(("name" = Name, Path), ("key" = String, Path)),
    responses(
        (status = 200, description = "The row.", body = TableRow),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
        (status = 409, response = Conflict),
    ),
)]
async fn read(
    State(admin): State<Admin>,
    Path((name, key)): Path<(TableName, String)>,
) -> Result<Json<TableRow>, Problem> {
    let (rows, _) = find(&admin, &name)?;
    let key = normal_key(&key);
    let missing = || Problem::not_found(format!("table \"{name}\" has no key {:?}", excerpt(&key)));
    row(&key, rows.get(&key).ok_or_else(missing)?).map(Json)
}

/// Stream one version of a table, as a file that a PUT reads back the same
#[utoipa::path(
    get,
    path = "/admin/v1/tables/{name}/export",
    operation_id = "exportTable",
    params(("name" = Name, Path), ExportQuery),
    responses(
        (
            status = 200,
            description = "The rows. In CSV, a cell that a spreadsheet would run has an apostrophe in front.",
            content((String = "text/csv"), (TableContent = "application/json")),
            headers(("ETag")),
        ),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
        (status = 409, response = Conflict),
    ),
)]
async fn export(
    State(admin): State<Admin>,
    Path(name): Path<TableName>,
    Query(ExportQuery { format }): Query<ExportQuery>,
) -> Result<Response, Problem> {
    let (rows, version) = find(&admin, &name)?;
    let (export, media_type, extension) = match format {
        ExportFormat::Csv => {
            (off_thread(|| Export::csv(rows)).await?, "text/csv; charset=utf-8", "csv")
        }
        ExportFormat::Json => (Export::json(rows), JSON, "json"),
    };

    let chunks = stream::iter(export).then(async |chunk| {
        // A fast client must not keep the thread.
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(chunk)
    });
    let headers = [
        (CONTENT_TYPE, media_type.to_owned()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.{extension}\"")),
        (ETAG, format!("\"{version}\"")),
    ];
    Ok((headers, Body::from_stream(chunks)).into_response())
}

/// The table's rows, and their version.
fn find(admin: &Admin, name: &TableName) -> Result<(Rows, u64), Problem> {
    let table = admin.registry.table(name).map_err(problem)?;
    Ok((table.whole_rows().map_err(problem)?.clone(), table.head.version))
}

fn row(key: &str, json: &str) -> Result<TableRow, Problem> {
    let value = RawValue::from_string(json.to_owned()).map_err(Problem::system)?;
    Ok(TableRow { key: key.to_owned(), value })
}
