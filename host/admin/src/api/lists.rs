//! Lists that come whole unless the request asks for a page. A whole list is streamed.

use std::pin::pin;

use axum::extract::FromRequestParts;
use axum::response::Response;
use futures_util::{Stream, TryStreamExt, stream};
use http::Uri;
use http::request::Parts;
use scef_web::{Problem, Query, streaming};
use serde::Deserialize;
use serde_json::Value;

use super::paging::{self, LARGEST_PAGE};

/// A page ends early once it is this long.
const PAGE_BYTES: usize = 1 << 20;

/// What is held of a stored list at a time, and the records that are read at a time at most.
const BATCH_BYTES: usize = 256 << 10;
const LARGEST_BATCH: usize = 128;

/// A request for a list.
pub(super) struct List {
    uri: Uri,
    after: Option<String>,
    /// `None` for the whole list.
    limit: Option<usize>,
}

/// An item of a list, after what `after` must be to go on from it.
type Item = (String, Value);

#[derive(Deserialize)]
struct Parameters {
    after: Option<String>,
    limit: Option<usize>,
}

impl<S: Send + Sync> FromRequestParts<S> for List {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query(Parameters { after, limit }) = Query::from_request_parts(parts, state).await?;
        let is_paged = after.is_some() || limit.is_some();
        let limit = is_paged.then(|| paging::size(limit, LARGEST_PAGE)).transpose()?;
        Ok(Self { uri: parts.uri.clone(), after, limit })
    }
}

impl List {
    /// Answers with items that are in memory. If they are in order of `name`, a page can follow an
    /// item that has since been removed.
    pub(super) async fn of<T: Send + 'static>(
        self,
        items: Vec<T>,
        name: fn(&T) -> String,
        show: impl Fn(&T) -> Value + Send + 'static,
    ) -> Result<Response, Problem> {
        let start = match &self.after {
            None => 0,
            Some(after) => match items.iter().position(|item| name(item) == *after) {
                Some(last) => last + 1,
                None if items.is_sorted_by_key(name) => {
                    items.partition_point(|item| name(item) < *after)
                }
                None => return Err(Problem::invalid("after", "is not in the list; start again")),
            },
        };
        let items = items.into_iter().skip(start).map(move |item| Ok((name(&item), show(&item))));
        self.respond(stream::iter(items)).await
    }

    /// Answers with numbered records. `read` gives up to so many of those after a number.
    pub(super) async fn of_stored<T: Send + 'static, F>(
        self,
        read: impl Fn(Option<u64>, usize) -> F + Send + 'static,
        show: fn(&T) -> Value,
    ) -> Result<Response, Problem>
    where
        F: Future<Output = Result<Vec<(u64, T)>, Problem>> + Send + 'static,
    {
        let after = self.after.as_deref().map(str::parse).transpose();
        let after = after.map_err(|_| Problem::invalid("after", "must come from a Link header"))?;
        let batches = stream::try_unfold((after, 8), move |(mut after, count)| {
            let records = (count > 0).then(|| read(after, count));
            async move {
                let Some(records) = records else { return Ok::<_, Problem>(None) };
                let records = records.await?;
                let mut items = Vec::new();
                let mut bytes = 0;
                for (number, record) in &records {
                    let item = show(record);
                    bytes += item.to_string().len();
                    items.push(Ok((number.to_string(), item)));
                    after = Some(*number);
                    if bytes >= BATCH_BYTES {
                        break;
                    }
                }
                let is_last = items.len() == records.len() && records.len() < count;
                let count = if is_last { 0 } else { (2 * items.len()).min(LARGEST_BATCH) };
                Ok(Some((stream::iter(items), (after, count))))
            }
        });
        self.respond(batches.try_flatten()).await
    }

    async fn respond(
        self,
        items: impl Stream<Item = Result<Item, Problem>> + Send + 'static,
    ) -> Result<Response, Problem> {
        let Some(limit) = self.limit else {
            return streaming::array(items.map_ok(|(_, item)| item)).await;
        };
        let mut items = pin!(items);
        let mut page = Vec::new();
        let mut bytes = 0;
        let mut last = None;
        while let Some((name, item)) = items.try_next().await? {
            if page.len() == limit || bytes >= PAGE_BYTES {
                return Ok(paging::page(&self.uri, page, last));
            }
            bytes += item.to_string().len();
            page.push(item);
            last = Some(name);
        }
        Ok(paging::page(&self.uri, page, None))
    }
}
