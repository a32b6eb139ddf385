//! The flags that describe a revision, and those that any change takes.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use http::Method;
use http::header::{CONTENT_TYPE, IF_MATCH};
use scef_admin::client::{ApiClient, Reply};
use scef_core::identity::{PartnerId, PolicyName};
use scef_server::text;
use serde_json::{Value, json};

use super::modules;

#[derive(clap::Args)]
#[command(next_help_heading = "Revision")]
pub(super) struct Definition {
    /// A .wasm file, an oci:// reference, a digest, or a built-in module: standard or barring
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
    /// What its faults mean for a request [default: deny]
    #[arg(long, value_parser = ["deny", "skip"], requires = "module")]
    on_error: Option<String>,
    /// Keep instances between one partner's requests
    #[arg(long, requires = "module")]
    reuse: bool,
    /// Limits other than the defaults, such as {"fuel": 50000000}
    #[arg(long, value_name = "JSON|FILE", requires = "module")]
    limits: Option<String>,
    /// Place it in front of this policy
    #[arg(long, value_name = "NAME", requires = "module")]
    before: Option<PolicyName>,
}

impl Definition {
    /// As the admin API takes it, with the module uploaded. Null without `--module`.
    pub(super) async fn resolve(self, client: &ApiClient) -> Result<Value> {
        let Self { module, signature, settings, partners, on_error, reuse, limits, before } = self;
        let Some(module) = module else { return Ok(Value::Null) };
        let (settings, limits) = (object("--settings", settings)?, object("--limits", limits)?);
        Ok(json!({
            "module": modules::resolve(client, Path::new(""), &module, signature.as_deref()).await?,
            "settings": settings,
            "partners": partners,
            "on_error": on_error.as_deref().unwrap_or("deny"),
            "reuse": reuse,
            "limits": limits,
            "before": before,
        }))
    }
}

pub(super) fn object(flag: &'static str, given: Option<String>) -> Result<Value> {
    match given {
        None => Ok(json!({})),
        Some(json) if json.trim_start().starts_with('{') => text::json(&json).context(flag),
        Some(path) => text::read_json(Path::new(&path)).context(flag),
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Change")]
pub(super) struct Change {
    /// Why, for the history
    #[arg(long, short = 'm')]
    reason: Option<String>,
    /// Who, for the history, if the token has no name [default: $USER]
    #[arg(long, env = "SCEF_AUTHOR")]
    author: Option<String>,
    /// Refuse unless this is still the revision (the candidate's, for a rollout; for apply, the version)
    #[arg(long, value_name = "NUMBER")]
    if_match: Option<u64>,
}

impl Change {
    pub(super) async fn send(
        self,
        client: &ApiClient,
        method: Method,
        path: &str,
        body: &Value,
    ) -> Result<Reply> {
        let note =
            [("author", self.author.or(std::env::var("USER").ok())), ("reason", self.reason)];
        let note = note.into_iter().filter_map(|(name, text)| Some((name, text?)));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(note).finish();
        let mut request = client
            .request(method, &format!("{path}?{query}"))
            .header(CONTENT_TYPE, scef_web::body::JSON);
        if let Some(version) = self.if_match {
            request = request.header(IF_MATCH, format!("\"{version}\""));
        }
        client.send(request.body(body.to_string().into())?).await
    }
}
