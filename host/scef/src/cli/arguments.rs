//! Arguments that several commands take, and parsers for them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use scef_admin::client::ChangeOptions;
use scef_admin::types::ChangeNote;
use scef_server::text;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

/// The file that a command takes the host's configuration from.
#[derive(clap::Args)]
pub(super) struct ConfigFile {
    /// The host's configuration file
    #[arg(
        long,
        short,
        env = "SCEF_CONFIG",
        default_value = "scef.toml",
        value_name = "FILE",
        global = true
    )]
    pub config: PathBuf,
}

/// The flags that any change to the policies takes.
#[derive(clap::Args)]
#[command(next_help_heading = "Change")]
pub(super) struct ChangeFlags {
    /// Why, for the history
    #[arg(long, short = 'm')]
    reason: Option<String>,
    /// Who, for the history, if the token has no name [default: $USER]
    #[arg(long, env = "SCEF_AUTHOR")]
    author: Option<String>,
    /// Refuse unless this is the current revision (a rollout's candidate, or apply's version)
    #[arg(long, value_name = "NUMBER")]
    if_match: Option<u64>,
}

impl From<ChangeFlags> for ChangeOptions {
    fn from(flags: ChangeFlags) -> Self {
        let author = flags.author.or_else(|| std::env::var("USER").ok());
        let note = ChangeNote { author, reason: flags.reason };
        Self {
            note,
            if_match: flags.if_match.map(|version| version.to_string()),
            must_be_new: false,
        }
    }
}

/// Parses one of `words` as the value that the admin API spells in that way.
pub(super) fn one_of<T>(words: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(words).try_map(|word| serde_json::from_value(word.into()))
}

/// Reads the value of a `JSON|FILE` flag. A flag that is not given is an empty object.
pub(super) fn json_or_file(flag: &'static str, given: Option<&str>) -> Result<Value> {
    match given {
        None => Ok(Map::new().into()),
        Some(json) if json.trim_start().starts_with('{') => text::json(json).context(flag),
        Some(path) => text::read_json(Path::new(path)).context(flag),
    }
}

/// Reads a binary file that an argument names.
pub(super) fn read_bytes(file: &Path) -> Result<Vec<u8>> {
    std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))
}
