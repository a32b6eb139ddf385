//! What one unit of work costs at each stated limit, from a usual size up to the limit.

mod control;
mod nidd;
mod provisioning;
mod stage;
mod table;

use std::path::PathBuf;

use anyhow::{Context, Result};

pub use self::stage::Cost;
use self::stage::Stage;
pub use self::table::{Row, heading};

/// Something that a host may hold many of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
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
}

impl Limit {
    /// A usual size, ten times that, and the limit; or a hundred times, if that comes first.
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
        }
    }

    /// What its sizes count.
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
        }
    }
}

/// What every measurement shares.
pub struct Options {
    /// The `scef` binary, which compiles policies.
    pub program: PathBuf,
    /// Where compiled policies are kept from one host to the next.
    pub cache: PathBuf,
    /// How many times an operation is repeated, if it can be.
    pub repeats: u32,
}

/// Measures each of the limit's operations at each size, on a new host for each size.
pub async fn measure(limit: Limit, sizes: &[u32], options: &Options) -> Result<Vec<Row>> {
    let mut rows: Vec<Row> = Vec::new();
    for &size in sizes {
        let costs = Box::pin(measure_at(limit, size, options)).await;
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

async fn measure_at(
    limit: Limit,
    size: u32,
    options: &Options,
) -> Result<Vec<(&'static str, Cost)>> {
    let stage = Stage::start(size, options).await?;
    match limit {
        Limit::Members => nidd::members(&stage).await?,
        Limit::Policies => control::policies(&stage).await?,
        Limit::Partners => control::partners(&stage).await?,
        Limit::Sla => control::sla(&stage).await?,
        Limit::Configurations => nidd::configurations(&stage).await?,
        Limit::Packets => nidd::packets(&stage).await?,
        Limit::Notifications => nidd::notifications(&stage).await?,
        Limit::CpSets => provisioning::cp_sets(&stage).await?,
        Limit::Applications => provisioning::applications(&stage).await?,
        Limit::Pfds => provisioning::pfds(&stage).await?,
        Limit::Revisions => control::revisions(&stage).await?,
        Limit::Tokens => control::tokens(&stage).await?,
        Limit::Resources => nidd::resources(&stage).await?,
    }
    let stage = match limit {
        Limit::Policies | Limit::Partners => stage.restart("Start, for each", size).await?,
        Limit::Revisions => stage.restart("Start", 1).await?,
        _ => stage,
    };
    Ok(stage.finish().await)
}
