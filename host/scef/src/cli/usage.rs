//! `scef usage`.

use anyhow::Result;
use scef_admin::client::escape;
use serde_json::json;

use super::output;
use super::remote::Connection;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Show this partner's devices, and not the partners
    partner: Option<String>,
    /// Show only this device
    device: Option<String>,
    /// Go on after this name; a listing holds 1000
    #[arg(long, value_name = "NAME", conflicts_with = "device")]
    after: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

pub(super) async fn run(Arguments { partner, device, after, connection }: Arguments) -> Result<()> {
    let name = if partner.is_some() { "device" } else { "partner" };
    let columns = [
        name,
        "downlink_messages",
        "downlink_bytes",
        "uplink_messages",
        "uplink_bytes",
        "exception_count",
    ];
    let path: String =
        partner.iter().chain(&device).map(|part| format!("/{}", escape(part))).collect();
    let query = after.map(|name| format!("?after={}", escape(&name))).unwrap_or_default();
    let reply = connection.client()?.get(&format!("/admin/v1/usage{path}{query}")).await?;
    connection.report(reply, |body| match device {
        Some(_) => output::table(&json!([body]), &columns),
        None => output::table(body, &columns),
    })
}
