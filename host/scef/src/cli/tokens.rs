//! `scef token` and `scef audit`.

use anyhow::Result;
use scef_admin::client::escape;
use scef_core::identity::TokenName;
use serde_json::{Value, json};

use super::output::cell;
use super::remote::Connection;

const TOKENS: &str = "/admin/v1/tokens";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the named tokens
    List,
    /// Make a token, and print it once
    Create {
        name: TokenName,
        #[arg(long, value_parser = ["viewer", "policy-author", "admin"])]
        role: String,
        /// Such as 90d [default: for ever]
        #[arg(long, value_name = "DURATION")]
        lifetime: Option<String>,
    },
    /// Replace a token, and print the new one once
    Rotate {
        name: TokenName,
        /// Keep the old one good for this long
        #[arg(long, value_name = "DURATION")]
        overlap: Option<String>,
    },
    /// End a token at once
    Revoke { name: TokenName },
    /// Show the name and the role of the token in use
    Whoami,
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    let (client, token) = (connection.client()?, |body: &Value| cell(body, "token"));
    match command {
        Command::List => {
            connection.list(TOKENS, &["name", "role", "issued_at", "expires_at"]).await
        }
        Command::Create { name, role, lifetime } => {
            let body = json!({"name": name, "role": role, "lifetime": lifetime});
            connection.report(client.post(TOKENS, &body).await?, token)
        }
        Command::Rotate { name, overlap } => {
            let reply = client
                .post(&format!("{TOKENS}/{name}/rotate"), &json!({"overlap": overlap}))
                .await?;
            connection.report(reply, token)
        }
        Command::Revoke { name } => {
            let reply = client.delete(&format!("{TOKENS}/{name}")).await?;
            connection.report(reply, |_| format!("Revoked token {name}."))
        }
        Command::Whoami => connection.report(client.get("/admin/v1/me").await?, |body| {
            format!("{} ({})", cell(body, "name"), cell(body, "role"))
        }),
    }
}

#[derive(clap::Args)]
pub(super) struct Audit {
    /// Only entries up to this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// At most 1000
    #[arg(long, default_value_t = 50)]
    limit: usize,
    #[command(flatten)]
    connection: Connection,
}

pub(super) async fn audit(Audit { until, limit, connection }: Audit) -> Result<()> {
    let until = until.map(|time| format!("&until={}", escape(&time))).unwrap_or_default();
    let columns = ["at", "operator", "from", "method", "path", "status", "reason"];
    let reply = connection.client()?.get(&format!("/admin/v1/audit?limit={limit}{until}")).await?;
    connection.report(reply, |body| super::output::table(body, &columns))
}
