//! The trusted certificates, and the chains that they validate.
//!
//! rustls verifies a chain first, by the Web PKI's rules. Those reject three kinds of certificate
//! that OpenSSL's commands make by default, and that its clients accept: one that is itself in the
//! trust store, one that is marked as a CA, and one of X.509 version 1. This module accepts them.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustls::{CertificateError, Error, RootCertStore};
use rustls_pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::RawPublicKeyEntity;
use x509_cert::Certificate;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::{self, Decode, Encode, EncodeValue};

use crate::{certificate, files, provider};

#[derive(Debug)]
pub(crate) struct TrustStore {
    /// Every trusted certificate. A peer may present any of them as its own.
    certificates: Vec<CertificateDer<'static>>,
    /// The trusted certificates that may issue others.
    pub authorities: Arc<RootCertStore>,
}

/// The certificates that a peer has presented.
pub(crate) struct Chain<'a> {
    pub leaf: &'a CertificateDer<'a>,
    pub intermediates: &'a [CertificateDer<'a>],
}

impl TrustStore {
    pub(crate) fn read(path: &Path) -> Result<Arc<Self>, String> {
        let certificates = files::certificates(path)?;
        let mut authorities = RootCertStore::empty();
        for (number, der) in (1..).zip(&certificates).filter(|(_, der)| !certificate::is_leaf(der))
        {
            authorities.add(der.clone()).map_err(|_| {
                format!("certificate {number} in {} is damaged; copy it again", path.display())
            })?;
        }
        Ok(Arc::new(Self { certificates, authorities: Arc::new(authorities) }))
    }

    /// The operating system's CAs, which are read only once.
    pub(crate) fn system() -> Arc<Self> {
        static SYSTEM: LazyLock<Arc<TrustStore>> = LazyLock::new(|| {
            let certificates = rustls_native_certs::load_native_certs().certs;
            let mut authorities = RootCertStore::empty();
            authorities.add_parsable_certificates(certificates.iter().cloned());
            Arc::new(TrustStore { certificates, authorities: Arc::new(authorities) })
        });
        SYSTEM.clone()
    }

    pub(crate) fn has_only_authorities(&self) -> bool {
        self.certificates.len() == self.authorities.len()
    }

    /// Verifies by OpenSSL's rules a chain that rustls has rejected with `error`.
    pub(crate) fn verify_leniently(
        &self,
        chain: &Chain<'_>,
        purpose: ObjectIdentifier,
        now: UnixTime,
        error: Error,
    ) -> Result<(), Error> {
        let is_trusted_itself = self.certificates.iter().any(|trusted| trusted == chain.leaf);
        if !is_trusted_itself && !is_v1_or_ca_error(&error) {
            return Err(error);
        }

        let Ok(leaf) = Certificate::from_der(chain.leaf) else { return Err(error) };
        let mut authorities = self.authorities.roots.iter();
        if is_trusted_itself
            || authorities.any(|authority| has_signed(authority, &leaf) == Ok(true))
        {
            Ok(certificate::check_validity_and_usage(&leaf.tbs_certificate, purpose, now)?)
        } else if chain.intermediates.is_empty() {
            Err(CertificateError::UnknownIssuer.into())
        } else {
            Err(error)
        }
    }

    /// Whether a CA that may be in the chain has name constraints. rustls applies those only to
    /// alternative names, so the common name must not be trusted in such a chain.
    pub(crate) fn has_name_constraints(&self, chain: &Chain<'_>) -> bool {
        // A certificate that cannot be parsed is assumed to have constraints.
        let has_constraints = |der| {
            !webpki::anchor_from_trusted_cert(der)
                .is_ok_and(|anchor| anchor.name_constraints.is_none())
        };
        let has_constrained_issuer = |der: &CertificateDer<'_>| {
            let issuer = Certificate::from_der(der).and_then(|certificate| issuer(&certificate));
            self.authorities.roots.iter().any(|authority| {
                authority.name_constraints.is_some()
                    && !issuer.as_ref().is_ok_and(|issuer| *issuer != *authority.subject)
            })
        };
        chain.intermediates.iter().any(has_constraints)
            || chain.intermediates.iter().chain([chain.leaf]).any(has_constrained_issuer)
    }
}

/// Whether the peer's certificate was rejected for being of version 1, or for being marked as a CA.
pub(crate) fn is_v1_or_ca_error(error: &Error) -> bool {
    let Error::InvalidCertificate(CertificateError::Other(other)) = error else { return false };
    matches!(
        other.0.downcast_ref(),
        Some(webpki::Error::UnsupportedCertVersion | webpki::Error::CaUsedAsEndEntity)
    )
}

/// Whether `authority` has signed `leaf`. A CA with name constraints never counts, since they are
/// not checked here.
fn has_signed(authority: &TrustAnchor<'_>, leaf: &Certificate) -> der::Result<bool> {
    if authority.name_constraints.is_some() || *authority.subject != *issuer(leaf)? {
        return Ok(false);
    }

    let public_key = webpki::spki_for_anchor(authority);
    let Ok(key) = RawPublicKeyEntity::try_from(&public_key) else { return Ok(false) };
    let signed = leaf.tbs_certificate.to_der()?;
    let algorithm_id = der_contents(&leaf.tbs_certificate.signature)?;
    Ok(provider().signature_verification_algorithms.all.iter().any(|algorithm| {
        *algorithm.signature_alg_id() == *algorithm_id
            && key.verify_signature(*algorithm, &signed, leaf.signature.raw_bytes()).is_ok()
    }))
}

fn issuer(certificate: &Certificate) -> der::Result<Vec<u8>> {
    der_contents(&certificate.tbs_certificate.issuer)
}

/// Encodes a value in DER without its tag and length, which is how rustls keeps names and
/// algorithms.
fn der_contents(value: &impl EncodeValue) -> der::Result<Vec<u8>> {
    let mut bytes = vec![0; value.value_len()?.try_into()?];
    value.encode_value(&mut der::SliceWriter::new(&mut bytes))?;
    Ok(bytes)
}
