//! The verifiers that rustls calls to check the peer's certificate and signature.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use rustls_pki_types::{CertificateDer, ServerName, UnixTime};
use webpki::RawPublicKeyEntity;
use x509_cert::der::oid::db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};

use crate::trust::{Chain, TrustStore};
use crate::{certificate, provider};

/// How much of a server's certificate is verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verification {
    /// The connection is encrypted, but the server may be anybody.
    Nothing,
    /// The certificate must be trusted, and may be for any name.
    Chain,
    /// The certificate must be trusted, and must be for the server's name.
    ChainAndName,
}

type SignatureResult = Result<HandshakeSignatureValid, Error>;

/// Checks that the peer has its certificate's private key, even if the certificate is of version 1.
#[derive(Debug)]
struct SignatureVerifier {
    algorithms: WebPkiSupportedAlgorithms,
}

impl SignatureVerifier {
    fn new() -> Self {
        Self { algorithms: provider().signature_verification_algorithms }
    }

    fn tls12(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> SignatureResult {
        if ParsedCertificate::try_from(der).is_ok() {
            return crypto::verify_tls12_signature(message, der, signed, &self.algorithms);
        }

        let public_key = certificate::public_key(der).ok_or(CertificateError::BadEncoding)?;
        let key =
            RawPublicKeyEntity::try_from(&public_key).map_err(|_| CertificateError::BadEncoding)?;
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let is_valid = schemes
            .flat_map(|(_, algorithms)| *algorithms)
            .any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok());
        is_valid
            .then(HandshakeSignatureValid::assertion)
            .ok_or(CertificateError::BadSignature.into())
    }

    fn tls13(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> SignatureResult {
        let public_key = certificate::public_key(der).ok_or(CertificateError::BadEncoding)?;
        crypto::verify_tls13_signature_with_raw_key(message, &public_key, signed, &self.algorithms)
    }
}

/// Defines the methods that rustls's two verifier traits have in common.
macro_rules! signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> SignatureResult {
            self.signatures.tls12(message, certificate, signed)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> SignatureResult {
            self.signatures.tls13(message, certificate, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.signatures.algorithms.supported_schemes()
        }
    };
}

#[derive(Debug)]
pub(crate) struct ServerVerifier {
    trust: Arc<TrustStore>,
    verification: Verification,
    signatures: SignatureVerifier,
}

impl ServerVerifier {
    pub(crate) fn new(trust: Arc<TrustStore>, verification: Verification) -> Self {
        Self { trust, verification, signatures: SignatureVerifier::new() }
    }

    fn check_chain(&self, chain: &Chain<'_>, now: UnixTime) -> Result<(), Error> {
        let result = ParsedCertificate::try_from(chain.leaf).and_then(|leaf| {
            verify_server_cert_signed_by_trust_anchor(
                &leaf,
                &self.trust.authorities,
                chain.intermediates,
                now,
                self.signatures.algorithms.all,
            )
        });
        result.or_else(|error| self.trust.verify_leniently(chain, ID_KP_SERVER_AUTH, now, error))
    }

    fn check_name(&self, chain: &Chain<'_>, host: &ServerName<'_>) -> Result<(), Error> {
        match certificate::check_alternative_names(chain.leaf, host) {
            Err(_) if !self.trust.has_name_constraints(chain) => {
                certificate::check_name(chain.leaf, host)
            }
            result => result,
        }
    }
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let chain = Chain { leaf, intermediates };
        if self.verification != Verification::Nothing {
            self.check_chain(&chain, now)?;
        }
        if self.verification == Verification::ChainAndName {
            self.check_name(&chain, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    signature_methods!();
}

#[derive(Debug)]
pub(crate) struct ClientVerifier {
    trust: Arc<TrustStore>,
    /// rustls's own verifier. It is `None` if the trust store has only clients' own certificates,
    /// and no CA.
    webpki: Option<Arc<dyn ClientCertVerifier>>,
    /// Whether clients are identified by the names in their certificates.
    has_named_clients: bool,
    signatures: SignatureVerifier,
}

impl ClientVerifier {
    pub(crate) fn new(trust: Arc<TrustStore>, has_named_clients: bool) -> Self {
        let builder =
            WebPkiClientVerifier::builder_with_provider(trust.authorities.clone(), provider());
        let webpki = builder.build().ok();
        Self { trust, webpki, has_named_clients, signatures: SignatureVerifier::new() }
    }
}

impl ClientCertVerifier for ClientVerifier {
    /// Names the CAs only if nothing else is trusted. Given such a list, a client may withhold a
    /// certificate that is itself in the trust store.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        match &self.webpki {
            Some(webpki) if self.trust.has_only_authorities() => webpki.root_hint_subjects(),
            _ => &[],
        }
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let chain = Chain { leaf, intermediates };
        let result = match &self.webpki {
            Some(webpki) => webpki.verify_client_cert(leaf, intermediates, now).map(drop),
            None => Err(CertificateError::UnknownIssuer.into()),
        };
        result
            .or_else(|error| self.trust.verify_leniently(&chain, ID_KP_CLIENT_AUTH, now, error))?;

        // The common name would identify this client, and nothing has held it to the constraints.
        if self.has_named_clients
            && certificate::fallback_common_name(leaf).is_some()
            && self.trust.has_name_constraints(&chain)
        {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ClientCertVerified::assertion())
    }

    signature_methods!();
}
