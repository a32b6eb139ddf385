//! Everything that a store holds, as one file. `docs/operations.md` describes the format.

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

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    ScefArchive {
        version: u32,
        format: u8,
    },
    Record {
        table: String,
        key: Binary,
        due: Option<Timestamp>,
        value: Binary,
    },
    Module {
        digest: Digest,
        wasm: Binary,
        signature: Option<Binary>,
    },
    /// The digest is of all the lines before this one.
    End {
        digest: Digest,
    },
}

/// What an archive holds.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Contents {
    pub records: u64,
    pub modules: u64,
}

struct Binary(Bytes);

impl Serialize for Binary {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Binary {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(from)?);
        bytes.map(|bytes| Self(bytes.into())).map_err(|_| de::Error::custom("it is not base64"))
    }
}
