//! `scef usage`.

use anyhow::Result;
use scef_admin::types::{DeviceTotal, Traffic, UsageQuery};

use super::connection::Connection;
use super::output::{self, row};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// List this partner's devices instead
    partner: Option<String>,
    /// Show only this device
    device: Option<String>,
    /// Continue after this name; a page has 1000
    #[arg(long, value_name = "NAME", conflicts_with = "device")]
    after: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

pub(super) async fn run(Arguments { partner, device, after, connection }: Arguments) -> Result<()> {
    let client = connection.client()?;
    let query = UsageQuery { after, limit: None };
    match (partner, device) {
        (None, _) => {
            let totals = client.usage(&query).await?;
            connection.report_table(&totals, &headings("partner"), |total| {
                traffic_row(&total.partner, total.traffic)
            })
        }
        (Some(partner), None) => {
            let totals = client.partner_usage(&partner, &query).await?;
            connection.report_table(&totals, &headings("device"), device_row)
        }
        (Some(partner), Some(device)) => {
            let total = client.device_usage(&partner, &device).await?;
            connection
                .report(&total, |total| output::table(&headings("device"), [device_row(total)]))
        }
    }
}

fn headings(first: &str) -> [&str; 6] {
    [
        first,
        "downlink messages",
        "downlink bytes",
        "uplink messages",
        "uplink bytes",
        "exception count",
    ]
}

fn device_row(total: DeviceTotal) -> Vec<String> {
    traffic_row(&total.device, total.traffic)
}

fn traffic_row(name: &str, traffic: Traffic) -> Vec<String> {
    row![
        name,
        traffic.downlink_messages,
        traffic.downlink_bytes,
        traffic.uplink_messages,
        traffic.uplink_bytes,
        traffic.exception_count,
    ]
}
