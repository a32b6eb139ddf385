//! Archives, which hold all of a store in one file. `docs/operations.md` describes the format.

mod reading;
mod writing;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use scef_core::time::Timestamp;
use scef_policy::Digest;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

pub use self::reading::{check_complete, import, verify};
pub use self::writing::export;

/// The version of the archive's own format, which is separate from the store's.
const VERSION: u32 = 1;

/// One line of an archive, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    ScefArchive {
        version: u32,
        format: u8,
    },
    Record {
        table: String,
        key: Base64,
        due: Option<Timestamp>,
        value: Base64,
    },
    Module {
        digest: Digest,
        wasm: Base64,
        signature: Option<Base64>,
    },
    /// The last line. Its digest covers all the lines before it.
    End {
        digest: Digest,
    },
}

/// What an archive holds.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Contents {
    /// The number of records.
    pub records: u64,
    /// The number of policy modules.
    pub modules: u64,
}

/// Bytes that are written as a base64 string.
struct Base64(Bytes);

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(deserializer)?);
        bytes.map(|bytes| Self(bytes.into())).map_err(|_| de::Error::custom("it is not base64"))
    }
}
