//! Detecting a connection pooler in transaction or statement mode.
//!
//! Behind one, a host would seem to work, but would miss its messages and lose its sessions'
//! settings.

use tokio::time::timeout;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::Address;
use super::failure::{Failure, TIMEOUT};

/// Fails if the clients of `address` do not each keep one server process.
///
/// Two clients alternately ask which process serves them. A pooler that reuses the latest process
/// gives both the same one, and a round-robin pooler gives one client several. Nothing is set or
/// prepared, so the pooler's other clients are not affected.
pub(super) async fn check(address: &Address) -> Result<(), Failure> {
    let first = connect(address).await?;
    let first_pid = backend_pid(&first).await?;
    if backend_pid(&first).await? != first_pid {
        return Err(Failure::Pooled);
    }

    // If the server has no room for a second connection, nothing more can be found out.
    let Ok(second) = connect(address).await else { return Ok(()) };
    let is_shared =
        backend_pid(&second).await? == first_pid || backend_pid(&first).await? != first_pid;
    if is_shared { Err(Failure::Pooled) } else { Ok(()) }
}

async fn connect(address: &Address) -> Result<Client, Failure> {
    let connecting = timeout(TIMEOUT, address.connect_to_primary());
    let (client, connection) = connecting.await.map_err(|_| Failure::TimedOut)??;
    // This task ends when the client is dropped.
    tokio::spawn(connection);
    Ok(client)
}

async fn backend_pid(client: &Client) -> Result<Option<String>, Failure> {
    let query = timeout(TIMEOUT, client.simple_query("SELECT pg_backend_pid()"));
    let messages = query.await.map_err(|_| Failure::TimedOut)??;
    Ok(messages.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.try_get(0).ok()?.map(str::to_owned),
        _ => None,
    }))
}
