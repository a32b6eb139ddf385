//! JSON that may be too long to hold. It is made a chunk at a time, as the client reads it.

use std::io;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use http::header::CONTENT_TYPE;
use serde_json::Value;

use crate::body::JSON;
use crate::{Problem, unsent};

/// Pieces of a body are gathered into chunks of at least this size.
pub(crate) const CHUNK_BYTES: usize = 64 << 10;

/// Builds a JSON answer by joining `pieces`. A short one is sent whole, with its length.
///
/// A failure within the first chunk is returned. A later one can only cut the body short.
pub async fn json(
    pieces: impl Stream<Item = Result<String, Problem>> + Send + 'static,
) -> Result<Response, Problem> {
    unsent::reserve_stream().await?;
    let mut pieces = Box::pin(pieces.fuse());
    let first = next_chunk(&mut pieces).await?;
    if first.len() < CHUNK_BYTES {
        return Ok(([(CONTENT_TYPE, JSON)], first).into_response());
    }

    let rest = stream::try_unfold(pieces, async |mut pieces| {
        // Reading the embedded store never waits, and a fast client must not keep the thread.
        tokio::task::yield_now().await;
        let chunk = next_chunk(&mut pieces).await;
        let chunk = chunk.map_err(|problem| io::Error::other(problem.detail))?;
        Ok::<_, io::Error>((!chunk.is_empty()).then_some((chunk, pieces)))
    });
    let body = Body::from_stream(stream::iter([Ok(first)]).chain(rest));
    Ok(([(CONTENT_TYPE, JSON)], body).into_response())
}

/// Like [`json`], for an array of `items`.
pub async fn array(
    items: impl Stream<Item = Result<Value, Problem>> + Send + 'static,
) -> Result<Response, Problem> {
    let mut separator = "";
    let items =
        items.map_ok(move |item| format!("{}{item}", std::mem::replace(&mut separator, ",")));
    let bracket = |text: &str| stream::iter([Ok(text.to_owned())]);
    json(bracket("[").chain(items).chain(bracket("]"))).await
}

/// Gathers the next chunk. Only the last is shorter than [`CHUNK_BYTES`].
async fn next_chunk(
    pieces: &mut (impl Stream<Item = Result<String, Problem>> + Unpin),
) -> Result<String, Problem> {
    let mut chunk = String::new();
    while chunk.len() < CHUNK_BYTES
        && let Some(piece) = pieces.try_next().await?
    {
        chunk.push_str(&piece);
    }
    // The client is charged for the chunk's length, so it must hold no more memory than that.
    chunk.shrink_to_fit();
    Ok(chunk)
}
