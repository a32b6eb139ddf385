//! `scef notification`.

use anyhow::Result;
use http::{Method, StatusCode};
use scef_admin::client::{ApiClient, Reply, escape};
use scef_core::identity::PartnerId;
use scef_core::notification::NotificationName;
use serde_json::json;

use super::output;
use super::remote::Connection;

const COLUMNS: [&str; 7] = ["id", "state", "kind", "device", "queued_at", "attempts", "last_error"];

/// After this many failures to connect in a row, the callback is taken to be down still.
const FAILURES_IN_A_ROW: usize = 10;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List a partner's waiting and abandoned notifications, with their last errors
    List {
        partner: PartnerId,
        /// Only these
        #[arg(long, value_parser = ["waiting", "abandoned"])]
        state: Option<String>,
        /// Only those of the configuration or transaction with this id
        #[arg(long, value_name = "ID")]
        resource: Option<String>,
    },
    /// Show a notification, with its body
    Show(One),
    /// Abandon the first notification of a queue, so that the next can go
    Skip(One),
    /// Send an abandoned notification again, or end the pause of one that waits
    Resend {
        partner: PartnerId,
        /// As `list` shows it
        #[arg(required_unless_present = "all")]
        id: Option<NotificationName>,
        /// Send each abandoned notification again, in order
        #[arg(long, conflicts_with = "id")]
        all: bool,
    },
    /// Delete an abandoned notification, or the first of a queue, for good
    Delete(One),
}

#[derive(clap::Args)]
pub(super) struct One {
    partner: PartnerId,
    /// As `list` shows it
    id: NotificationName,
}

fn path(partner: &PartnerId) -> String {
    format!("/admin/v1/partners/{partner}/notifications")
}

async fn order(client: &ApiClient, partner: &PartnerId, id: &str, verb: &str) -> Result<Reply> {
    client.call(Method::POST, &format!("{}/{}/{verb}", path(partner), escape(id)), None).await
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::List { partner, state, resource } => {
            let filters = [("state", state), ("resource", resource)].into_iter();
            let filters = filters.filter_map(|(name, value)| Some((name, value?)));
            let query =
                form_urlencoded::Serializer::new(String::new()).extend_pairs(filters).finish();
            connection.list(&format!("{}?{query}", path(&partner)), &COLUMNS).await
        }
        Command::Show(One { partner, id }) => {
            connection.show(&format!("{}/{id}", path(&partner))).await
        }
        Command::Skip(One { partner, id }) => {
            let reply = order(&connection.client()?, &partner, &id.to_string(), "skip").await?;
            connection.report(reply, |_| format!("Abandoned {id}. It can still be sent again."))
        }
        Command::Resend { partner, id: Some(id), .. } => {
            let reply = order(&connection.client()?, &partner, &id.to_string(), "resend").await?;
            let is_delivered = reply.success()?.status == StatusCode::NO_CONTENT;
            connection.print(&json!({"delivered": is_delivered}), |_| match is_delivered {
                true => format!("Delivered {id}."),
                false => "It waits in its queue, which is being tried now.".to_owned(),
            })
        }
        Command::Resend { partner, id: None, .. } => resend_all(connection, &partner).await,
        Command::Delete(One { partner, id }) => {
            let reply = connection.client()?.delete(&format!("{}/{id}", path(&partner))).await?;
            connection.report(reply, |_| format!("Deleted {id}."))
        }
    }
}

async fn resend_all(connection: &Connection, partner: &PartnerId) -> Result<()> {
    let client = connection.client()?;
    let abandoned = client.get_all(&format!("{}?state=abandoned", path(partner))).await?;
    let mut delivered = 0;
    let mut failures = 0;
    for notification in &abandoned {
        let id = output::cell(notification, "id");
        let reply = order(&client, partner, &id, "resend").await?;
        let is_asked_to_wait = reply.headers.contains_key(http::header::RETRY_AFTER);
        let is_unreachable = reply.text("/cause") == "TARGET_NF_NOT_REACHABLE";
        failures = if is_unreachable { failures + 1 } else { 0 };
        match reply.success() {
            Ok(_) => delivered += 1,
            Err(refusal) if matches!(refusal.status.as_u16(), 404 | 502) => {
                eprintln!("{id}: {}", output::line(&refusal.detail));
            }
            Err(refusal) => return Err(refusal.into()),
        }
        if is_asked_to_wait || failures == FAILURES_IN_A_ROW {
            break;
        }
    }
    let left = abandoned.len() - delivered;
    let counts = json!({"delivered": delivered, "left": left});
    connection.print(&counts, |_| format!("Delivered {delivered} of {}.", abandoned.len()))?;
    anyhow::ensure!(left == 0, "{left} were not delivered");
    Ok(())
}
