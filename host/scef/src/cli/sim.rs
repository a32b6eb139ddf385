//! `scef sim`.

use std::collections::HashMap;
use std::net::SocketAddr;

use anyhow::{Context, Result};
use scef_admin::client::{ApiClient, escape};
use scef_core::identity::UserId;
use scef_engine::Clock;
use scef_server::config::Config;
use scef_server::telemetry::Telemetry;
use scef_sim::{Application, Order, Peers, Pfdf};
use scef_web::{RouteLabels, Server, observed};
use tokio::net::TcpListener;

use super::arguments::ConfigFile;
use super::output;
use super::process::stop_signal;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// The address of the simulator's control API and application server
    #[arg(
        long,
        env = "SCEF_SIM",
        default_value = "127.0.0.1:8082",
        global = true,
        value_name = "ADDRESS"
    )]
    control: SocketAddr,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show a device of a running simulator, or tell it what to do
    Device {
        /// Its external identifier or MSISDN
        name: UserId,
        #[command(subcommand)]
        order: Option<Order>,
    },
    /// Show what the simulator's application server has received
    Inbox,
}

pub(super) async fn run(Arguments { file, control, command }: Arguments) -> Result<()> {
    let Some(command) = command else {
        return simulate(&Config::load(&file.config)?, control).await;
    };

    let client = ApiClient::new(&format!("http://{control}"), None)?;
    let device_path = |name: &UserId| format!("/devices/{}", escape(name.as_str()));
    let reply = match command {
        Command::Device { name, order: Some(order) } => {
            client.post(&device_path(&name), &serde_json::to_value(order)?).await
        }
        Command::Device { name, order: None } => client.get(&device_path(&name)).await,
        Command::Inbox => client.get("/inbox").await,
    };
    output::json(&reply?.success()?.body)
}

async fn simulate(config: &Config, control: SocketAddr) -> Result<()> {
    Telemetry::start(&Config { log: config.log.clone(), ..Config::default() })?;
    let stop = stop_signal()?;
    let listener =
        TcpListener::bind(control).await.with_context(|| format!("cannot listen on {control}"))?;

    let apn = config.nidd.apn.clone().map_or_else(|| "iot.example".parse(), Ok)?;
    let peers = Peers::start(&[&config.diameter], apn, Clock::system(), HashMap::new()).await?;
    let pfdf = Pfdf::default();
    let _pfdf_server = match &config.pfdf.url {
        Some(url) => {
            let server = serve_pfdf(&pfdf, url).await;
            Some(server.with_context(|| format!("cannot play the PFDF at {url}"))?)
        }
        None => None,
    };

    let routes = scef_sim::control::routes(peers.network.clone(), pfdf)
        .merge(Application::default().routes());
    let server = Server::start(listener, observed("sim", routes, RouteLabels::new()))?;
    tracing::info!(control = %server.address, "simulating; partners can be notified at /inbox");

    stop.await;
    peers.shut_down().await;
    Ok(())
}

async fn serve_pfdf(pfdf: &Pfdf, url: &str) -> Result<Server> {
    let url: http::Uri = url.parse()?;
    anyhow::ensure!(
        url.scheme_str() == Some("http") && !url.path().contains(['{', '}']),
        "it must be a plain http URL"
    );
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let listener = TcpListener::bind((host, url.port_u16().unwrap_or(80))).await?;
    Ok(Server::start(listener, observed("pfdf", pfdf.routes(url.path()), RouteLabels::new()))?)
}
