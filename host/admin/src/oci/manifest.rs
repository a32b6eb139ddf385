//! Finding the module in a manifest or an index (OCI Image Format Specification).

use anyhow::{Result, bail};
use scef_policy::Digest;
use serde::Deserialize;
use serde_json::Value;

/// The Accept header for manifests. A registry hides a manifest whose type is not listed.
pub(super) const MEDIA_TYPES: &str = "application/vnd.oci.image.manifest.v1+json, \
    application/vnd.oci.image.index.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json, \
    application/vnd.docker.distribution.manifest.list.v2+json";

/// An index, which has `manifests`, or an image manifest, which has `layers`.
#[derive(Deserialize)]
pub(super) struct Manifest {
    layers: Option<Vec<Descriptor>>,
    manifests: Option<Vec<Descriptor>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Descriptor {
    media_type: String,
    pub digest: Digest,
    pub size: usize,
    #[serde(default)]
    annotations: Value,
    #[serde(default)]
    platform: Value,
}

/// What to fetch after a manifest.
pub(super) enum Next {
    Layer(Descriptor),
    Manifest(Digest),
}

impl Descriptor {
    fn has_wasm_type(&self) -> bool {
        self.media_type.ends_with("wasm")
    }

    /// `oras push` calls any file a tar archive unless it is told otherwise, and records its name.
    fn has_wasm_name(&self) -> bool {
        let title = self.annotations.get("org.opencontainers.image.title").and_then(Value::as_str);
        title.is_some_and(|title| title.ends_with(".wasm"))
    }

    fn is_for(&self, architecture: &str) -> bool {
        self.platform.get("architecture").is_some_and(|own| own == architecture)
    }
}

impl Manifest {
    pub(super) fn next(self) -> Result<Next> {
        match self.manifests {
            Some(manifests) => module_manifest(manifests).map(Next::Manifest),
            None => module_layer(self.layers.unwrap_or_default()).map(Next::Layer),
        }
    }
}

fn module_manifest(mut manifests: Vec<Descriptor>) -> Result<Digest> {
    let has_wasm = manifests.iter().any(|entry| entry.is_for("wasm"));
    // BuildKit lists its attestations under the architecture `unknown`.
    manifests
        .retain(|entry| if has_wasm { entry.is_for("wasm") } else { !entry.is_for("unknown") });
    match &manifests[..] {
        [only] => Ok(only.digest),
        all => bail!("it is an index of {} manifests; name the module's by its digest", all.len()),
    }
}

fn module_layer(mut layers: Vec<Descriptor>) -> Result<Descriptor> {
    let is_typed = layers.iter().any(Descriptor::has_wasm_type);
    layers.retain(if is_typed { Descriptor::has_wasm_type } else { Descriptor::has_wasm_name });
    match <[_; 1]>::try_from(layers) {
        Ok([only]) => Ok(only),
        Err(all) => bail!(
            "the artifact has {} Wasm layers; push it with one, of type application/wasm",
            all.len()
        ),
    }
}
