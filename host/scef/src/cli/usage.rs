//! `scef usage`.

use anyhow::Result;
use scef_admin::types::{DeviceTotal, TagQuery, Traffic, UsageQuery};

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
    by_tag: ByTag,
    #[command(flatten)]
    connection: Connection,
}

/// Any of these asks for usage by tag.
#[derive(clap::Args, Default, PartialEq)]
#[group(conflicts_with_all = ["device", "after"])]
struct ByTag {
    /// List the usage by tag instead, of this month unless you give dates
    #[arg(long)]
    tags: bool,
    /// By tag, for this day or month, such as 2030-01-31 or 2030-01
    #[arg(long, value_name = "DATE", conflicts_with_all = ["from", "to"])]
    period: Option<String>,
    /// By tag, from the start of this day or month
    #[arg(long, value_name = "DATE")]
    from: Option<String>,
    /// Until the end of this day or month, and not of today
    #[arg(long, value_name = "DATE", requires = "from")]
    to: Option<String>,
    /// By tag, with days that begin in this time zone, and not in UTC
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let Arguments { partner, device, after, by_tag, connection } = arguments;
    if by_tag != ByTag::default() {
        return list_by_tag(&connection, partner.as_deref(), by_tag).await;
    }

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

async fn list_by_tag(connection: &Connection, partner: Option<&str>, by_tag: ByTag) -> Result<()> {
    let ByTag { period, from, to, time_zone, .. } = by_tag;
    let query = TagQuery { period, from, to, time_zone, ..TagQuery::default() };
    let totals = connection.client()?.tag_usage(partner, &query).await?;
    let headings = [
        "partner",
        "tag",
        "downlink messages",
        "downlink bytes",
        "uplink messages",
        "uplink bytes",
    ];
    connection.report_table(&totals, &headings, |total| {
        row![
            total.partner,
            total.tag,
            total.downlink_messages,
            total.downlink_bytes,
            total.uplink_messages,
            total.uplink_bytes,
        ]
    })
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
