//! `scef partner`.

use std::path::PathBuf;

use anyhow::Result;
use http::StatusCode;
use scef_core::identity::PartnerId;
use scef_server::text;
use serde_json::{Value, json};

use super::remote::Connection;

const PARTNERS: &str = "/admin/v1/partners";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the partners
    List,
    /// Show a partner's SLA
    Show { id: PartnerId },
    /// Add a partner, or change its SLA or its secret
    Set {
        id: PartnerId,
        /// A JSON file with the SLA
        #[arg(long, value_name = "FILE")]
        sla: Option<PathBuf>,
        /// A file with the secret. A new partner without one gets a random secret, shown once
        #[arg(long, value_name = "FILE")]
        secret_file: Option<PathBuf>,
        /// Replace the secret with a random one, which ends the partner's tokens
        #[arg(long, conflicts_with = "secret_file")]
        new_secret: bool,
        /// Keep the old secret and its tokens good for this long
        #[arg(long, value_name = "DURATION")]
        overlap: Option<String>,
    },
    /// Remove a partner, and everything that it has made
    Remove { id: PartnerId },
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::List => connection.list(PARTNERS, &["id", "sla/apis", "sla/devices"]).await,
        Command::Show { id } => connection.show(&format!("{PARTNERS}/{id}")).await,
        Command::Set { id, sla, secret_file, new_secret, overlap } => {
            let sla = sla.as_deref().map(text::read_json::<Value>).transpose()?;
            let given = secret_file.as_deref().map(text::read).transpose()?;
            let given = given.map(|secret| secret.trim_end_matches(['\r', '\n']).to_owned());
            let (client, path) = (connection.client()?, format!("{PARTNERS}/{id}"));
            let needs_one = given.is_none()
                && (new_secret || client.get(&path).await?.status == StatusCode::NOT_FOUND);
            let made = needs_one.then(|| hex::encode(rand::random::<[u8; 24]>()));

            let mut reply = client
                .put(
                    &path,
                    &json!({"sla": sla, "secret": given.or(made.clone()), "overlap": overlap}),
                )
                .await?;
            if let (Some(members), Some(secret)) = (reply.body.as_object_mut(), &made) {
                members.insert("secret".into(), secret.as_str().into());
            }
            let note = made.map(|secret| format!(" Its secret is shown only now:\n{secret}"));
            connection.report(reply, |_| format!("Saved partner {id}.{}", note.unwrap_or_default()))
        }
        Command::Remove { id } => {
            let reply = connection.client()?.delete(&format!("{PARTNERS}/{id}")).await?;
            connection.report(reply, |_| format!("Removed partner {id}."))
        }
    }
}
