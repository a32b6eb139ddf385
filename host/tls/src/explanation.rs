//! Why a handshake failed, and what to do about it.

use std::io;

use rustls::{AlertDescription, CertificateError, Error};

use crate::trust;

/// Describes the TLS failure behind `error`, with advice where there is any. Returns `None` if TLS
/// is not among its causes.
pub fn explain(error: &(dyn std::error::Error + 'static)) -> Option<String> {
    let failure = find_tls_error(error)?;
    Some(match advice(failure) {
        Some(advice) => format!("{failure}: {advice}"),
        None => failure.to_string(),
    })
}

fn find_tls_error<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a Error> {
    // The `source` of an I/O error skips the error that it wraps.
    match error.downcast_ref().and_then(io::Error::get_ref) {
        Some(wrapped) => find_tls_error(wrapped),
        None => error.downcast_ref().or_else(|| find_tls_error(error.source()?)),
    }
}

fn advice(failure: &Error) -> Option<&'static str> {
    Some(match failure {
        _ if trust::is_v1_or_ca_error(failure) => {
            "it is of X.509 version 1 or marked as an authority's, so the trusted file must hold \
            it or its direct issuer; or issue it again with a subjectAltName and CA:FALSE"
        }
        Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => {
            "nothing that is trusted has signed it; name its authority, or the certificate \
            itself, as the `ca`, and have the peer send any intermediate certificates"
        }
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { .. }) => {
            "call it by one of its names, or issue it again with this one as a subjectAltName"
        }
        Error::InvalidCertificate(CertificateError::ExpiredContext { .. }) => "renew it",
        Error::InvalidCertificate(CertificateError::NotValidYetContext { .. }) => {
            "check the clocks"
        }
        Error::InvalidCertificate(
            CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. },
        ) => "issue it again with a keyUsage and an extendedKeyUsage that allow this",
        Error::InvalidCertificate(CertificateError::UnsupportedSignatureAlgorithmContext {
            ..
        }) => "issue it again with SHA-256",
        Error::AlertReceived(AlertDescription::CertificateRequired) => {
            "the peer wants a client certificate; give a `certificate` and its `key`"
        }
        Error::AlertReceived(AlertDescription::UnknownCA) => {
            "the peer does not trust the authority of our certificate"
        }
        Error::AlertReceived(AlertDescription::ProtocolVersion) | Error::PeerIncompatible(_) => {
            "the peer must offer TLS 1.3, or TLS 1.2 with ECDHE and AES-GCM or ChaCha20"
        }
        Error::InvalidMessage(_) => "this port does not seem to speak TLS",
        _ => return None,
    })
}
