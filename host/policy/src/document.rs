//! The operator's documents.

use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::Digest;
use crate::prepared::Prepared;

/// A JSON object that the host passes to plugins without interpreting it: settings, or an SLA.
#[derive(Clone)]
pub struct Document(Arc<Shared>);

struct Shared {
    text: Arc<str>,
    digest: OnceLock<Digest>,
    prepared: Prepared,
}

impl Document {
    /// It is copied into an instance on every call, unless the plugin has prepared it.
    pub const MAX_BYTES: usize = 256 << 10;

    fn new(text: &str) -> Self {
        Self(Arc::new(Shared {
            text: text.into(),
            digest: OnceLock::new(),
            prepared: Prepared::default(),
        }))
    }

    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    pub fn digest(&self) -> Digest {
        *self.0.digest.get_or_init(|| Digest::of(self.as_str().as_bytes()))
    }

    pub(crate) fn text(&self) -> Arc<str> {
        self.0.text.clone()
    }

    pub(crate) fn prepared(&self) -> &Prepared {
        &self.0.prepared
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
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let scef_lenient::Tree(tree) = Deserialize::deserialize(from)?;
        match tree.to_string() {
            _ if !tree.is_object() => Err(de::Error::custom("must be an object")),
            text if text.len() <= Self::MAX_BYTES => Ok(Self::new(&text)),
            _ => Err(de::Error::custom(format_args!("is over {} bytes", Self::MAX_BYTES))),
        }
    }
}

impl Serialize for Document {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let value: serde_json::Value =
            serde_json::from_str(self.as_str()).map_err(ser::Error::custom)?;
        value.serialize(to)
    }
}
