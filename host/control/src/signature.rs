//! Detached ECDSA P-256 signatures over SHA-256, as `openssl dgst -sha256 -sign` and
//! `cosign sign-blob` make them.

use std::path::PathBuf;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, ParsedPublicKey};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use crate::ControlError;

/// The signature in DER, from a file that holds it so, in base64, or in a bundle of cosign's.
///
/// Nothing else in a bundle counts: trust comes from the keys alone.
pub fn read_signature(file: &[u8]) -> Result<Vec<u8>, &'static str> {
    let Ok(text) = scef_lenient::decode(file) else { return Ok(file.to_vec()) };
    let decode = |text: &str| BASE64_STANDARD.decode(text.split_whitespace().collect::<String>());
    if !text.trim_start().starts_with('{') {
        return Ok(decode(&text).unwrap_or_else(|_| file.to_vec()));
    }
    let bundle: Value = serde_json::from_str(&text).map_err(|_| "the bundle is not whole JSON")?;
    // The first is in Sigstore's bundle, and the second in that of cosign 2.
    let places = ["/messageSignature/signature", "/base64Signature"];
    let signature = places.into_iter().find_map(|place| bundle.pointer(place)?.as_str()).ok_or(
        "the bundle has no signature of a file; make it with `cosign sign-blob`, and not `attest-blob`",
    )?;
    decode(signature).map_err(|_| "the bundle's signature is not in base64")
}

/// With no keys, every module is trusted.
pub struct TrustedKeys(Vec<ParsedPublicKey>);

impl TrustedKeys {
    pub fn load(files: &[PathBuf]) -> Result<Self, ControlError> {
        let load = |file: &PathBuf| {
            let invalid = |reason| ControlError::Invalid { field: "policy.trusted_keys", reason };
            let key = scef_tls::public_key(file).map_err(invalid)?;
            ParsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, key).map_err(|_| {
                invalid(format!(
                    "{} is not an ECDSA P-256 key; make one with `cosign generate-key-pair`, or \
                    `openssl ecparam -name prime256v1 -genkey`",
                    file.display()
                ))
            })
        };
        files.iter().map(load).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn trust_all(&self) -> bool {
        self.0.is_empty()
    }

    /// `signature` is in DER.
    pub(crate) fn check(
        &self,
        module: &[u8],
        signature: Option<&[u8]>,
    ) -> Result<(), ControlError> {
        match signature {
            _ if self.trust_all() => Ok(()),
            None => Err(ControlError::Untrusted("the module has no signature")),
            Some(signature)
                if self.0.iter().any(|key| key.verify_sig(module, signature).is_ok()) =>
            {
                Ok(())
            }
            Some(_) => Err(ControlError::Untrusted(
                "no trusted key has made this signature for this module",
            )),
        }
    }
}
