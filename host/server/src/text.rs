//! Reading files that people write, whatever their encoding and with lenient spelling.

use std::path::Path;

use anyhow::{Context, Result};
use scef_lenient::Tree;
use serde::de::DeserializeOwned;

/// Reads a text file in any encoding that an editor may have saved it in.
pub fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(scef_lenient::decode(&bytes).with_context(|| path.display().to_string())?.into_owned())
}

/// Reads a JSON file. An error names the file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    json(&read(path)?).with_context(|| path.display().to_string())
}

/// Reads a TOML file. An error names the file.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    toml(&read(path)?).with_context(|| path.display().to_string())
}

/// Parses JSON by the rules of [`scef_lenient::read`].
pub fn json<T: DeserializeOwned>(text: &str) -> Result<T> {
    Ok(scef_lenient::read(serde_json::from_str::<Tree>(text)?.0)?)
}

/// Parses TOML by the rules of [`scef_lenient::read`].
pub fn toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    Ok(scef_lenient::read(toml::from_str::<Tree>(text)?.0)?)
}
