//! What the generated OpenAPI files in `docs/api` have in common.
//!
//! An API annotates each handler with `#[utoipa::path]`, and adds it to a
//! `utoipa_axum::router::OpenApiRouter`, so that one declaration both routes and describes it.
//! A test passes the router's document through [`add_shared_components`] to [`check_file`].

mod file;
mod responses;
mod schemas;

use utoipa::ToSchema;
use utoipa::openapi::{Components, OpenApi};

pub use self::file::check_file;
pub use self::responses::{Invalid, NotFound, problem_response, retry_after_header};
pub use self::schemas::{AnyObject, DeviceName, Duration, Id, Name, Sla, Time};
use crate::Problem;

/// Adds this module's schemas and responses to a document, and describes its errors.
///
/// - Every operation gets a `default` response, whose description is `common_errors`.
/// - An error that is declared with only a status and a description gets a [`Problem`] as its body.
/// - A response component that the document already has, such as its own `Invalid`, is kept.
pub fn add_shared_components(document: &mut OpenApi, common_errors: &str) {
    let components = document.components.get_or_insert_default();
    add_schema::<DeviceName>(components);
    add_schema::<Duration>(components);
    add_schema::<Id>(components);
    add_schema::<Name>(components);
    add_schema::<Problem>(components);
    add_schema::<Sla>(components);
    add_schema::<Time>(components);
    responses::add_components(components, common_errors);

    for item in document.paths.paths.values_mut() {
        let operations =
            [&mut item.get, &mut item.put, &mut item.post, &mut item.patch, &mut item.delete];
        operations.into_iter().flatten().for_each(responses::describe_errors);
    }
}

fn add_schema<T: ToSchema>(components: &mut Components) {
    components.schemas.insert(T::name().into(), T::schema());
}
