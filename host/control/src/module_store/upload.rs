//! What goes into a module store, and what its listing shows.

use bytes::Bytes;
use scef_policy::Digest;

/// A module as the operator has given it.
#[derive(Clone)]
pub struct Upload {
    /// The Wasm component.
    pub bytes: Bytes,
    /// Its detached signature, in DER.
    pub signature: Option<Bytes>,
}

/// A module that has been stored.
#[derive(Clone, Debug)]
pub struct ModuleFile {
    /// The SHA-256 of its bytes.
    pub digest: Digest,
    /// Its length in bytes.
    pub size: u64,
}
