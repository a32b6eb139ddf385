//! How much of the decision log is kept.

use serde::Deserialize;

/// The `[decisions]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The number of files to keep. With zero, nothing is logged.
    pub files: usize,
    /// The size at which the next file is begun. A cluster's store keeps `files` times this much.
    pub rotate_bytes: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { files: 8, rotate_bytes: 32 << 20 }
    }
}
