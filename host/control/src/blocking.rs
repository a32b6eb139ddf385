//! Keeping slow work off the serving threads.

use crate::error::ControlError;

/// Runs `work` on the runtime's pool of threads that may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ControlError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| ControlError::Internal(error.to_string()))
}
