//! What one certificate says of itself, where OpenSSL reads more than the Web's rules allow.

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

/// The extensions that may be critical.
const UNDERSTOOD: [ObjectIdentifier; 4] =
    [BasicConstraints::OID, ExtendedKeyUsage::OID, KeyUsage::OID, SubjectAltName::OID];

/// It reads certificates of version 1 too.
pub(crate) fn public_key(der: &CertificateDer<'_>) -> Option<SubjectPublicKeyInfoDer<'static>> {
    webpki::anchor_from_trusted_cert(der).ok().as_ref().map(webpki::spki_for_anchor)
}

/// Whether it says that it is no authority.
pub(crate) fn is_leaf(der: &[u8]) -> bool {
    Certificate::from_der(der).is_ok_and(|certificate| {
        let constraints = certificate.tbs_certificate.get::<BasicConstraints>();
        matches!(constraints, Ok(Some((_, BasicConstraints { ca: false, .. }))))
    })
}

/// That it is in date, and that its extensions allow `purpose`.
pub(crate) fn check_use(
    terms: &TbsCertificate,
    purpose: ObjectIdentifier,
    time: UnixTime,
) -> Result<(), CertificateError> {
    let not_before = UnixTime::since_unix_epoch(terms.validity.not_before.to_unix_duration());
    let not_after = UnixTime::since_unix_epoch(terms.validity.not_after.to_unix_duration());
    if time < not_before {
        return Err(CertificateError::NotValidYetContext { time, not_before });
    }
    if time > not_after {
        return Err(CertificateError::ExpiredContext { time, not_after });
    }
    let mut critical = terms.extensions.iter().flatten().filter(|extension| extension.critical);
    if critical.any(|extension| !UNDERSTOOD.contains(&extension.extn_id)) {
        return Err(CertificateError::UnhandledCriticalExtension);
    }
    let purposes = terms.get::<ExtendedKeyUsage>().map_err(|_| CertificateError::BadEncoding)?;
    let usage = terms.get::<KeyUsage>().map_err(|_| CertificateError::BadEncoding)?;
    let has_purpose = purposes.is_none_or(|(_, purposes)| purposes.0.contains(&purpose));
    let may_shake_hands =
        usage.is_none_or(|(_, usage)| usage.digital_signature() || usage.key_encipherment());
    if has_purpose && may_shake_hands { Ok(()) } else { Err(CertificateError::InvalidPurpose) }
}

/// The subject's common name, if no alternative name is that of a host (RFC 6125 section 6.4.4).
pub(crate) fn sole_common_name(der: &[u8]) -> Option<String> {
    let terms = Certificate::from_der(der).ok()?.tbs_certificate;
    let alternatives = terms.get::<SubjectAltName>().ok()?;
    let mut alternatives = alternatives.iter().flat_map(|(_, names)| &names.0);
    if alternatives.any(|name| matches!(name, GeneralName::DnsName(_) | GeneralName::IpAddress(_)))
    {
        return None;
    }
    let attributes = terms.subject.0.iter().flat_map(|part| part.0.iter());
    let name = attributes.rev().find(|attribute| attribute.oid == COMMON_NAME)?;
    String::from_utf8(name.value.value().to_vec()).ok()
}

/// That it is for `host`, by an alternative name or its [sole common name](sole_common_name).
pub(crate) fn check_name(der: &CertificateDer<'_>, host: &ServerName<'_>) -> Result<(), Error> {
    let Err(refusal) = check_alternative_names(der, host) else { return Ok(()) };
    let name = sole_common_name(der).ok_or(refusal)?;
    if covers(&name, host) {
        return Ok(());
    }
    let presented = vec![format!("CommonName({name:?})")];
    Err(CertificateError::NotValidForNameContext { expected: host.to_owned(), presented }.into())
}

pub(crate) fn check_alternative_names(
    der: &CertificateDer<'_>,
    host: &ServerName<'_>,
) -> Result<(), Error> {
    verify_server_name(&ParsedCertificate::try_from(der)?, host)
}

fn covers(name: &str, host: &ServerName<'_>) -> bool {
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
