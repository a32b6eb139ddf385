//! Signatures in the symmetric form of Standard Webhooks, `v1`.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use http::request::Builder;
use scef_core::notification::Secret;
use scef_core::time::Timestamp;
use sha2::Sha256;

/// Writes a secret in the form that the Standard Webhooks libraries take.
pub(super) fn encode_secret(secret: &Secret) -> String {
    format!("whsec_{}", BASE64_STANDARD.encode(&secret.key))
}

/// Adds a signature by each secret. The receiver needs only one of them to match.
pub(super) fn sign(
    request: Builder,
    secrets: &[Secret],
    id: &str,
    now: Timestamp,
    body: &[u8],
) -> Builder {
    let seconds = now.millis() / 1000;
    let signature = |secret: &Secret| {
        let mac = Hmac::<Sha256>::new_from_slice(&secret.key).ok()?;
        let mac = mac.chain_update(format!("{id}.{seconds}.")).chain_update(body);
        Some(format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes())))
    };
    let signatures: Vec<String> = secrets.iter().filter_map(signature).collect();
    request
        .header("webhook-id", id)
        .header("webhook-timestamp", seconds)
        .header("webhook-signature", signatures.join(" "))
}
