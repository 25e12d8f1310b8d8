//! Path validation (RFC 9174 section 4.4.4.1).
//!
//! The verifiers that come with rustls demand a host name and a web key purpose, neither of which a bundle node's
//! certificate needs. This one leaves names to [`Credentials`](super::Credentials).

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, TrustAnchor, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, KeyUsage, OwnedCertRevocationList,
    RevocationOptionsBuilder,
};

use super::certificate::Certificate;

/// 1.3.6.1.5.5.7.3.35
const ID_KP_BUNDLE_SECURITY: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 35];

#[derive(Debug)]
pub(super) struct Verifier {
    anchors: Vec<TrustAnchor<'static>>,
    crls: Vec<CertRevocationList<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
    require_client_cert: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("expected a valid certificate from a trusted CA, but was shown {shown}: {cause}")]
struct Untrusted {
    shown: String,
    cause: String,
}

impl Verifier {
    pub(super) fn new(provider: &CryptoProvider, require_client_cert: bool) -> Self {
        let algorithms = provider.signature_verification_algorithms;
        Self { anchors: Vec::new(), crls: Vec::new(), algorithms, require_client_cert }
    }

    pub(super) fn trust(&mut self, authority: &CertificateDer<'_>) -> Result<(), webpki::Error> {
        self.anchors.push(webpki::anchor_from_trusted_cert(authority)?.to_owned());
        Ok(())
    }

    pub(super) fn revoke(&mut self, list: &[u8]) -> Result<(), webpki::Error> {
        self.crls.push(OwnedCertRevocationList::from_der(list)?.into());
        Ok(())
    }

    /// Whether a chain that was valid at the time `shown` is on a revocation list now.
    pub(super) fn is_revoked(
        &self,
        chain: &[CertificateDer<'_>],
        shown: UnixTime,
        tls_purpose: KeyUsage,
    ) -> bool {
        chain.split_first().filter(|_| !self.crls.is_empty()).is_some_and(|(leaf, intermediates)| {
            self.validate(leaf, intermediates, shown, tls_purpose) == Err(webpki::Error::CertRevoked)
        })
    }

    fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        tls_purpose: KeyUsage,
    ) -> Result<(), Error> {
        self.validate(leaf, intermediates, now, tls_purpose).map_err(|error| {
            let shown =
                Certificate::parse(leaf).map_or("an unreadable one".into(), |shown| shown.to_string());
            CertificateError::Other(OtherError(Arc::new(Untrusted { shown, cause: describe(&error) }))).into()
        })
    }

    fn validate(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        tls_purpose: KeyUsage,
    ) -> Result<(), webpki::Error> {
        let crls: Vec<_> = self.crls.iter().collect();
        let revocation = RevocationOptionsBuilder::new(&crls)
            .ok()
            .map(|options| options.with_expiration_policy(ExpirationPolicy::Enforce).build());
        let verify_for = |purpose: KeyUsage| {
            EndEntityCert::try_from(leaf)?
                .verify_for_usage(
                    self.algorithms.all,
                    &self.anchors,
                    intermediates,
                    now,
                    purpose,
                    revocation,
                    None,
                )
                .map(drop)
        };
        match verify_for(tls_purpose) {
            Err(webpki::Error::RequiredEkuNotFoundContext(_)) => {
                verify_for(KeyUsage::required_if_present(ID_KP_BUNDLE_SECURITY))
            }
            other => other,
        }
    }
}

fn describe(error: &webpki::Error) -> String {
    use webpki::Error::*;
    match error {
        UnknownIssuer => "its issuer is not in `ca`",
        InvalidSignatureForPublicKey => "it was not signed with its issuer's key",
        CertExpired { .. } => "it has expired",
        CertNotValidYet { .. } => "it is not valid yet",
        CertRevoked => "it is revoked",
        UnknownRevocationStatus => "no CRL covers it, or a CA of its chain",
        CrlExpired { .. } => "the CRL that covers it is out of date",
        CaUsedAsEndEntity => "it is a CA's certificate",
        RequiredEkuNotFoundContext(_) => {
            "its key purposes include neither this use of TLS nor bundle security"
        }
        other => return other.to_string(),
    }
    .into()
}

/// The methods that the two verifier traits have in common.
macro_rules! signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOfferedOrEnabled.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(leaf, intermediates, now, KeyUsage::server_auth())
            .map(|()| ServerCertVerified::assertion())
    }

    signature_methods!();
}

impl ClientCertVerifier for Verifier {
    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify(leaf, intermediates, now, KeyUsage::client_auth())
            .map(|()| ClientCertVerified::assertion())
    }

    fn client_auth_mandatory(&self) -> bool {
        self.require_client_cert
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    signature_methods!();
}
