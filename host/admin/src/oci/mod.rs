//! Pulling a module from an OCI registry, by the pull workflow of the OCI Distribution Specification.
//!
//! It is built on the host's own HTTP client, and not on `oci-client`, which reads manifests and
//! tokens of any length, sends a login to a token service without TLS, and has TLS rules of its own.

mod challenge;
mod manifest;
mod reference;
mod registry;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use scef_policy::Digest;
use scef_web::Client;

use self::manifest::{Manifest, Next};
pub(crate) use self::reference::Reference;
use self::reference::Version;
use self::registry::Registry;

/// How many nested indexes may lead to a module's manifest.
const MAX_INDEX_DEPTH: usize = 2;

/// Downloads the module that `reference` names, and checks its digest. `login` is `user:password`.
pub(crate) async fn pull(
    client: &Client,
    reference: &Reference,
    login: Option<&str>,
    max_bytes: usize,
) -> Result<Bytes> {
    let mut registry = Registry::new(client, reference, login);
    let mut version = reference.version.clone();
    for _ in 0..=MAX_INDEX_DEPTH {
        let layer = match fetch_manifest(&mut registry, &version).await?.next()? {
            Next::Layer(layer) => layer,
            Next::Manifest(digest) => {
                version = Version::Digest(digest);
                continue;
            }
        };
        ensure!(
            layer.size <= max_bytes,
            "the module has {} bytes, and policy.max_module_bytes is {max_bytes}",
            layer.size
        );
        let module = registry.get(&format!("blobs/{}", layer.digest), "*/*").await?;
        ensure!(
            Digest::of(&module) == layer.digest,
            "the layer does not have the digest that its manifest gives"
        );
        return Ok(module);
    }
    bail!("its indexes are nested too deeply; name the module's manifest by its digest")
}

async fn fetch_manifest(registry: &mut Registry<'_>, version: &Version) -> Result<Manifest> {
    let manifest = registry.get(&format!("manifests/{version}"), manifest::MEDIA_TYPES).await?;
    if let Version::Digest(digest) = version {
        ensure!(
            Digest::of(&manifest) == *digest,
            "the manifest does not have the digest that was asked for"
        );
    }
    serde_json::from_slice(&manifest).context("the answer is not an OCI manifest or index")
}
