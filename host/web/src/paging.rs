//! Lists that come a page at a time. A `Link` header leads to the next page.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::Uri;
use http::header::LINK;
use serde::Serialize;

use crate::Problem;

/// The most items that a request may ask for.
pub const LARGEST_PAGE: usize = 1000;

/// Checks a request's `limit`, and returns the size of the page.
pub fn size(limit: Option<usize>, default: usize) -> Result<usize, Problem> {
    let size = limit.unwrap_or(default);
    if !(1..=LARGEST_PAGE).contains(&size) {
        return Err(Problem::invalid("limit", format!("must be from 1 to {LARGEST_PAGE}")));
    }
    Ok(size)
}

/// Answers the request for `uri` with one page of `items`. If there may be more, `next` is the
/// value of `after` that asks for them.
pub fn page(uri: &Uri, items: impl Serialize, next: Option<String>) -> Response {
    let link = next.map(|after| {
        let given = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(given.filter(|(name, _)| name != "after")).append_pair("after", &after);
        [(LINK, format!("<{}?{}>; rel=\"next\"", uri.path(), query.finish()))]
    });
    (link, Json(items)).into_response()
}
