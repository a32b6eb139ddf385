//! `scef hosts` and `scef peers`.

use anyhow::Result;
use scef_admin::types::Upgraded;

use super::connection::Connection;
use super::output::row;

const HEADINGS: &[&str] =
    &["id", "name", "version", "chain version", "partner count", "format", "store format", "links"];

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    connection: Connection,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Raise the store's format once every host is upgraded. Older releases then refuse the store
    Upgrade,
}

pub(super) async fn run(Arguments { connection, command }: Arguments) -> Result<()> {
    let client = connection.client()?;
    match command {
        None => connection.report_table(&client.hosts().await?, HEADINGS, |host| {
            row![
                host.id,
                host.name,
                host.version,
                host.chain_version,
                host.partner_count,
                host.format,
                host.store_format,
                host.links,
            ]
        }),
        Some(Command::Upgrade) => {
            connection.report(&client.upgrade_store().await?, describe_upgrade)
        }
    }
}

fn describe_upgrade(Upgraded { previous_format, store_format }: Upgraded) -> String {
    if previous_format == store_format {
        format!("The store is in format {store_format} already.")
    } else {
        format!("Raised the store from format {previous_format} to format {store_format}.")
    }
}

pub(super) async fn list_peers(connection: &Connection) -> Result<()> {
    let peers = connection.client()?.peers().await?;
    connection.report_table(&peers, &["host", "realm", "role", "connected"], |peer| {
        row![peer.host, peer.realm, peer.role, peer.connected]
    })
}
