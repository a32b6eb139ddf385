//! The certificates that are trusted, and whom they vouch for.
//!
//! rustls judges a chain first, by the Web's rules. Those refuse three things that OpenSSL's
//! commands make by default, and that its clients accept: a peer's certificate that is itself the
//! trusted one, one that is marked as an authority's, and one of version 1.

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
pub(crate) struct Trust {
    /// Each vouches for itself.
    listed: Vec<CertificateDer<'static>>,
    /// Those that may vouch for others.
    pub authorities: Arc<RootCertStore>,
}

/// What a peer has shown.
pub(crate) struct Chain<'a> {
    pub leaf: &'a CertificateDer<'a>,
    pub intermediates: &'a [CertificateDer<'a>],
}

impl Trust {
    pub(crate) fn read(path: &Path) -> Result<Arc<Self>, String> {
        let listed = files::certificates(path)?;
        let mut authorities = RootCertStore::empty();
        for (number, der) in (1..).zip(&listed).filter(|(_, der)| !certificate::is_leaf(der)) {
            authorities.add(der.clone()).map_err(|_| {
                format!("certificate {number} in {} is damaged; copy it again", path.display())
            })?;
        }
        Ok(Arc::new(Self { listed, authorities: Arc::new(authorities) }))
    }

    /// They are read once.
    pub(crate) fn system() -> Arc<Self> {
        static SYSTEM: LazyLock<Arc<Trust>> = LazyLock::new(|| {
            let listed = rustls_native_certs::load_native_certs().certs;
            let mut authorities = RootCertStore::empty();
            authorities.add_parsable_certificates(listed.iter().cloned());
            Arc::new(Trust { listed, authorities: Arc::new(authorities) })
        });
        SYSTEM.clone()
    }

    pub(crate) fn has_only_authorities(&self) -> bool {
        self.listed.len() == self.authorities.len()
    }

    /// A second look at a chain for which rustls has given `refusal`.
    pub(crate) fn reconsider(
        &self,
        chain: &Chain<'_>,
        purpose: ObjectIdentifier,
        now: UnixTime,
        refusal: Error,
    ) -> Result<(), Error> {
        let is_listed = self.listed.iter().any(|listed| listed == chain.leaf);
        if !is_listed && !is_about_form(&refusal) {
            return Err(refusal);
        }
        let Ok(leaf) = Certificate::from_der(chain.leaf) else { return Err(refusal) };
        let mut authorities = self.authorities.roots.iter();
        if is_listed || authorities.any(|authority| has_signed(authority, &leaf) == Ok(true)) {
            Ok(certificate::check_use(&leaf.tbs_certificate, purpose, now)?)
        } else if chain.intermediates.is_empty() {
            Err(CertificateError::UnknownIssuer.into())
        } else {
            Err(refusal)
        }
    }

    /// Whether an authority that may be in the chain has name constraints. rustls holds only
    /// alternative names to them, so a common name must not count then.
    pub(crate) fn constrains_names(&self, chain: &Chain<'_>) -> bool {
        let has_constraints = |der| {
            !webpki::anchor_from_trusted_cert(der).is_ok_and(|own| own.name_constraints.is_none())
        };
        let has_constrained_issuer = |der: &CertificateDer<'_>| {
            let issuer = Certificate::from_der(der).and_then(|shown| issuer(&shown));
            self.authorities.roots.iter().any(|authority| {
                authority.name_constraints.is_some()
                    && !issuer.as_ref().is_ok_and(|issuer| *issuer != *authority.subject)
            })
        };
        chain.intermediates.iter().any(has_constraints)
            || chain.intermediates.iter().chain([chain.leaf]).any(has_constrained_issuer)
    }
}

/// Whether the peer's certificate was refused for being of version 1, or an authority's.
pub(crate) fn is_about_form(refusal: &Error) -> bool {
    let Error::InvalidCertificate(CertificateError::Other(other)) = refusal else { return false };
    matches!(
        other.0.downcast_ref(),
        Some(webpki::Error::UnsupportedCertVersion | webpki::Error::CaUsedAsEndEntity)
    )
}

/// An authority with name constraints does not count, since they are not checked here.
fn has_signed(authority: &TrustAnchor<'_>, leaf: &Certificate) -> der::Result<bool> {
    if authority.name_constraints.is_some() || *authority.subject != *issuer(leaf)? {
        return Ok(false);
    }
    let public_key = webpki::spki_for_anchor(authority);
    let Ok(key) = RawPublicKeyEntity::try_from(&public_key) else { return Ok(false) };
    let signed = leaf.tbs_certificate.to_der()?;
    let named = contents(&leaf.tbs_certificate.signature)?;
    Ok(provider().signature_verification_algorithms.all.iter().any(|algorithm| {
        *algorithm.signature_alg_id() == *named
            && key.verify_signature(*algorithm, &signed, leaf.signature.raw_bytes()).is_ok()
    }))
}

fn issuer(certificate: &Certificate) -> der::Result<Vec<u8>> {
    contents(&certificate.tbs_certificate.issuer)
}

/// In DER without the tag and the length, which is how rustls keeps names and algorithms.
fn contents(value: &impl EncodeValue) -> der::Result<Vec<u8>> {
    let mut bytes = vec![0; value.value_len()?.try_into()?];
    value.encode_value(&mut der::SliceWriter::new(&mut bytes))?;
    Ok(bytes)
}
