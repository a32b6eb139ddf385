//! What rustls asks about the other side of a handshake.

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

use crate::trust::{Chain, Trust};
use crate::{Verification, certificate, provider};

type Proof = Result<HandshakeSignatureValid, Error>;

/// Checks that the peer has its certificate's key, whatever the certificate's version.
#[derive(Debug)]
struct Signatures(WebPkiSupportedAlgorithms);

impl Signatures {
    fn new() -> Self {
        Self(provider().signature_verification_algorithms)
    }

    fn tls12(&self, message: &[u8], der: &CertificateDer, signed: &DigitallySignedStruct) -> Proof {
        if ParsedCertificate::try_from(der).is_ok() {
            return crypto::verify_tls12_signature(message, der, signed, &self.0);
        }
        let public_key = certificate::public_key(der).ok_or(CertificateError::BadEncoding)?;
        let key =
            RawPublicKeyEntity::try_from(&public_key).map_err(|_| CertificateError::BadEncoding)?;
        let schemes = self.0.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let is_valid = schemes
            .flat_map(|(_, algorithms)| *algorithms)
            .any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok());
        is_valid
            .then(HandshakeSignatureValid::assertion)
            .ok_or(CertificateError::BadSignature.into())
    }

    fn tls13(&self, message: &[u8], der: &CertificateDer, signed: &DigitallySignedStruct) -> Proof {
        let public_key = certificate::public_key(der).ok_or(CertificateError::BadEncoding)?;
        crypto::verify_tls13_signature_with_raw_key(message, &public_key, signed, &self.0)
    }
}

/// The methods that rustls's two traits have in common.
macro_rules! signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Proof {
            self.signatures.tls12(message, certificate, signed)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Proof {
            self.signatures.tls13(message, certificate, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.signatures.0.supported_schemes()
        }
    };
}

#[derive(Debug)]
pub(crate) struct ServerVerifier {
    trust: Arc<Trust>,
    check: Verification,
    signatures: Signatures,
}

impl ServerVerifier {
    pub(crate) fn new(trust: Arc<Trust>, check: Verification) -> Self {
        Self { trust, check, signatures: Signatures::new() }
    }

    fn check_chain(&self, chain: &Chain<'_>, now: UnixTime) -> Result<(), Error> {
        let verdict = ParsedCertificate::try_from(chain.leaf).and_then(|leaf| {
            verify_server_cert_signed_by_trust_anchor(
                &leaf,
                &self.trust.authorities,
                chain.intermediates,
                now,
                self.signatures.0.all,
            )
        });
        verdict.or_else(|refusal| self.trust.reconsider(chain, ID_KP_SERVER_AUTH, now, refusal))
    }

    fn check_name(&self, chain: &Chain<'_>, host: &ServerName<'_>) -> Result<(), Error> {
        match certificate::check_alternative_names(chain.leaf, host) {
            Err(_) if !self.trust.constrains_names(chain) => {
                certificate::check_name(chain.leaf, host)
            }
            verdict => verdict,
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
        if self.check != Verification::Nothing {
            self.check_chain(&chain, now)?;
        }
        if self.check == Verification::ChainAndName {
            self.check_name(&chain, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    signature_methods!();
}

#[derive(Debug)]
pub(crate) struct ClientVerifier {
    trust: Arc<Trust>,
    /// `None` if no authority is trusted, but only clients' own certificates.
    usual: Option<Arc<dyn ClientCertVerifier>>,
    has_named_clients: bool,
    signatures: Signatures,
}

impl ClientVerifier {
    pub(crate) fn new(trust: Arc<Trust>, has_named_clients: bool) -> Self {
        let usual =
            WebPkiClientVerifier::builder_with_provider(trust.authorities.clone(), provider());
        Self { trust, usual: usual.build().ok(), has_named_clients, signatures: Signatures::new() }
    }
}

impl ClientCertVerifier for ClientVerifier {
    /// With a list of authorities, a client may withhold a certificate that is trusted by itself.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        match &self.usual {
            Some(usual) if self.trust.has_only_authorities() => usual.root_hint_subjects(),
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
        let verdict = match &self.usual {
            Some(usual) => usual.verify_client_cert(leaf, intermediates, now).map(drop),
            None => Err(CertificateError::UnknownIssuer.into()),
        };
        verdict
            .or_else(|refusal| self.trust.reconsider(&chain, ID_KP_CLIENT_AUTH, now, refusal))?;
        if self.has_named_clients
            && certificate::sole_common_name(leaf).is_some()
            && self.trust.constrains_names(&chain)
        {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ClientCertVerified::assertion())
    }

    signature_methods!();
}
