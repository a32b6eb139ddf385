//! What one unit of work costs at each stated limit, from a usual size up to the limit.

mod control;
mod harness;
mod nidd;
mod provisioning;
mod table;
mod tables;

use anyhow::{Context, Result};
use futures_util::future::LocalBoxFuture;

use self::harness::Harness;
pub use self::harness::{Cost, Options};
pub use self::table::{Row, heading};

/// The cost of each operation, by its name.
type Costs = Vec<(&'static str, Cost)>;

/// Something that a host may hold many of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[expect(missing_docs, reason = "`title` describes each, and clap would show comments as help")]
pub enum Limit {
    Members,
    Policies,
    Partners,
    Sla,
    Configurations,
    Packets,
    Notifications,
    CpSets,
    Applications,
    Pfds,
    Revisions,
    Tokens,
    Resources,
    Rows,
}

impl Limit {
    /// The sizes to measure at: a usual size, ten times that, and then the limit or a hundred times
    /// the usual size, whichever is less.
    pub fn sizes(self) -> [u32; 3] {
        match self {
            Self::Members | Self::Notifications | Self::Partners | Self::Resources | Self::Pfds => {
                [100, 1000, 10_000]
            }
            Self::Policies | Self::Sla => [2, 20, 256],
            Self::Configurations => [2, 20, 32],
            Self::Packets => [8, 80, 256],
            Self::CpSets => [3, 30, 64],
            Self::Applications => [10, 100, 1024],
            Self::Revisions | Self::Tokens => [10, 100, 1000],
            Self::Rows => [10_000, 100_000, 1_000_000],
        }
    }

    /// What the limit's sizes count, for the table.
    fn title(self) -> &'static str {
        match self {
            Self::Members => "Members of a group",
            Self::Policies => "Policies in the chain",
            Self::Partners => "Partners",
            Self::Sla => "KiB of device names in an SLA",
            Self::Configurations => "Configurations for a device",
            Self::Packets => "Packets for a device",
            Self::Notifications => "Queued notifications",
            Self::CpSets => "CP sets for a device",
            Self::Applications => "PFD applications of 4 KB",
            Self::Pfds => "PFDs in one application",
            Self::Revisions => "Revisions of a policy",
            Self::Tokens => "Named tokens",
            Self::Resources => "A partner's resources",
            Self::Rows => "Rows in a table",
        }
    }
}

/// Measures each of the limit's operations at each size, on a new host for each size.
pub async fn measure(limit: Limit, sizes: &[u32], options: &Options) -> Result<Vec<Row>> {
    let mut rows: Vec<Row> = Vec::new();
    for &size in sizes {
        let costs = boxed_measure_at(limit, size, options).await;
        let costs = costs.with_context(|| format!("{}, at {size}", limit.title()))?;
        for (operation, cost) in costs {
            match rows.iter_mut().find(|row| row.operation == operation) {
                Some(row) => row.costs.push((size, cost)),
                None => rows.push(Row { limit, operation, costs: vec![(size, cost)] }),
            }
        }
    }
    Ok(rows)
}

/// Boxes the future, which is large, so that it is compiled here and not in each calling crate.
fn boxed_measure_at(
    limit: Limit,
    size: u32,
    options: &Options,
) -> LocalBoxFuture<'_, Result<Costs>> {
    Box::pin(measure_at(limit, size, options))
}

async fn measure_at(limit: Limit, size: u32, options: &Options) -> Result<Costs> {
    let harness = Harness::start(size, options).await?;
    match limit {
        Limit::Members => nidd::members(&harness).await?,
        Limit::Policies => control::policies(&harness).await?,
        Limit::Partners => control::partners(&harness).await?,
        Limit::Sla => control::sla(&harness).await?,
        Limit::Configurations => nidd::configurations(&harness).await?,
        Limit::Packets => nidd::packets(&harness).await?,
        Limit::Notifications => nidd::notifications(&harness).await?,
        Limit::CpSets => provisioning::cp_sets(&harness).await?,
        Limit::Applications => provisioning::applications(&harness).await?,
        Limit::Pfds => provisioning::pfds(&harness).await?,
        Limit::Revisions => control::revisions(&harness).await?,
        Limit::Tokens => control::tokens(&harness).await?,
        Limit::Resources => nidd::resources(&harness).await?,
        Limit::Rows => tables::rows(&harness).await?,
    }
    let harness = match limit {
        Limit::Policies | Limit::Partners | Limit::Rows => {
            harness.restart("Start, for each", size).await?
        }
        Limit::Revisions => harness.restart("Start", 1).await?,
        _ => harness,
    };
    Ok(harness.finish().await)
}
