//! Each request's id.

use http::HeaderName;
use scef_core::id::RequestId;

/// On every answer. The same id is in the log and in the Session-Id of the Diameter messages.
pub const REQUEST_ID: HeaderName = HeaderName::from_static("scef-request-id");

tokio::task_local! {
    pub(crate) static CURRENT: RequestId;
}

/// The id of the request that is being served.
pub fn request_id() -> RequestId {
    CURRENT.try_with(|id| *id).unwrap_or_else(|_| RequestId::new(rand::random()))
}

/// Carries a request's id over to another task.
pub async fn with_request_id<T>(id: RequestId, work: impl Future<Output = T>) -> T {
    CURRENT.scope(id, work).await
}
