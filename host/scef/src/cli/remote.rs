//! How a command finds the admin API, and shows what it answers.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use scef_admin::client::{ApiClient, Reply};
use scef_server::config::{Admin, Config};
use scef_server::token_file;
use scef_tls::ClientTls;
use serde_json::Value;

use super::{ConfigFile, output};

#[derive(clap::Args)]
pub(super) struct Remote<C: clap::Subcommand> {
    #[command(flatten)]
    pub connection: Connection,
    #[command(subcommand)]
    pub command: C,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub(super) struct Connection {
    #[command(flatten)]
    file: ConfigFile,
    /// The admin listener's URL, with any path prefix of a proxy, instead of the configuration's admin.listen
    #[arg(long, env = "SCEF_ADMIN", value_name = "URL", global = true)]
    admin: Option<String>,
    /// Instead of the configuration's admin.token_file, or the variable SCEF_TOKEN
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// The authority of the admin API's certificate, if not one of the system's
    #[arg(long, env = "SCEF_CA", value_name = "FILE", global = true)]
    ca: Option<PathBuf>,
    /// A client certificate, if the admin API asks for one
    #[arg(long, env = "SCEF_CERTIFICATE", value_name = "FILE", global = true)]
    certificate: Option<PathBuf>,
    /// That certificate's key, if it is not in the same file
    #[arg(long, env = "SCEF_KEY", value_name = "FILE", global = true)]
    key: Option<PathBuf>,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    pub json: bool,
}

impl Connection {
    pub(super) fn client(&self) -> Result<ApiClient> {
        let config = || {
            Config::load(&self.file.config).context("give --config, or --admin and --token-file")
        };
        let token = match (&self.token_file, std::env::var("SCEF_TOKEN")) {
            (Some(path), _) => token_file::read(path)?,
            (None, Ok(token)) => token,
            (None, Err(_)) => token_file::read(&config()?.admin.token_file)?,
        };
        let root = match &self.admin {
            Some(url) if url.contains("://") => url.clone(),
            Some(address) => format!("http://{address}"),
            None => {
                let Admin { listen: mut address, tls, .. } = config()?.admin;
                if address.ip().is_unspecified() {
                    address.set_ip(Ipv4Addr::LOCALHOST.into());
                }
                format!("{}://{address}", if tls.is_some() { "https" } else { "http" })
            }
        };
        let tls = ClientTls {
            ca: self.ca.clone(),
            certificate: self.certificate.clone(),
            key: self.key.clone(),
        };
        ApiClient::with_tls(&root, Some(token), &tls)
    }

    /// Prints all of a collection as a table of these members.
    pub(super) async fn list(&self, path: &str, columns: &[&str]) -> Result<()> {
        let items = self.client()?.get_all(path).await?;
        self.print(&items.into(), |body| output::table(body, columns))
    }

    pub(super) async fn show(&self, path: &str) -> Result<()> {
        output::json(&self.client()?.get(path).await?.success()?.body)
    }

    /// Prints a successful answer as JSON, or as `describe` puts it for people.
    pub(super) fn report(
        &self,
        reply: Reply,
        describe: impl FnOnce(&Value) -> String,
    ) -> Result<()> {
        let reply = reply.success()?;
        if self.json && reply.status == http::StatusCode::NO_CONTENT {
            return Ok(());
        }
        self.print(&reply.body, describe)
    }

    pub(super) fn print(
        &self,
        body: &Value,
        describe: impl FnOnce(&Value) -> String,
    ) -> Result<()> {
        if self.json { output::json(body) } else { output::print(describe(body)) }
    }
}
