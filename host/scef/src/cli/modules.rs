//! `scef module`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_admin::client::{ApiClient, Reply};
use serde_json::json;

use super::output::cell;
use super::remote::Connection;

/// After a module's own name. The first file that is there counts.
const SIGNATURE_ENDINGS: [&str; 3] = ["sig", "sigstore.json", "bundle"];

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the modules that have been uploaded
    List,
    /// Upload a component, or have the host pull one, and print its digest
    Upload {
        /// A file, or oci://HOST/REPOSITORY:TAG, with or without @sha256:DIGEST. A registry's login is read from SCEF_OCI_LOGIN, as user:password
        source: String,
        /// Its signature or cosign's bundle, if that is not beside it as FILE.sig, FILE.sigstore.json or FILE.bundle
        #[arg(long, value_name = "FILE")]
        signature: Option<PathBuf>,
    },
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::List => {
            connection.list("/admin/v1/modules", &["digest", "size", "policies"]).await
        }
        Command::Upload { source, signature } => {
            let reply =
                upload(&connection.client()?, Path::new(""), &source, signature.as_deref()).await?;
            connection.report(reply, |body| cell(body, "digest"))
        }
    }
}

/// What the admin API calls `module`, after uploading it if it is a file or in a registry.
pub(super) async fn resolve(
    client: &ApiClient,
    base: &Path,
    module: &str,
    signature: Option<&Path>,
) -> Result<String> {
    match module.ends_with(".wasm") || module.contains('/') {
        true => Ok(upload(client, base, module, signature).await?.text("/digest").to_owned()),
        false => Ok(module.to_owned()),
    }
}

async fn upload(
    client: &ApiClient,
    base: &Path,
    source: &str,
    signature: Option<&Path>,
) -> Result<Reply> {
    let mut beside = SIGNATURE_ENDINGS.iter().map(|ending| base.join(format!("{source}.{ending}")));
    let beside = beside.find(|path| path.is_file());
    let signature = signature.or(beside.as_deref()).map(signature_in_base64).transpose()?;
    let reply = if source.starts_with("oci://") {
        let body = json!({"reference": source, "signature": signature, "login": std::env::var("SCEF_OCI_LOGIN").ok()});
        client.post("/admin/v1/modules/pull", &body).await?
    } else {
        client.upload_signed(read(&base.join(source))?, signature.as_deref()).await?
    };
    reply.success().with_context(|| source.to_owned())
}

/// A whole bundle could be too long for a header.
fn signature_in_base64(file: &Path) -> Result<String> {
    let signature = scef_control::read_signature(&read(file)?).map_err(anyhow::Error::msg);
    Ok(BASE64_STANDARD.encode(signature.with_context(|| file.display().to_string())?))
}

pub(super) fn read(file: &Path) -> Result<Vec<u8>> {
    std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))
}
