//! `scef table`.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use scef_admin::client::{Answer, RowsBody};
use scef_admin::types::{
    ChangedTable, ExportFormat, ExportQuery, GivenRows, RowQuery, Table, TableContent,
};
use scef_policy::tables::TableName;
use serde_json::Value;

use super::arguments::{ChangeFlags, one_of};
use super::connection::Connection;
use super::output::{self, cell, printable, row};
use super::table_files::{CsvFlags, read_body, read_rows};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the tables
    List,
    /// Show a table's size, its last change, and the policies that need it
    Show { name: TableName },
    /// Create a table from a file, or replace all its rows
    Set(FromFile),
    /// Add and alter the rows that a file has. In JSON, null deletes a row
    Patch(FromFile),
    /// Add keys to a table, or alter their values
    Add {
        name: TableName,
        #[arg(required = true, value_name = "KEY")]
        keys: Vec<String>,
        /// Their value
        #[arg(long, value_name = "JSON", default_value = "true", value_parser = parse_value)]
        value: Value,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Take keys out of a table
    Remove {
        name: TableName,
        #[arg(required_unless_present = "file", value_name = "KEY")]
        keys: Vec<String>,
        /// A file of CSV or JSON that has the keys
        #[arg(long)]
        file: Option<PathBuf>,
        #[command(flatten)]
        csv: CsvFlags,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Look a key up, as a policy would
    Get {
        name: TableName,
        #[arg(value_name = "KEY")]
        row: String,
    },
    /// List a page of rows, in order of key
    Rows {
        name: TableName,
        /// Only keys that begin with this
        #[arg(long)]
        prefix: Option<String>,
        /// Only keys that come after this
        #[arg(long, value_name = "KEY")]
        after: Option<String>,
        #[arg(long, default_value_t = 100)]
        limit: usize,
    },
    /// Print all rows, as a file that `set` reads back the same
    Export {
        name: TableName,
        /// [default: csv, or json with --json]
        #[arg(long, value_parser = one_of::<ExportFormat>(&["csv", "json"]))]
        format: Option<ExportFormat>,
    },
    /// Delete a whole table that no policy needs
    Delete {
        name: TableName,
        #[command(flatten)]
        change: ChangeFlags,
    },
}

#[derive(clap::Args)]
pub(super) struct FromFile {
    name: TableName,
    /// CSV, or JSON such as {"rows": {"a-key": true}}. With -, standard input
    file: PathBuf,
    #[command(flatten)]
    csv: CsvFlags,
    #[command(flatten)]
    change: ChangeFlags,
}

fn parse_value(text: &str) -> Result<Value> {
    serde_json::from_str(text).context(r#"it must be JSON, so write text as '"gold"'"#)
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    let client = connection.client()?;
    match command {
        Command::List => {
            let headings = ["name", "version", "rows", "changed", "needed by"];
            connection.report_table(&client.tables().await?, &headings, |table| {
                row![
                    table.name,
                    table.version,
                    row_count(&table),
                    table.changed_at,
                    table.needed_by
                ]
            })
        }
        Command::Show { name } => connection.report(&client.table(&name).await?, describe),
        Command::Set(FromFile { name, file, csv, change }) => {
            let rows = read_body(&file, csv.into())?;
            report_change(connection, &client.put_table(&name, rows, &change.into()).await?)
        }
        Command::Patch(FromFile { name, file, csv, change }) => {
            let rows = read_body(&file, csv.into())?;
            report_change(connection, &client.patch_table(&name, rows, &change.into()).await?)
        }
        Command::Add { name, keys, value, change } => {
            let rows = with_value(keys, &value)?;
            report_change(connection, &client.patch_table(&name, rows, &change.into()).await?)
        }
        Command::Remove { name, mut keys, file, csv, change } => {
            if let Some(file) = file {
                keys.extend(read_rows(&file, csv.into())?.iter().map(|(key, _)| key.to_owned()));
            }
            let rows = with_value(keys, &Value::Null)?;
            report_change(connection, &client.patch_table(&name, rows, &change.into()).await?)
        }
        Command::Get { name, row } => {
            connection.report(&client.row(&name, &row).await?, |row| printable(row.value.get()))
        }
        Command::Rows { name, prefix, after, limit } => {
            let query = RowQuery { prefix, after, limit: Some(limit) };
            let (page, has_more) = client.rows(&name, &query).await?;
            connection
                .report_table(&page, &["key", "value"], |row| row![row.key, row.value.get()])?;
            if let Some(last) = page.parse()?.last().filter(|_| has_more) {
                eprintln!("For more rows, add --after {:?}", last.key);
            }
            Ok(())
        }
        Command::Export { name, format } => {
            let format = format.or(connection.json.then_some(ExportFormat::Json));
            let query = ExportQuery { format: format.unwrap_or_default() };
            print_all(client.export_table(&name, &query).await?).await
        }
        Command::Delete { name, change } => {
            client.delete_table(&name, &change.into()).await?;
            connection.confirm(format_args!("Deleted table {name}."))
        }
    }
}

fn with_value(keys: Vec<String>, value: &Value) -> Result<RowsBody> {
    let rows: BTreeMap<_, _> = keys.into_iter().map(|key| (key, value.clone())).collect();
    RowsBody::of(&TableContent { rows: GivenRows::Values(rows) })
}

fn row_count(table: &Table) -> String {
    if table.damaged { "damaged; replace it".to_owned() } else { table.rows.to_string() }
}

fn describe(table: Table) -> String {
    output::fields(&[
        ("name", cell(&table.name)),
        ("version", cell(&table.version)),
        ("rows", row_count(&table)),
        ("bytes", cell(&table.bytes)),
        ("changed", cell(&table.changed_at)),
        ("author", cell(&table.author)),
        ("reason", cell(&table.reason)),
        ("needed by", cell(&table.needed_by)),
    ])
}

fn report_change(connection: &Connection, answer: &Answer<ChangedTable>) -> Result<()> {
    connection.report(answer, |ChangedTable { name, version, rows, changed, warnings }| {
        for warning in warnings {
            eprintln!("warning: {}", printable(&warning));
        }
        let count =
            |rows: usize| if rows == 1 { "1 row".to_owned() } else { format!("{rows} rows") };
        let changed = changed.map(|rows| format!("Changed {}. ", count(rows))).unwrap_or_default();
        format!("{changed}Table {name} has {}, and is at version {version}.", count(rows))
    })
}

/// Copies a download to standard output. It is no error if the reader has gone, as `head` does.
async fn print_all(chunks: impl Stream<Item = Result<Bytes>>) -> Result<()> {
    let mut chunks = std::pin::pin!(chunks);
    while let Some(chunk) = chunks.try_next().await.context("the export was cut short")? {
        match std::io::stdout().write_all(&chunk) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            written => written?,
        }
    }
    Ok(())
}
