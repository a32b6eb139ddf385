//! How a command finds the admin API, and shows what it answers.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use scef_admin::client::{AdminClient, Answer, ApiClient};
use scef_server::config::Config;
use scef_server::token_file;
use scef_tls::ClientTls;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::arguments::ConfigFile;
use super::output;

/// A group of subcommands that all call the admin API.
#[derive(clap::Args)]
pub(super) struct WithConnection<C: clap::Subcommand> {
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
    /// The admin API's URL, with any proxy's path prefix. Overrides admin.listen
    #[arg(long, env = "SCEF_ADMIN", value_name = "URL", global = true)]
    admin: Option<String>,
    /// A file with the token. Overrides SCEF_TOKEN and admin.token_file
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// The CA of the admin API's certificate, if the system does not trust it
    #[arg(long, env = "SCEF_CA", value_name = "FILE", global = true)]
    pub ca: Option<PathBuf>,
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
    pub(super) fn client(&self) -> Result<AdminClient> {
        let token = self.token()?;
        let root = self.root()?;
        let tls = ClientTls {
            ca: self.ca.clone(),
            certificate: self.certificate.clone(),
            key: self.key.clone(),
        };
        ApiClient::with_tls(&root, Some(token), &tls).map(AdminClient::new)
    }

    fn token(&self) -> Result<String> {
        match (&self.token_file, std::env::var("SCEF_TOKEN")) {
            (Some(path), _) => token_file::read(path),
            (None, Ok(token)) => Ok(token),
            (None, Err(_)) => token_file::read(&self.config()?.admin.token_file),
        }
    }

    fn root(&self) -> Result<String> {
        match &self.admin {
            Some(url) if url.contains("://") => Ok(url.clone()),
            Some(address) => Ok(format!("http://{address}")),
            None => {
                let admin = self.config()?.admin;
                let scheme = if admin.tls.is_some() { "https" } else { "http" };
                let mut address = admin.listen;
                if address.ip().is_unspecified() {
                    address.set_ip(Ipv4Addr::LOCALHOST.into());
                }
                Ok(format!("{scheme}://{address}"))
            }
        }
    }

    fn config(&self) -> Result<Config> {
        Config::load(&self.file.config).context("give --config, or --admin and --token-file")
    }

    /// Prints the text that `describe` makes of an answer or, with `--json`, the host's own JSON.
    pub(super) fn report<T: DeserializeOwned>(
        &self,
        answer: &Answer<T>,
        describe: impl FnOnce(T) -> String,
    ) -> Result<()> {
        output::warnings(&answer.json);
        if self.json {
            output::json(&answer.json)
        } else {
            output::print(describe(answer.parse()?))
        }
    }

    /// Like [`Self::report`], for a list that is shown as a table.
    pub(super) fn report_table<T: DeserializeOwned>(
        &self,
        answer: &Answer<Vec<T>>,
        headings: &[&str],
        to_row: fn(T) -> Vec<String>,
    ) -> Result<()> {
        self.report(answer, |items| output::table(headings, items.into_iter().map(to_row)))
    }

    /// Confirms a request whose answer has no body. With `--json`, it prints nothing.
    pub(super) fn confirm(&self, text: impl Display) -> Result<()> {
        if self.json { Ok(()) } else { output::print(text) }
    }

    /// Prints a result of the command's own: `text` or, with `--json`, `value`.
    pub(super) fn print(&self, value: &impl Serialize, text: impl Display) -> Result<()> {
        if self.json { output::json(value) } else { output::print(text) }
    }
}
