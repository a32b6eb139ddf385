//! `/admin/v1/tables`.

mod rows;
mod upload;

use std::collections::BTreeMap;

use axum::extract::{Request, State};
use axum::response::Response;
use http::StatusCode;
use scef_control::{HeldTable, Registry};
use scef_core::identity::PolicyName;
use scef_policy::tables::{Purpose, Rows, TableName};
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::upload::{Upload, off_thread};
use super::Admin;
use super::edit::Edit;
use super::error::problem;
use super::lists::List;
use super::response::{put_status, versioned};
use crate::types::{ChangedTable, ListQuery, Table, TableContent};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(list))
        .routes(routes!(read, put, patch, delete))
        .merge(rows::routes())
}

/// List the tables
#[utoipa::path(
    get,
    path = "/admin/v1/tables",
    operation_id = "listTables",
    params(ListQuery),
    responses(
        (status = 200, description = "The tables, by name.", body = [Table]),
        (status = 400, response = Invalid),
    ),
)]
async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let needs = needed_tables(&admin.registry).await?;
    let tables = admin.registry.tables();
    list.of(tables, |table| table.head.name.to_string(), move |table| describe(table, &needs)).await
}

/// Show a table, without its rows; its ETag is its version
#[utoipa::path(
    get,
    path = "/admin/v1/tables/{name}",
    operation_id = "getTable",
    params(("name" = Name, Path)),
    responses(
        (status = 200, description = "The table.", body = Table, headers(("ETag"))),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn read(
    State(admin): State<Admin>,
    Path(name): Path<TableName>,
) -> Result<Response, Problem> {
    let table = admin.registry.table(&name).map_err(problem)?;
    let table = describe(table, &needed_tables(&admin.registry).await?);
    Ok(versioned(StatusCode::OK, table.version, table))
}

/// Create a table, or replace all its rows
///
/// The rows are in force on every host when the answer comes. The body may have 256 MiB. `text/csv`
/// takes the parameters `header`, `key`, `types` and `charset`, which `docs/tables.md` describes.
#[utoipa::path(
    put,
    path = "/admin/v1/tables/{name}",
    operation_id = "putTable",
    params(("name" = Name, Path), Edit),
    request_body(content((TableContent = "application/json"), (String = "text/csv"))),
    responses(
        (status = 200, description = "The table.", body = ChangedTable, headers(("ETag"))),
        (status = 201, description = "The table.", body = ChangedTable, headers(("ETag"))),
        Edit,
    ),
)]
async fn put(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<TableName>,
    edit: Edit,
    request: Request,
) -> Result<Response, Problem> {
    let Upload { batch, warnings, _permit } = Upload::read(request, Purpose::Table).await?;
    let rows = off_thread(|| Rows::from(batch)).await?;
    let outcome = registry.replace_table(edit.for_table(name), rows).await.map_err(problem)?;

    let status = put_status(outcome.existed);
    let table = ChangedTable::new(outcome, warnings);
    tracing::info!(table = %table.name, version = table.version, rows = table.rows, "replaced a table");
    Ok(versioned(status, table.version, table))
}

/// Add, alter and delete rows, all or none
///
/// The change is in force on every host when the answer comes. The body may have 16 MiB. A patch that
/// changes nothing makes no new version.
#[utoipa::path(
    patch,
    path = "/admin/v1/tables/{name}",
    operation_id = "patchTable",
    params(("name" = Name, Path), Edit),
    request_body(content(
        (TableContent = "application/json"),
        (TableContent = "application/merge-patch+json"),
        (String = "text/csv"),
    )),
    responses(
        (status = 200, description = "The table.", body = ChangedTable, headers(("ETag"))),
        (status = 404, response = NotFound),
        Edit,
    ),
)]
async fn patch(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<TableName>,
    edit: Edit,
    request: Request,
) -> Result<Response, Problem> {
    let Upload { batch, warnings, _permit } = Upload::read(request, Purpose::Patch).await?;
    let outcome = registry.patch_table(edit.for_table(name), batch).await.map_err(problem)?;
    let table = ChangedTable::new(outcome, warnings);
    Ok(versioned(StatusCode::OK, table.version, table))
}

/// Delete a table that no policy needs
#[utoipa::path(
    delete,
    path = "/admin/v1/tables/{name}",
    operation_id = "deleteTable",
    params(("name" = Name, Path), Edit),
    responses((status = 204, description = "Done."), (status = 404, response = NotFound), Edit),
)]
async fn delete(
    State(admin): State<Admin>,
    Path(name): Path<TableName>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    admin.registry.delete_table(edit.for_table(name.clone())).await.map_err(problem)?;
    tracing::info!(table = %name, "deleted a table");
    Ok(StatusCode::NO_CONTENT)
}

/// The policies that need each table.
type Needs = BTreeMap<String, Vec<PolicyName>>;

async fn needed_tables(registry: &Registry) -> Result<Needs, Problem> {
    let chain = registry.chain();
    off_thread(move || chain.needed_tables()).await
}

fn describe(table: HeldTable, needs: &Needs) -> Table {
    let needed_by = needs.get(table.head.name.as_str()).cloned().unwrap_or_default();
    Table::new(table, needed_by)
}
