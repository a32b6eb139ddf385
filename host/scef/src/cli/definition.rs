//! The flags that define a revision of a policy.

use std::path::{Path, PathBuf};

use anyhow::Result;
use scef_admin::client::AdminClient;
use scef_admin::types::{Definition, Input, OnError};
use scef_core::identity::{PartnerId, PolicyName};

use super::arguments::{json_or_file, one_of};
use super::modules;

#[derive(clap::Args)]
#[command(next_help_heading = "Revision")]
pub(super) struct DefinitionFlags {
    /// A .wasm file, an oci:// reference, a digest, or a built-in module: standard, barring or rules
    #[arg(long)]
    module: Option<String>,
    /// The module's signature, if it is not beside it as FILE.sig
    #[arg(long, value_name = "FILE", requires = "module")]
    signature: Option<PathBuf>,
    /// A JSON object, or a file with one
    #[arg(long, value_name = "JSON|FILE", requires = "module")]
    settings: Option<String>,
    /// Apply it only to these partners
    #[arg(long, value_delimiter = ',', requires = "module")]
    partners: Option<Vec<PartnerId>>,
    /// What to do if the policy fails [default: deny]
    #[arg(long, value_parser = one_of::<OnError>(&["deny", "skip"]), requires = "module")]
    on_error: Option<OnError>,
    /// Reuse instances for one partner's requests
    #[arg(long, requires = "module")]
    reuse: bool,
    /// Limits other than the defaults, such as {"fuel": 50000000}
    #[arg(long, value_name = "JSON|FILE", requires = "module")]
    limits: Option<String>,
    /// Place it in front of this policy
    #[arg(long, value_name = "NAME", requires = "module")]
    before: Option<PolicyName>,
}

impl DefinitionFlags {
    /// Uploads the module if need be, and returns the definition. Without `--module` there is none.
    pub(super) async fn resolve(self, client: &AdminClient) -> Result<Option<Definition>> {
        let Some(module) = self.module else { return Ok(None) };
        let settings = json_or_file("--settings", self.settings.as_deref())?;
        let limits = json_or_file("--limits", self.limits.as_deref())?;
        let module = modules::resolve(client, Path::new(""), &module, self.signature.as_deref());

        Ok(Some(Definition {
            name: None,
            module: module.await?,
            settings: Input::Raw(settings),
            partners: self.partners.map(|partners| partners.into_iter().collect()),
            on_error: self.on_error.unwrap_or_default(),
            reuse: self.reuse,
            limits: Input::Raw(limits),
            before: self.before,
        }))
    }
}
