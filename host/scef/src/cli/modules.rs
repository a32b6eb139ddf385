//! `scef module`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_admin::client::{AdminClient, Answer, catch_refusal};
use scef_admin::types::{Module, Pull};

use super::arguments::read_bytes;
use super::connection::Connection;
use super::output::row;

/// What is appended to a module's file name to find its signature. The first file that exists counts.
const SIGNATURE_EXTENSIONS: [&str; 3] = ["sig", "sigstore.json", "bundle"];

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the modules that have been uploaded
    List,
    /// Upload a component, or have the host pull one, and print its digest
    Upload {
        /// A file, or oci://HOST/REPOSITORY:TAG with an optional @sha256:DIGEST. A registry's login is read from SCEF_OCI_LOGIN, as user:password
        source: String,
        /// Its signature or cosign bundle, if that is not FILE.sig, FILE.sigstore.json or FILE.bundle
        #[arg(long, value_name = "FILE")]
        signature: Option<PathBuf>,
    },
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    let client = connection.client()?;
    match command {
        Command::List => {
            let modules = client.modules().await?;
            connection.report_table(&modules, &["digest", "size", "policies"], |module| {
                row![module.digest, module.size, module.policies]
            })
        }
        Command::Upload { source, signature } => {
            let module = upload(&client, Path::new(""), &source, signature.as_deref()).await?;
            connection.report(&module, |module| module.digest.to_string())
        }
    }
}

/// Returns the admin API's name for `module`, after uploading it if it is a file or in a registry.
///
/// A file's path is relative to `base`.
pub(super) async fn resolve(
    client: &AdminClient,
    base: &Path,
    module: &str,
    signature: Option<&Path>,
) -> Result<String> {
    if module.ends_with(".wasm") || module.contains('/') {
        Ok(upload(client, base, module, signature).await?.parse()?.digest.to_string())
    } else {
        Ok(module.to_owned())
    }
}

async fn upload(
    client: &AdminClient,
    base: &Path,
    source: &str,
    signature: Option<&Path>,
) -> Result<Answer<Module>> {
    let usual_places =
        SIGNATURE_EXTENSIONS.map(|extension| base.join(format!("{source}.{extension}")));
    let found = usual_places.iter().map(PathBuf::as_path).find(|path| path.is_file());
    let signature = signature.or(found).map(read_signature).transpose()?;

    let answer = if source.starts_with("oci://") {
        let login = std::env::var("SCEF_OCI_LOGIN").ok();
        client.pull_module(&Pull { reference: source.to_owned(), login, signature }).await
    } else {
        client.upload_module(read_bytes(&base.join(source))?, signature.as_deref()).await
    };
    catch_refusal(answer)?.with_context(|| source.to_owned())
}

/// Returns only the signature, in base64, since a whole bundle could be too long for a header.
fn read_signature(file: &Path) -> Result<String> {
    let signature = scef_control::read_signature(&read_bytes(file)?).map_err(anyhow::Error::msg);
    Ok(BASE64_STANDARD.encode(signature.with_context(|| file.display().to_string())?))
}
