//! Noticing a pooler that lends server connections for less than a session.
//!
//! Behind one, a host would seem to work, and miss its letters and its session's settings.

use tokio::time::timeout;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::Address;
use super::failure::{Failure, PATIENCE};

/// Two clients ask in turn which backend serves them. A pooler that reuses the latest backend gives
/// both the same one, and a pooler that goes round gives one client several. Nothing is set or
/// prepared, so the pooler's other clients find their backends as they were.
pub(super) async fn check(address: &Address) -> Result<(), Failure> {
    let first = connect(address).await?;
    let own = backend(&first).await?;
    if backend(&first).await? != own {
        return Err(Failure::Pooled);
    }
    // A server that has no room for a second connection is not known to be a pooler.
    let Ok(second) = connect(address).await else { return Ok(()) };
    let is_shared = backend(&second).await? == own || backend(&first).await? != own;
    if is_shared { Err(Failure::Pooled) } else { Ok(()) }
}

async fn connect(address: &Address) -> Result<Client, Failure> {
    let connecting = timeout(PATIENCE, address.primary());
    let (client, connection) = connecting.await.map_err(|_| Failure::Silent)??;
    // It ends when the client is dropped.
    tokio::spawn(connection);
    Ok(client)
}

async fn backend(client: &Client) -> Result<Option<String>, Failure> {
    let asking = timeout(PATIENCE, client.simple_query("SELECT pg_backend_pid()"));
    let messages = asking.await.map_err(|_| Failure::Silent)??;
    Ok(messages.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.try_get(0).ok()?.map(str::to_owned),
        _ => None,
    }))
}
