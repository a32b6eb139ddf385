//! Lists that come a page at a time. A `Link` header leads to the next page.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::Uri;
use http::header::LINK;
use serde::Serialize;

use crate::Problem;

/// The most items that a request may ask for.
pub const LARGEST_PAGE: usize = 1000;

/// The size of the page, from a request's `limit`.
pub fn size(limit: Option<usize>, usual: usize) -> Result<usize, Problem> {
    let limit = Some(limit.unwrap_or(usual)).filter(|limit| (1..=LARGEST_PAGE).contains(limit));
    limit.ok_or_else(|| Problem::invalid("limit", format!("must be from 1 to {LARGEST_PAGE}")))
}

/// `next` is what `after` must be for the rest, if there may be more.
pub fn page(uri: &Uri, items: impl Serialize, next: Option<String>) -> Response {
    let link = next.map(|after| {
        let given = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(given.filter(|(name, _)| name != "after")).append_pair("after", &after);
        [(LINK, format!("<{}?{}>; rel=\"next\"", uri.path(), query.finish()))]
    });
    (link, Json(items)).into_response()
}
