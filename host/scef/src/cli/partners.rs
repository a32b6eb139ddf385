//! `scef partner`.

use std::path::PathBuf;

use anyhow::Result;
use http::StatusCode;
use scef_admin::client::{AdminClient, catch_refusal};
use scef_admin::types::{Input, PartnerChange};
use scef_core::identity::PartnerId;
use scef_server::text;

use super::connection::Connection;
use super::output::{self, row};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the partners
    List,
    /// Show a partner's SLA
    Show { id: PartnerId },
    /// Add a partner, or change its SLA, its secret or its alerts address
    Set(Set),
    /// Remove a partner, and everything that it has made
    Remove { id: PartnerId },
}

#[derive(clap::Args)]
pub(super) struct Set {
    id: PartnerId,
    /// A JSON file with the SLA
    #[arg(long, value_name = "FILE")]
    sla: Option<PathBuf>,
    /// A file with the secret. A new partner without one gets a random secret, shown once
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Replace the secret with a random one, and revoke the partner's tokens
    #[arg(long, conflicts_with = "secret_file")]
    new_secret: bool,
    /// Keep the old secret and its tokens valid for this long
    #[arg(long, value_name = "DURATION")]
    overlap: Option<String>,
    /// Post the partner's threshold alerts to this address
    #[arg(long, value_name = "URL")]
    alerts: Option<String>,
    /// Remove the partner's alerts address
    #[arg(long, conflicts_with = "alerts")]
    no_alerts: bool,
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::List => {
            let partners = connection.client()?.partners().await?;
            connection.report_table(&partners, &["id", "apis", "devices"], |partner| {
                row![partner.id, partner.sla.get("apis"), partner.sla.get("devices")]
            })
        }
        Command::Show { id } => output::json(&connection.client()?.partner(&id).await?.json),
        Command::Set(arguments) => set(connection, arguments).await,
        Command::Remove { id } => {
            connection.client()?.delete_partner(&id).await?;
            connection.confirm(format_args!("Removed partner {id}."))
        }
    }
}

async fn set(connection: &Connection, arguments: Set) -> Result<()> {
    let Set { id, sla, secret_file, new_secret, overlap, alerts, no_alerts } = arguments;
    let sla = sla.as_deref().map(text::read_json).transpose()?;
    let given_secret = secret_file.as_deref().map(text::read).transpose()?;
    let given_secret = given_secret.map(|secret| secret.trim_end_matches(['\r', '\n']).to_owned());

    let client = connection.client()?;
    let needs_secret = given_secret.is_none() && (new_secret || is_new(&client, &id).await?);
    let random_secret = needs_secret.then(|| hex::encode(rand::random::<[u8; 24]>()));
    let change = PartnerChange {
        secret: given_secret.or_else(|| random_secret.clone()),
        sla: sla.map(Input::Raw),
        overlap: overlap.map(Input::raw),
        alerts: (no_alerts || alerts.is_some()).then_some(alerts),
    };
    let mut saved = client.put_partner(&id, &change).await?.json;

    output::warnings(&saved);
    let mut text = format!("Saved partner {id}.");
    if let Some(secret) = random_secret {
        text += &format!(" Its secret is shown only now:\n{secret}");
        if let Some(members) = saved.as_object_mut() {
            members.insert("secret".to_owned(), secret.into());
        }
    }
    connection.print(&saved, text)
}

async fn is_new(client: &AdminClient, id: &PartnerId) -> Result<bool> {
    let found = catch_refusal(client.partner(id).await)?;
    Ok(found.is_err_and(|refusal| refusal.status == StatusCode::NOT_FOUND))
}
