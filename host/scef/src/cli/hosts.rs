//! `scef hosts`.

use anyhow::Result;
use serde_json::{Value, json};

use super::output::cell;
use super::remote::Connection;

const COLUMNS: &[&str] =
    &["id", "name", "version", "chain_version", "partner_count", "format", "store_format", "links"];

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
    match command {
        None => connection.list("/admin/v1/hosts", COLUMNS).await,
        Some(Command::Upgrade) => {
            let reply = connection.client()?.post("/admin/v1/hosts/upgrade", &json!({})).await?;
            connection.report(reply, describe_upgrade)
        }
    }
}

fn describe_upgrade(answer: &Value) -> String {
    let previous = cell(answer, "previous_format");
    let current = cell(answer, "store_format");
    if previous == current {
        format!("The store is in format {current} already.")
    } else {
        format!("Raised the store from format {previous} to format {current}.")
    }
}
