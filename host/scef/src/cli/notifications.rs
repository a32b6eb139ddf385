//! `scef notification`.

use anyhow::Result;
use scef_admin::client::catch_refusal;
use scef_admin::types::{NotificationFilter, NotificationId, NotificationState};
use scef_core::identity::PartnerId;
use scef_core::notification::NotificationName;
use serde::Serialize;

use super::arguments::one_of;
use super::connection::Connection;
use super::output::{self, printable, row};

const HEADINGS: [&str; 7] =
    ["id", "state", "kind", "device", "queued at", "attempts", "last error"];

/// After this many failures to connect in a row, `resend --all` takes the callback to be down.
const MAX_FAILURES_IN_A_ROW: usize = 10;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List a partner's waiting and abandoned notifications, with their last errors
    List {
        partner: PartnerId,
        /// Only those in this state
        #[arg(long, value_parser = one_of::<NotificationState>(&["waiting", "abandoned"]))]
        state: Option<NotificationState>,
        /// Only those of the configuration or transaction with this id
        #[arg(long, value_name = "ID")]
        resource: Option<String>,
    },
    /// Show a notification, with its body
    Show(Target),
    /// Abandon the first notification of a queue, so that the next can go
    Skip(Target),
    /// Send an abandoned notification again, or retry a waiting one at once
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
    Delete(Target),
}

#[derive(clap::Args)]
pub(super) struct Target {
    partner: PartnerId,
    /// As `list` shows it
    id: NotificationName,
}

/// What `resend --json` prints.
#[derive(Serialize)]
struct Resent {
    delivered: bool,
}

/// What `resend --all --json` prints.
#[derive(Serialize)]
struct ResentAll {
    delivered: usize,
    left: usize,
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::List { partner, state, resource } => {
            let filter = NotificationFilter { state, resource, ..NotificationFilter::default() };
            let notifications = connection.client()?.notifications(&partner, &filter).await?;
            connection.report_table(&notifications, &HEADINGS, |item| {
                row![
                    item.id,
                    item.state,
                    item.kind,
                    item.device,
                    item.queued_at,
                    item.attempts,
                    item.last_error
                ]
            })
        }
        Command::Show(Target { partner, id }) => {
            output::json(&connection.client()?.notification(&partner, &id.to_string()).await?.json)
        }
        Command::Skip(Target { partner, id }) => {
            connection.client()?.skip_notification(&partner, &id.to_string()).await?;
            connection.confirm(format_args!("Abandoned {id}. It can still be sent again."))
        }
        Command::Resend { partner, id: Some(id), .. } => {
            let client = connection.client()?;
            let delivered = client.resend_notification(&partner, &id.to_string()).await?;
            let text = if delivered {
                format!("Delivered {id}.")
            } else {
                "It waits in its queue, which is being tried now.".to_owned()
            };
            connection.print(&Resent { delivered }, text)
        }
        Command::Resend { partner, id: None, .. } => resend_all(connection, &partner).await,
        Command::Delete(Target { partner, id }) => {
            connection.client()?.delete_notification(&partner, &id.to_string()).await?;
            connection.confirm(format_args!("Deleted {id}."))
        }
    }
}

async fn resend_all(connection: &Connection, partner: &PartnerId) -> Result<()> {
    let client = connection.client()?;
    let state = Some(NotificationState::Abandoned);
    let filter = NotificationFilter { state, ..NotificationFilter::default() };
    let abandoned = client.notifications(partner, &filter).await?.parse()?;

    let mut delivered = 0;
    let mut failures_in_a_row = 0;
    for notification in &abandoned {
        let NotificationId(id) = &notification.id;
        let Err(refusal) = catch_refusal(client.resend_notification(partner, id).await)? else {
            delivered += 1;
            failures_in_a_row = 0;
            continue;
        };
        // A notification that has gone, or that the callback did not take, does not stop the rest.
        if !matches!(refusal.status.as_u16(), 404 | 502) {
            return Err(refusal.into());
        }
        eprintln!("{}: {}", printable(id), printable(&refusal.detail));

        let is_unreachable = refusal.cause == "TARGET_NF_NOT_REACHABLE";
        failures_in_a_row = if is_unreachable { failures_in_a_row + 1 } else { 0 };
        if refusal.retry_after.is_some() || failures_in_a_row == MAX_FAILURES_IN_A_ROW {
            break;
        }
    }

    let left = abandoned.len() - delivered;
    let text = format!("Delivered {delivered} of {}.", abandoned.len());
    connection.print(&ResentAll { delivered, left }, text)?;
    anyhow::ensure!(left == 0, "{left} were not delivered");
    Ok(())
}
