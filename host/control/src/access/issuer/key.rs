//! An issuer's public keys (RFC 7517, RFC 7518 section 6), read as issuers really publish them.

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::DecodingKey;
use serde_json::Value;

/// `Ed25519` is RFC 9864's name for `EdDSA` on that curve.
pub(super) const ALGORITHMS: [&str; 11] = [
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA",
    "Ed25519",
];

pub(super) struct Key {
    pub id: Option<String>,
    material: Material,
}

enum Material {
    /// A key that `jsonwebtoken` can check signatures with.
    Library(DecodingKey),
    /// A point on the one curve that `jsonwebtoken` lacks.
    P521(Vec<u8>),
}

/// A key's or a token's `kid`. Some issuers write it as a number.
pub(super) fn id(object: &Value) -> Option<String> {
    match object.get("kid")? {
        Value::String(id) => Some(id.clone()),
        Value::Number(id) => Some(id.to_string()),
        _ => None,
    }
}

/// Decodes base64, with or without padding, in either alphabet.
pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    let text = text.trim_end().trim_end_matches('=').replace('+', "-").replace('/', "_");
    BASE64_URL_SAFE_NO_PAD.decode(text).ok()
}

impl Key {
    /// Reads a JWK, or says why it is unusable. Members that do not bear on checking a signature are
    /// ignored, whatever they hold.
    pub(super) fn read(jwk: &Value) -> Result<Self, String> {
        check_purpose(jwk)?;
        let text = |name| jwk.get(name).and_then(Value::as_str).unwrap_or_default();
        let material = match (text("kty"), text("crv")) {
            ("RSA", _) => Material::Library(rsa(jwk)?),
            ("EC", "P-256") => Material::Library(DecodingKey::from_ec_der(&point(jwk, 32)?)),
            ("EC", "P-384") => Material::Library(DecodingKey::from_ec_der(&point(jwk, 48)?)),
            ("EC", "P-521") => Material::P521(point(jwk, 66)?),
            ("OKP", "Ed25519") => Material::Library(DecodingKey::from_ed_der(&bytes(jwk, "x")?)),
            ("EC" | "OKP", curve) => {
                return Err(format!("its curve {curve:.40} is not P-256, P-384, P-521 or Ed25519"));
            }
            ("oct", _) => {
                return Err(
                    "it is a shared secret, and would let any reader of the set sign".into()
                );
            }
            (kind, _) => return Err(format!("its kty \"{kind:.40}\" is not RSA, EC or OKP")),
        };
        Ok(Self { id: id(jwk), material })
    }

    /// Whether this key has made `signature` of `message`.
    ///
    /// `algorithm` is one of [`ALGORITHMS`], and `signature` is in base64url.
    pub(super) fn verifies(&self, algorithm: &str, message: &[u8], signature: &str) -> bool {
        match &self.material {
            Material::P521(point) => {
                let key = UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point);
                algorithm == "ES512"
                    && decode(signature).is_some_and(|bytes| key.verify(message, &bytes).is_ok())
            }
            Material::Library(key) => {
                let name = if algorithm == "Ed25519" { "EdDSA" } else { algorithm };
                name.parse()
                    .and_then(|known| jsonwebtoken::crypto::verify(signature, message, key, known))
                    .unwrap_or(false)
            }
        }
    }
}

fn check_purpose(jwk: &Value) -> Result<(), String> {
    let purpose = jwk.get("use").and_then(Value::as_str).unwrap_or_default();
    if !purpose.is_empty() && !purpose.eq_ignore_ascii_case("sig") {
        return Err(format!("its use is \"{purpose:.40}\", and not \"sig\""));
    }
    let operations = jwk.get("key_ops").and_then(Value::as_array).filter(|list| !list.is_empty());
    if operations.is_some_and(|list| !list.iter().any(|name| name == "verify" || name == "sign")) {
        return Err("its key_ops lack \"verify\"".into());
    }
    Ok(())
}

fn bytes(jwk: &Value, name: &str) -> Result<Vec<u8>, String> {
    let text = jwk.get(name).and_then(Value::as_str);
    let text = text.ok_or_else(|| format!("it has no \"{name}\", which its kty requires"))?;
    decode(text).ok_or_else(|| format!("its \"{name}\" is not base64url"))
}

/// Reads an unsigned number, without the leading zero that Java writes for a sign (RFC 7518
/// section 6.3.1.1).
fn number(jwk: &Value, name: &str) -> Result<Vec<u8>, String> {
    Ok(bytes(jwk, name)?.into_iter().skip_while(|byte| *byte == 0).collect())
}

fn rsa(jwk: &Value) -> Result<DecodingKey, String> {
    let modulus = number(jwk, "n")?;
    let bits = modulus.len() * 8;
    if !(2048..=8192).contains(&bits) {
        return Err(format!("it has {bits} bits, and RSA needs from 2048 to 8192"));
    }
    Ok(DecodingKey::from_rsa_raw_components(&modulus, &number(jwk, "e")?))
}

/// Reads an elliptic curve key's point in the uncompressed form, where each coordinate has `size` bytes.
fn point(jwk: &Value, size: usize) -> Result<Vec<u8>, String> {
    let mut point = vec![4];
    for name in ["x", "y"] {
        let coordinate = number(jwk, name)?;
        let padding = size.checked_sub(coordinate.len());
        let padding = padding.ok_or_else(|| format!("its \"{name}\" is too long for its curve"))?;
        point.extend(std::iter::repeat_n(0, padding).chain(coordinate));
    }
    Ok(point)
}
