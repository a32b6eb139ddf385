//! Lists that come whole unless the request asks for a page. A whole list is streamed.

use axum::extract::FromRequestParts;
use axum::response::Response;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::Uri;
use http::request::Parts;
use scef_web::paging::{self, LARGEST_PAGE};
use scef_web::{Problem, Query, streaming};
use serde::Serialize;
use serde_json::Value;

use super::error::invalid_cursor;
use crate::types::ListQuery;

/// A page ends early once it is this long.
const PAGE_BYTES: usize = 1 << 20;

/// How much of a stored list is held in memory at a time.
const BATCH_BYTES: usize = 256 << 10;
/// How many records the first read of a stored list asks for. Later reads grow, up to the maximum.
const FIRST_BATCH: usize = 8;
const MAX_BATCH: usize = 128;

/// A request for a list.
pub(super) struct List {
    uri: Uri,
    after: Option<String>,
    /// The size of the page, or `None` for the whole list.
    limit: Option<usize>,
}

struct Item {
    /// What `after` must be to continue from this item.
    cursor: String,
    json: Value,
}

impl Item {
    fn new(cursor: String, answer: impl Serialize) -> Result<Self, Problem> {
        Ok(Self { cursor, json: serde_json::to_value(answer).map_err(Problem::system)? })
    }
}

impl<S: Send + Sync> FromRequestParts<S> for List {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query(ListQuery { after, limit }) = Query::from_request_parts(parts, state).await?;
        let is_paged = after.is_some() || limit.is_some();
        let limit = is_paged.then(|| paging::size(limit, LARGEST_PAGE)).transpose()?;
        Ok(Self { uri: parts.uri.clone(), after, limit })
    }
}

impl List {
    /// Answers with items that are in memory.
    ///
    /// If they are sorted by `name`, a page can follow an item that has since been removed.
    pub(super) async fn of<T: Send + 'static, A: Serialize>(
        self,
        items: Vec<T>,
        name: fn(&T) -> String,
        to_answer: impl Fn(T) -> A + Send + 'static,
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
        let rest = items.into_iter().skip(start);
        let rest = rest.map(move |item| Item::new(name(&item), to_answer(item)));
        self.respond(stream::iter(rest).boxed()).await
    }

    /// Answers with numbered records from the store.
    ///
    /// `read(after, count)` gives up to `count` of the records whose numbers are above `after`.
    pub(super) async fn of_stored<T: Send + 'static, A: Serialize + 'static, F>(
        self,
        read: impl Fn(Option<u64>, usize) -> F + Send + 'static,
        to_answer: fn(&T) -> A,
    ) -> Result<Response, Problem>
    where
        F: Future<Output = Result<Vec<(u64, T)>, Problem>> + Send + 'static,
    {
        let after = self.after.as_deref().map(str::parse).transpose();
        let after = after.map_err(|_| invalid_cursor())?;

        let batches = stream::try_unfold((after, FIRST_BATCH), move |(mut after, count)| {
            let records = (count > 0).then(|| read(after, count));
            async move {
                let Some(records) = records else { return Ok::<_, Problem>(None) };
                let records = records.await?;

                let mut items = Vec::new();
                let mut bytes = 0;
                for (number, record) in &records {
                    let item = Item::new(number.to_string(), to_answer(record))?;
                    bytes += item.json.to_string().len();
                    items.push(Ok(item));
                    after = Some(*number);
                    if bytes >= BATCH_BYTES {
                        break;
                    }
                }

                let is_last = items.len() == records.len() && records.len() < count;
                let next_count = if is_last { 0 } else { (2 * items.len()).min(MAX_BATCH) };
                Ok(Some((stream::iter(items), (after, next_count))))
            }
        });
        self.respond(batches.try_flatten().boxed()).await
    }

    async fn respond(
        self,
        mut items: BoxStream<'static, Result<Item, Problem>>,
    ) -> Result<Response, Problem> {
        let Some(limit) = self.limit else {
            return streaming::array(items.map_ok(|item| item.json)).await;
        };

        let mut page = Vec::new();
        let mut bytes = 0;
        let mut last_cursor = None;
        while let Some(item) = items.try_next().await? {
            if page.len() == limit || bytes >= PAGE_BYTES {
                return Ok(paging::page(&self.uri, page, last_cursor));
            }
            bytes += item.json.to_string().len();
            page.push(item.json);
            last_cursor = Some(item.cursor);
        }
        Ok(paging::page(&self.uri, page, None))
    }
}
