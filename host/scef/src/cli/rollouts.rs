//! The `scef policy` commands of a rollout.

use anyhow::Result;
use scef_admin::client::{AdminClient, catch_refusal};
use scef_admin::types::{Canary, Plan, Revision, Rollout};
use scef_core::identity::{PartnerId, PolicyName};

use super::arguments::ChangeFlags;
use super::connection::Connection;
use super::decisions::describe_samples;
use super::definition::DefinitionFlags;
use super::output::{self, cell};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Run a candidate on live requests, and only compare its answers
    Shadow {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        definition: DefinitionFlags,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Let a candidate decide for some partners or devices. Without --module, the current one
    Canary {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        canary: CanaryFlags,
        #[command(flatten)]
        definition: DefinitionFlags,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Show how a policy's rollout is going
    Status { name: PolicyName },
    /// End a policy's rollout, and leave the chain as it is
    Withdraw {
        name: PolicyName,
        #[command(flatten)]
        change: ChangeFlags,
    },
    /// Put a policy's candidate in force for everybody
    Promote {
        name: PolicyName,
        #[command(flatten)]
        change: ChangeFlags,
    },
}

#[derive(clap::Args)]
pub(super) struct Target {
    name: PolicyName,
    /// Let these partners try it in their sandboxes
    #[arg(long, value_delimiter = ',', value_name = "PARTNERS")]
    open_to: Vec<PartnerId>,
}

#[derive(clap::Args)]
pub(super) struct CanaryFlags {
    /// All requests of these partners
    #[arg(
        long,
        value_delimiter = ',',
        value_name = "PARTNERS",
        required_unless_present = "percent"
    )]
    to: Vec<PartnerId>,
    /// This share of all devices
    #[arg(long)]
    percent: Option<f64>,
    /// Roll back above this share of faults [default: unchanged, or 1]
    #[arg(long, value_name = "PERCENT")]
    max_faults: Option<f64>,
    /// Roll back above this share of added denials [default: unchanged, or 5]
    #[arg(long, value_name = "PERCENT")]
    max_denials: Option<f64>,
    /// The smallest denominator for those shares [default: unchanged, or 100]
    #[arg(long, value_name = "COUNT")]
    min_decisions: Option<u32>,
}

impl CanaryFlags {
    /// Takes the thresholds that are not given from the policy's current canary, if it has one.
    async fn resolve(self, client: &AdminClient, name: &PolicyName) -> Result<Canary> {
        let current = match catch_refusal(client.rollout(name).await)? {
            Ok(rollout) => rollout.parse()?.canary.map(Canary::from).unwrap_or_default(),
            Err(_) => Canary::default(),
        };
        Ok(Canary {
            partners: self.to.into_iter().collect(),
            percent: self.percent.unwrap_or(0.0),
            max_fault_percent: self.max_faults.unwrap_or(current.max_fault_percent),
            max_denial_percent: self.max_denials.unwrap_or(current.max_denial_percent),
            min_decisions: self.min_decisions.unwrap_or(current.min_decisions),
        })
    }
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    let client = connection.client()?;
    let start = async |target: Target, canary, definition: DefinitionFlags, change: ChangeFlags| {
        let candidate = definition.resolve(&client).await?;
        let plan = Plan { candidate, canary, open_to: target.open_to.into_iter().collect() };
        let rollout = client.put_rollout(&target.name, &plan, &change.into()).await?;
        connection.report(&rollout, |rollout| headline(&rollout))
    };

    match command {
        Command::Shadow { target, definition, change } => {
            start(target, None, definition, change).await
        }
        Command::Canary { target, canary, definition, change } => {
            let canary = canary.resolve(&client, &target.name).await?;
            start(target, Some(canary), definition, change).await
        }
        Command::Status { name } => {
            connection.report(&client.rollout(&name).await?, describe_status)
        }
        Command::Withdraw { name, change } => {
            client.withdraw(&name, &change.into()).await?;
            connection.confirm(format_args!("Withdrew the candidate of policy {name}."))
        }
        Command::Promote { name, change } => {
            connection.report(&client.promote(&name, &change.into()).await?, describe_in_force)
        }
    }
}

pub(super) fn describe_in_force(Revision { name, revision, .. }: Revision) -> String {
    format!("Policy {name} is at revision {revision}.")
}

pub(super) fn headline(rollout: &Rollout) -> String {
    let Revision { name, revision, .. } = &rollout.candidate;
    format!("Revision {revision} of policy {name} is a {}.", cell(&rollout.stage))
}

fn describe_status(rollout: Rollout) -> String {
    let mut fields = Vec::new();
    if let Some(canary) = &rollout.canary {
        fields.extend([
            ("partners", cell(&canary.partners)),
            ("percent", cell(&canary.percent)),
            ("max fault percent", cell(&canary.max_fault_percent)),
            ("max denial percent", cell(&canary.max_denial_percent)),
        ]);
    }
    let tally = &rollout.tally;
    fields.extend([
        ("decisions", cell(&tally.decisions)),
        ("disagreements", cell(&tally.disagreements)),
        ("added denials", cell(&tally.added_denials)),
        ("faults", cell(&tally.faults)),
        ("dropped", cell(&tally.dropped)),
    ]);
    format!(
        "{}\n{}{}",
        headline(&rollout),
        output::fields(&fields),
        describe_samples(&tally.samples)
    )
}
