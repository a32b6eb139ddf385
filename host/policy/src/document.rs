//! Settings and SLAs: the operator's JSON documents.

use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::Digest;
use crate::prepared::PreparedCache;

/// A JSON object that the host passes to plugins without interpreting it: settings, or an SLA.
/// Clones share the text.
#[derive(Clone)]
pub struct Document {
    shared: Arc<Shared>,
}

struct Shared {
    text: Arc<str>,
    digest: OnceLock<Digest>,
    prepared: PreparedCache,
}

impl Document {
    /// The longest document. There is a limit because a document is copied into an instance on
    /// every call, unless the plugin has prepared it.
    pub const MAX_BYTES: usize = 256 << 10;

    fn new(text: &str) -> Self {
        let shared = Shared {
            text: text.into(),
            digest: OnceLock::new(),
            prepared: PreparedCache::default(),
        };
        Self { shared: Arc::new(shared) }
    }

    /// The document as compact JSON.
    pub fn as_str(&self) -> &str {
        &self.shared.text
    }

    /// The digest of [`Document::as_str`], which is computed once.
    pub fn digest(&self) -> Digest {
        *self.shared.digest.get_or_init(|| Digest::of(self.as_str().as_bytes()))
    }

    pub(crate) fn text(&self) -> Arc<str> {
        self.shared.text.clone()
    }

    pub(crate) fn prepared(&self) -> &PreparedCache {
        &self.shared.prepared
    }
}

impl Default for Document {
    fn default() -> Self {
        Self::new("{}")
    }
}

impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for Document {}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let scef_lenient::Tree(tree) = Deserialize::deserialize(deserializer)?;
        if !tree.is_object() {
            return Err(de::Error::custom("must be an object"));
        }
        let text = tree.to_string();
        if text.len() > Self::MAX_BYTES {
            return Err(de::Error::custom(format_args!("is over {} bytes", Self::MAX_BYTES)));
        }
        Ok(Self::new(&text))
    }
}

impl Serialize for Document {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let value: serde_json::Value =
            serde_json::from_str(self.as_str()).map_err(ser::Error::custom)?;
        value.serialize(serializer)
    }
}
