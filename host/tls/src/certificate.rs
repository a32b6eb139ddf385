//! Checks on a single certificate, which accept what OpenSSL does where the Web PKI's rules are
//! stricter.

use rustls::client::verify_server_name;
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, Error};
use rustls_pki_types::{CertificateDer, IpAddr, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAltName};
use x509_cert::{Certificate, TbsCertificate};

/// The extensions that a certificate may mark as critical.
const SUPPORTED_CRITICAL_EXTENSIONS: [ObjectIdentifier; 4] =
    [BasicConstraints::OID, ExtendedKeyUsage::OID, KeyUsage::OID, SubjectAltName::OID];

/// Returns a certificate's public key, even if the certificate is of X.509 version 1.
pub(crate) fn public_key(der: &CertificateDer<'_>) -> Option<SubjectPublicKeyInfoDer<'static>> {
    webpki::anchor_from_trusted_cert(der).ok().as_ref().map(webpki::spki_for_anchor)
}

/// Whether the certificate's basic constraints say that it is not a CA.
pub(crate) fn is_leaf(der: &[u8]) -> bool {
    Certificate::from_der(der).is_ok_and(|certificate| {
        let constraints = certificate.tbs_certificate.get::<BasicConstraints>();
        matches!(constraints, Ok(Some((_, BasicConstraints { ca: false, .. }))))
    })
}

/// Checks that the certificate is valid at `time`, and that its extensions allow `purpose`.
pub(crate) fn check_validity_and_usage(
    tbs: &TbsCertificate,
    purpose: ObjectIdentifier,
    time: UnixTime,
) -> Result<(), CertificateError> {
    let not_before = UnixTime::since_unix_epoch(tbs.validity.not_before.to_unix_duration());
    let not_after = UnixTime::since_unix_epoch(tbs.validity.not_after.to_unix_duration());
    if time < not_before {
        return Err(CertificateError::NotValidYetContext { time, not_before });
    }
    if time > not_after {
        return Err(CertificateError::ExpiredContext { time, not_after });
    }

    let mut critical = tbs.extensions.iter().flatten().filter(|extension| extension.critical);
    if critical.any(|extension| !SUPPORTED_CRITICAL_EXTENSIONS.contains(&extension.extn_id)) {
        return Err(CertificateError::UnhandledCriticalExtension);
    }

    let purposes = tbs.get::<ExtendedKeyUsage>().map_err(|_| CertificateError::BadEncoding)?;
    let usage = tbs.get::<KeyUsage>().map_err(|_| CertificateError::BadEncoding)?;
    let has_purpose = purposes.is_none_or(|(_, purposes)| purposes.0.contains(&purpose));
    let allows_handshake =
        usage.is_none_or(|(_, usage)| usage.digital_signature() || usage.key_encipherment());
    if has_purpose && allows_handshake { Ok(()) } else { Err(CertificateError::InvalidPurpose) }
}

/// Returns the subject's common name, unless the certificate has a DNS name or an IP address among
/// its alternative names (RFC 6125 section 6.4.4).
pub(crate) fn fallback_common_name(der: &[u8]) -> Option<String> {
    let tbs = Certificate::from_der(der).ok()?.tbs_certificate;
    let alternatives = tbs.get::<SubjectAltName>().ok()?;
    let mut alternatives = alternatives.iter().flat_map(|(_, names)| &names.0);
    let is_host =
        |name: &GeneralName| matches!(name, GeneralName::DnsName(_) | GeneralName::IpAddress(_));
    if alternatives.any(is_host) {
        return None;
    }

    let attributes = tbs.subject.0.iter().flat_map(|part| part.0.iter());
    let name = attributes.rev().find(|attribute| attribute.oid == COMMON_NAME)?;
    String::from_utf8(name.value.value().to_vec()).ok()
}

/// Whether `certificate` is for `host`. It does not check the chain, so use it only on a certificate
/// that a [mutual TLS](crate::ClientTls::mutual) listener has accepted.
pub fn is_valid_for_host(certificate: &CertificateDer<'_>, host: &str) -> bool {
    ServerName::try_from(host).is_ok_and(|host| check_name(certificate, &host).is_ok())
}

/// Checks that the certificate is for `host`, by an alternative name or by its [fallback common
/// name](fallback_common_name).
pub(crate) fn check_name(der: &CertificateDer<'_>, host: &ServerName<'_>) -> Result<(), Error> {
    let Err(error) = check_alternative_names(der, host) else { return Ok(()) };
    let name = fallback_common_name(der).ok_or(error)?;
    if name_matches(&name, host) {
        return Ok(());
    }
    let presented = vec![format!("CommonName({name:?})")];
    Err(CertificateError::NotValidForNameContext { expected: host.to_owned(), presented }.into())
}

/// Checks that one of the certificate's alternative names matches `host`.
pub(crate) fn check_alternative_names(
    der: &CertificateDer<'_>,
    host: &ServerName<'_>,
) -> Result<(), Error> {
    verify_server_name(&ParsedCertificate::try_from(der)?, host)
}

/// Whether a common name matches `host`. A wildcard stands for one label, and needs at least two
/// after it.
fn name_matches(name: &str, host: &ServerName<'_>) -> bool {
    if let ServerName::IpAddress(address) = host {
        return IpAddr::try_from(name).is_ok_and(|named| named == *address);
    }
    let host = host.to_str();
    let host = host.trim_end_matches('.');
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, parent))) => {
            domain.contains('.') && domain.eq_ignore_ascii_case(parent)
        }
        _ => name.eq_ignore_ascii_case(host),
    }
}
