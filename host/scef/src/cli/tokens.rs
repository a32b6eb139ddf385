//! `scef token` and `scef audit`.

use anyhow::Result;
use scef_admin::types::{AuditQuery, Input, IssuedToken, NewToken, Role, Rotation};
use scef_core::identity::TokenName;

use super::arguments::one_of;
use super::connection::Connection;
use super::output::{cell, printable, row};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the named tokens
    List,
    /// Create a token, and print it once
    Create {
        name: TokenName,
        #[arg(long, value_parser = one_of::<Role>(&["viewer", "policy-author", "admin"]))]
        role: Role,
        /// Such as 90d [default: for ever]
        #[arg(long, value_name = "DURATION")]
        lifetime: Option<String>,
    },
    /// Replace a token, and print the new one once
    Rotate {
        name: TokenName,
        /// Keep the old one valid for this long
        #[arg(long, value_name = "DURATION")]
        overlap: Option<String>,
    },
    /// Revoke a token at once
    Revoke { name: TokenName },
    /// Show the name and the role of the token in use
    Whoami,
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    let client = connection.client()?;
    let token_text = |issued: IssuedToken| printable(&issued.token);
    match command {
        Command::List => {
            let headings = ["name", "role", "issued at", "expires at"];
            connection.report_table(&client.tokens().await?, &headings, |token| {
                row![token.operator.name, token.operator.role, token.issued_at, token.expires_at]
            })
        }
        Command::Create { name, role, lifetime } => {
            let token = NewToken { name, role, lifetime: lifetime.map(Input::raw) };
            connection.report(&client.create_token(&token).await?, token_text)
        }
        Command::Rotate { name, overlap } => {
            let rotation = Rotation { overlap: overlap.map(Input::raw) };
            connection.report(&client.rotate_token(&name, &rotation).await?, token_text)
        }
        Command::Revoke { name } => {
            client.revoke_token(&name).await?;
            connection.confirm(format_args!("Revoked token {name}."))
        }
        Command::Whoami => connection.report(&client.me().await?, |operator| {
            format!("{} ({})", cell(&operator.name), cell(&operator.role))
        }),
    }
}

#[derive(clap::Args)]
pub(super) struct AuditArguments {
    /// Only entries up to this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// At most 1000
    #[arg(long, default_value_t = 50)]
    limit: usize,
    #[command(flatten)]
    connection: Connection,
}

pub(super) async fn audit(
    AuditArguments { until, limit, connection }: AuditArguments,
) -> Result<()> {
    let query = AuditQuery { until: until.map(Input::raw), after: None, limit: Some(limit) };
    let entries = connection.client()?.audit(&query).await?;
    let headings = ["at", "operator", "from", "method", "path", "status", "reason", "details"];
    connection.report_table(&entries, &headings, |entry| {
        row![
            entry.at,
            entry.operator,
            entry.from,
            entry.method,
            entry.path,
            entry.status,
            entry.reason,
            entry.details,
        ]
    })
}
