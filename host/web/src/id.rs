//! Each request's id.

use http::HeaderName;
use scef_core::id::RequestId;

/// The header that gives the request's id in every answer. The same id is in the log, and in the
/// Session-Id of the request's Diameter messages.
pub const REQUEST_ID: HeaderName = HeaderName::from_static("scef-request-id");

tokio::task_local! {
    pub(crate) static CURRENT: RequestId;
}

/// The id of the request that this task is serving, or a new id outside a request.
pub fn request_id() -> RequestId {
    CURRENT.try_with(|id| *id).unwrap_or_else(|_| RequestId::new(rand::random()))
}

/// Runs `work` with `id` as its [`request_id`], to carry a request's id over to another task.
pub async fn with_request_id<T>(id: RequestId, work: impl Future<Output = T>) -> T {
    CURRENT.scope(id, work).await
}
