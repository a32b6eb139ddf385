//! `scef policy`.

use anyhow::{Context, Result};
use scef_admin::types::{Policy, Rollback};
use scef_core::identity::PolicyName;

use super::arguments::ChangeFlags;
use super::connection::Connection;
use super::definition::DefinitionFlags;
use super::output::{self, row};
use super::rollouts::describe_in_force;
use super::{authoring, decisions, rollouts};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    #[command(flatten)]
    Authoring(authoring::Command),
    /// List the chain, in order
    List,
    /// Show a policy's current revision
    Show { name: PolicyName },
    /// Put a new revision of a policy in force
    #[command(mut_arg("module", |module| module.required(true)))]
    Set {
        name: PolicyName,
        #[command(flatten)]
        definition: DefinitionFlags,
        #[command(flatten)]
        change: ChangeFlags,
    },
    #[command(flatten)]
    Rollout(rollouts::Command),
    /// End a policy's rollout or, if it has none, go back to the previous revision
    Rollback {
        name: PolicyName,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Take a policy out of the chain
    Remove {
        name: PolicyName,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Show who changed a policy, when and why
    History { name: PolicyName },
    /// List a policy's revisions
    Revisions { name: PolicyName },
    #[command(flatten)]
    Decisions(decisions::Command),
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::Authoring(command) => authoring::run(connection, command),
        Command::Rollout(command) => rollouts::run(connection, command).await,
        Command::Decisions(command) => decisions::run(connection, command).await,
        Command::List => {
            let chain = connection.client()?.policies().await?;
            let headings = ["name", "revision", "partners", "on error", "interfaces"];
            connection.report_table(&chain, &headings, |Policy { revision, interfaces, .. }| {
                row![
                    revision.name,
                    revision.revision,
                    revision.partners,
                    revision.on_error,
                    interfaces
                ]
            })
        }
        Command::Show { name } => output::json(&connection.client()?.policy(&name).await?.json),
        Command::History { name } => {
            let history = connection.client()?.history(&name).await?;
            let headings = ["at", "action", "revision", "author", "reason"];
            connection.report_table(&history, &headings, |event| {
                row![event.at, event.action, event.revision, event.author, event.reason]
            })
        }
        Command::Revisions { name } => {
            let revisions = connection.client()?.revisions(&name).await?;
            let headings = ["revision", "created at", "module", "settings"];
            connection.report_table(&revisions, &headings, |revision| {
                row![revision.revision, revision.created_at, revision.module, revision.settings]
            })
        }
        Command::Set { name, definition, change } => {
            let client = connection.client()?;
            let definition = definition.resolve(&client).await?.context("give --module")?;
            let revision = client.put_policy(&name, &definition, &change.into()).await?;
            connection.report(&revision, describe_in_force)
        }
        Command::Rollback { name, change } => {
            match connection.client()?.roll_back(&name, &change.into()).await? {
                Some(rollback) => connection.report(&rollback, describe_rollback),
                None => connection.confirm(format_args!(
                    "Withdrew the candidate. Policy {name} is not in the chain."
                )),
            }
        }
        Command::Remove { name, change } => {
            connection.client()?.delete_policy(&name, &change.into()).await?;
            connection.confirm(format_args!("Removed policy {name}."))
        }
    }
}

fn describe_rollback(Rollback { revision, withdrawn }: Rollback) -> String {
    let in_force = describe_in_force(revision);
    match withdrawn {
        Some(candidate) => format!("Withdrew candidate {candidate}. {in_force}"),
        None => in_force,
    }
}
