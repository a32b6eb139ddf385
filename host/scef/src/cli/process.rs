//! The process itself: its exit code, its signals and its limits.

use std::process::ExitCode;

use anyhow::Result;
use scef_admin::client::Refused;
use tokio::signal::unix::{SignalKind, signal};

/// A command ran, and what it was to check does not hold.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct CheckFailed(pub String);

/// The exit code of a command that has failed. `scef --help` lists the codes.
pub(super) fn exit_code(error: &anyhow::Error) -> ExitCode {
    if error.downcast_ref::<Refused>().is_some_and(|refusal| refusal.status.is_client_error()) {
        ExitCode::from(3)
    } else if error.is::<CheckFailed>() {
        ExitCode::from(4)
    } else {
        ExitCode::from(1)
    }
}

/// Returns a future that ends at the first SIGINT or SIGTERM after this call.
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    // People send SIGHUP to reload certificates and tokens. The host does that by itself, so the
    // signal only has to be harmless.
    drop(signal(SignalKind::hangup())?);

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Raises the limit on open files, since the usual 1024 is far below `t8.max_connections`.
pub(super) fn raise_open_file_limit() {
    drop(rlimit::increase_nofile_limit(1 << 20));
}
