//! Path validation (RFC 9174 section 4.4.4.1).
//!
//! The verifiers that come with rustls demand a host name and a web key purpose, neither of which a bundle node's
//! certificate needs. This one leaves names to [`Credentials`](super::Credentials).

use std::fmt;
use std::time::{Duration, SystemTime};

use bpgate_tcpcl::Role;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use webpki::{EndEntityCert, KeyUsage, VerifiedPath};
use x509_cert::der::asn1::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};

use super::authorities::Authorities;
use super::certificate::Certificate;
use super::revocation::Revocations;

static ID_KP_BUNDLE_SECURITY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.3.35");

pub(super) struct Verifier {
    pub(super) authorities: Authorities,
    pub(super) revocations: Revocations,
    algorithms: WebPkiSupportedAlgorithms,
    require_client_cert: bool,
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").finish_non_exhaustive()
    }
}

/// RFC 9174 demands the alert `bad_certificate` whatever the cause. rustls picks the alert by the error, and this
/// is the only error that both draws that alert and can carry a sentence.
fn bad_certificate(explanation: String) -> Error {
    let expected = ServerName::from(std::net::Ipv4Addr::UNSPECIFIED);
    CertificateError::NotValidForNameContext { expected, presented: vec![explanation] }.into()
}

/// What was expected and shown, if a handshake failed because we refused the peer's certificate.
pub fn why_refused(error: &Error) -> Option<&str> {
    match error {
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. }) => {
            presented.first().map(String::as_str)
        }
        _ => None,
    }
}

impl Verifier {
    pub(super) fn new(provider: &CryptoProvider, require_client_cert: bool) -> Self {
        let (authorities, revocations) = Default::default();
        let algorithms = provider.signature_verification_algorithms;
        Self { authorities, revocations, algorithms, require_client_cert }
    }

    /// Whether a chain that was valid at the time `shown` is on a revocation list now.
    pub(super) fn is_revoked(&self, chain: &[CertificateDer<'_>], shown: UnixTime, our_role: Role) -> bool {
        chain.split_first().filter(|_| !self.revocations.is_empty()).is_some_and(|(leaf, intermediates)| {
            self.validate(leaf, intermediates, shown, our_role) == Err(webpki::Error::CertRevoked)
        })
    }

    fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        our_role: Role,
    ) -> Result<(), Error> {
        self.validate(leaf, intermediates, now, our_role).map_err(|error| {
            let shown =
                Certificate::parse(leaf).map_or("an unreadable one".into(), |shown| shown.to_string());
            let cause = describe(&error);
            bad_certificate(format!(
                "expected a valid certificate from a trusted CA, but was shown {shown}: {cause}"
            ))
        })
    }

    fn validate(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        our_role: Role,
    ) -> Result<(), webpki::Error> {
        let (tls_purpose, tls_purpose_id) = match our_role {
            Role::Active => (KeyUsage::server_auth(), ID_KP_SERVER_AUTH),
            Role::Passive => (KeyUsage::client_auth(), ID_KP_CLIENT_AUTH),
        };
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(now.as_secs());
        let end_entity = EndEntityCert::try_from(leaf)?;
        if let Some(pinned) = self.authorities.pinned(leaf) {
            pinned.check(time, [tls_purpose_id, ID_KP_BUNDLE_SECURITY])?;
            return self.revocations.check_pinned(&end_entity);
        }
        let is_not_revoked = |path: &VerifiedPath<'_>| self.revocations.check(path, time);
        let verify_for = |purpose: KeyUsage| {
            let (algorithms, anchors) = (self.algorithms.all, &self.authorities.anchors);
            end_entity
                .verify_for_usage(
                    algorithms,
                    anchors,
                    intermediates,
                    now,
                    purpose,
                    None,
                    Some(&is_not_revoked),
                )
                .map(drop)
        };
        match verify_for(tls_purpose) {
            Err(webpki::Error::RequiredEkuNotFoundContext(_)) => {
                verify_for(KeyUsage::required_if_present(ID_KP_BUNDLE_SECURITY.as_bytes()))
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
        CaUsedAsEndEntity => "it is a CA's certificate, and is not itself in `ca`",
        IssuerNotCrlSigner => "the CA that signed its CRL may not sign CRLs",
        #[allow(deprecated, reason = "a pinned certificate fails with it")]
        RequiredEkuNotFound | RequiredEkuNotFoundContext(_) => {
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
        self.verify(leaf, intermediates, now, Role::Active).map(|()| ServerCertVerified::assertion())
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
        self.verify(leaf, intermediates, now, Role::Passive).map(|()| ClientCertVerified::assertion())
    }

    fn client_auth_mandatory(&self) -> bool {
        self.require_client_cert
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    signature_methods!();
}
