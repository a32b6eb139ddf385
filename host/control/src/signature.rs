//! Detached ECDSA P-256 signatures over SHA-256, as `openssl dgst -sha256 -sign` and
//! `cosign sign-blob` make them.

use std::path::{Path, PathBuf};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, ParsedPublicKey};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use crate::error::ControlError;

/// Returns the signature in DER. The file may hold it in DER, in base64, or in a cosign bundle.
///
/// Nothing else in a bundle counts: trust comes from the keys alone.
pub fn read_signature(file: &[u8]) -> Result<Vec<u8>, &'static str> {
    let Ok(text) = scef_lenient::decode(file) else { return Ok(file.to_vec()) };
    let decode = |text: &str| BASE64_STANDARD.decode(text.split_whitespace().collect::<String>());
    if !text.trim_start().starts_with('{') {
        return Ok(decode(&text).unwrap_or_else(|_| file.to_vec()));
    }

    let bundle: Value = serde_json::from_str(&text).map_err(|_| "the bundle is not whole JSON")?;
    // Sigstore's bundle has the first of these, and cosign 2's has the second.
    let pointers = ["/messageSignature/signature", "/base64Signature"];
    let signature = pointers.into_iter().find_map(|pointer| bundle.pointer(pointer)?.as_str()).ok_or(
        "the bundle has no signature of a file; make it with `cosign sign-blob`, and not `attest-blob`",
    )?;
    decode(signature).map_err(|_| "the bundle's signature is not in base64")
}

/// The public keys that may sign modules. If there are none, every module is trusted.
pub struct TrustedKeys {
    keys: Vec<ParsedPublicKey>,
}

impl TrustedKeys {
    /// Reads the files of `policy.trusted_keys`.
    pub fn load(files: &[PathBuf]) -> Result<Self, ControlError> {
        let keys = files.iter().map(|file| load_key(file)).collect::<Result<_, _>>();
        let keys = keys.map_err(|reason| ControlError::invalid("policy.trusted_keys", reason))?;
        Ok(Self { keys })
    }

    pub(crate) fn trusts_all(&self) -> bool {
        self.keys.is_empty()
    }

    /// Checks that a trusted key has signed `module`. `signature` is in DER.
    pub(crate) fn check(
        &self,
        module: &[u8],
        signature: Option<&[u8]>,
    ) -> Result<(), ControlError> {
        if self.trusts_all() {
            return Ok(());
        }
        let signature = signature.ok_or(ControlError::Untrusted("the module has no signature"))?;
        if self.keys.iter().any(|key| key.verify_sig(module, signature).is_ok()) {
            return Ok(());
        }
        Err(ControlError::Untrusted("no trusted key has made this signature for this module"))
    }
}

fn load_key(file: &Path) -> Result<ParsedPublicKey, String> {
    let key = scef_tls::public_key(file)?;
    ParsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, key).map_err(|_| {
        format!(
            "{} is not an ECDSA P-256 key; make one with `cosign generate-key-pair`, or \
            `openssl ecparam -name prime256v1 -genkey`",
            file.display()
        )
    })
}
