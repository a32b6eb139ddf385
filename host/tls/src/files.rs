//! Reading certificates and keys from files in PEM or DER.
//!
//! An error never quotes a file's contents, since they may be a private key.

use std::path::Path;

use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use x509_cert::der::{Decode, Reader, SliceReader};
use x509_cert::spki::SubjectPublicKeyInfoRef;

use crate::pem::{self, Block};

struct File<'a> {
    path: &'a Path,
    bytes: Vec<u8>,
    blocks: Vec<Block>,
}

impl<'a> File<'a> {
    fn read(path: &'a Path) -> Result<Self, String> {
        let bytes = std::fs::read(path)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Ok(Self { path, blocks: pem::blocks(&bytes), bytes })
    }

    /// An error message that begins with the file's path.
    fn error(&self, reason: impl std::fmt::Display) -> String {
        format!("{} {reason}", self.path.display())
    }

    fn decode(&self, block: &Block) -> Result<Vec<u8>, String> {
        block.decode().map_err(|reason| self.error(reason))
    }

    /// The error for a file that has no `wanted`. It says what the file holds, and how to convert
    /// that.
    fn missing(&self, wanted: &str) -> String {
        let label = self.blocks.first().map(|block| block.label.as_str());
        let found = match (label, self.bytes.as_slice()) {
            (Some("PKCS7" | "CMS"), _) => {
                "it is PKCS #7; convert it with `openssl pkcs7 -print_certs -in FILE`"
            }
            (Some(label), _) if label.ends_with("REQUEST") => {
                "it is a signing request; give the certificate that the authority made from it"
            }
            (Some(label), _) => return self.error(format!("holds no {wanted}, but a {label}")),
            (None, bytes) if bytes.trim_ascii().is_empty() => "it is empty",
            // PKCS #12 is a DER SEQUENCE that begins with version 3, and PKCS #7 begins with an OID.
            (None, [0x30, 0x82, _, _, 2, 1, 3, ..] | [0x30, 0x80, 2, 1, 3, ..]) => {
                "it is PKCS #12; convert it with `openssl pkcs12 -nodes -in FILE`"
            }
            (None, [0x30, 0x82, _, _, 6, ..] | [0x30, 0x80, 6, ..]) => {
                "it is PKCS #7; convert it with `openssl pkcs7 -print_certs -inform DER -in FILE`"
            }
            (None, [0xfe, 0xed, 0xfe, 0xed, ..]) => {
                "it is a Java key store; export it with `keytool`, and convert that to PEM"
            }
            (None, _) => "it has no -----BEGIN line, and is not one in unencrypted DER",
        };
        self.error(format!("holds no {wanted}: {found}"))
    }
}

/// Reads a file's certificates, in order. It is an error if there are none.
pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    const TRUST_SETTINGS: &str = "has a certificate with OpenSSL's trust settings, which the host \
        cannot honour; remove them with `openssl x509 -in FILE`";

    let file = File::read(path)?;
    let mut found = Vec::new();
    let mut has_trust_settings = false;
    for block in &file.blocks {
        match block.label.as_str() {
            "CERTIFICATE" | "X509 CERTIFICATE" => found.push(file.decode(block)?),
            "TRUSTED CERTIFICATE" => match file.decode(block)? {
                bare if is_single_der_value(&bare) => found.push(bare),
                _ => has_trust_settings = true,
            },
            _ => {}
        }
    }
    if file.blocks.is_empty() && is_certificate(&file.bytes) {
        found.push(file.bytes.clone());
    }

    if found.is_empty() {
        return Err(if has_trust_settings {
            file.error(TRUST_SETTINGS)
        } else {
            file.missing("certificate")
        });
    }
    if has_trust_settings {
        tracing::warn!("{}; it is left out", file.error(TRUST_SETTINGS));
    }
    Ok(found.into_iter().map(CertificateDer::from).collect())
}

/// Whether nothing follows the first DER value. OpenSSL puts its trust settings after a
/// certificate.
fn is_single_der_value(der: &[u8]) -> bool {
    SliceReader::new(der).is_ok_and(|mut reader| reader.tlv_bytes().is_ok() && reader.is_finished())
}

fn is_certificate(der: &[u8]) -> bool {
    webpki::anchor_from_trusted_cert(&der.into()).is_ok()
}

/// Reads a file's first private key that is not encrypted.
pub(crate) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let file = File::read(path)?;
    let keys = || file.blocks.iter().filter(|block| block.label.ends_with("PRIVATE KEY"));
    let Some(block) = keys().find(|block| !block.is_encrypted()) else {
        if keys().next().is_some() {
            return Err(file.error(
                "holds an encrypted key; decrypt it with `openssl pkey -in FILE -out NEW`, \
                and let only the host's user read that",
            ));
        }
        return PrivateKeyDer::try_from(file.bytes.clone())
            .map_err(|_| file.missing("private key"));
    };

    if block.label.starts_with("OPENSSH") {
        return Err(
            file.error("holds an SSH key; convert it with `ssh-keygen -p -m PKCS8 -f FILE`")
        );
    }
    PrivateKeyDer::try_from(file.decode(block)?)
        .map_err(|_| file.error("has a private key that is damaged; copy it again"))
}

/// Reads a file's first public key, and returns it as a SubjectPublicKeyInfo in DER. An error is a
/// message for the user.
pub fn public_key(path: &Path) -> Result<Vec<u8>, String> {
    let file = File::read(path)?;
    if let Some(block) = file.blocks.iter().find(|block| block.label == "PUBLIC KEY") {
        return file.decode(block);
    }
    if SubjectPublicKeyInfoRef::from_der(&file.bytes).is_ok() {
        return Ok(file.bytes);
    }

    let last_label = file.blocks.last().map_or("", |block| block.label.as_str());
    let command = match last_label {
        "CERTIFICATE" => "openssl x509 -pubkey -noout -in FILE",
        label if label.contains("SIGSTORE") || label.contains("COSIGN") => {
            "cosign public-key --key FILE"
        }
        label if label.ends_with("PRIVATE KEY") => "openssl pkey -pubout -in FILE",
        _ => return Err(file.missing("public key")),
    };
    Err(file.error(format!("is not a public key; get that with `{command}`")))
}
