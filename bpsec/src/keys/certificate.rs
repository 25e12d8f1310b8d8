//! X.509 certificates under the COSE context's PKIX profile. OpenSSL validates paths; it cannot read an
//! otherName, so `x509-cert` reads the extensions.

use bpgate_bundle::{DtnTime, Eid};
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Public};
use openssl::sha::Sha256;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509StoreContext, X509VerifyResult};
use x509_cert::TbsCertificate;
use x509_cert::der::asn1::{Ia5StringRef, ObjectIdentifier};
use x509_cert::der::{self, Decode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAltName};

use super::KeyPair;
use crate::algorithm::Family;
use crate::{Algorithm, SecurityError};

const ID_ON_BUNDLE_EID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.8.11");
const ID_KP_BUNDLE_SECURITY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.3.35");
const EC_PUBLIC_KEY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
/// P-256, P-384 and P-521.
const USUAL_CURVES: [ObjectIdentifier; 3] = [
    ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7"),
    ObjectIdentifier::new_unwrap("1.3.132.0.34"),
    ObjectIdentifier::new_unwrap("1.3.132.0.35"),
];
/// The first byte of a point that has both coordinates (RFC 5480 section 2.2).
const UNCOMPRESSED: u8 = 4;
/// The most certificates in a chain, and in a bag.
pub(crate) const MAX_CERTIFICATES: usize = 8;
/// OpenSSL's level 2: 112 bits, so neither SHA-1 nor RSA below 2048 bits.
const AUTH_LEVEL: i32 = 2;

#[derive(Clone)]
pub(crate) struct Certificate {
    pub der: Vec<u8>,
    x509: X509,
    pub is_ca: bool,
    pub not_before: DtnTime,
    pub not_after: DtnTime,
    is_version_3: bool,
    node_ids: Vec<Eid>,
    key_usage: Option<KeyUsage>,
    purposes: Option<ExtendedKeyUsage>,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self, String> {
        Self::with_fields(der, &read_fields(der)?)
    }

    /// Reads a certificate that a bundle brought. OpenSSL takes a square root to read a compressed point, and the
    /// choice of curve can make that arbitrarily slow, so the key is looked at first.
    pub fn from_untrusted_der(der: &[u8]) -> Result<Self, String> {
        let fields = read_fields(der)?;
        let key = &fields.subject_public_key_info;
        if key.algorithm.oid == EC_PUBLIC_KEY {
            let curve = key.algorithm.parameters.as_ref().and_then(|curve| curve.decode_as().ok());
            let curve: ObjectIdentifier = curve.ok_or("a certificate's key is not on a named curve")?;
            if !USUAL_CURVES.contains(&curve)
                && key.subject_public_key.raw_bytes().first() != Some(&UNCOMPRESSED)
            {
                return Err("a certificate's key is a compressed point on an unsupported curve".into());
            }
        }
        Self::with_fields(der, &fields)
    }

    fn with_fields(der: &[u8], fields: &TbsCertificate) -> Result<Self, String> {
        let x509 = X509::from_der(der).map_err(|_| "a certificate is not valid X.509")?;
        Self::read(der, fields, x509).map_err(invalid)
    }

    fn read(der: &[u8], fields: &TbsCertificate, x509: X509) -> der::Result<Self> {
        let names = fields.get::<SubjectAltName>()?.into_iter().flat_map(|(_, names)| names.0);
        let node_ids = names.filter_map(|name| match name {
            GeneralName::OtherName(other) if other.type_id == ID_ON_BUNDLE_EID => {
                other.value.decode_as::<Ia5StringRef<'_>>().ok()?.as_str().parse().ok()
            }
            _ => None,
        });
        Ok(Self {
            der: der.to_vec(),
            x509,
            is_ca: fields.get::<BasicConstraints>()?.is_some_and(|(_, constraints)| constraints.ca),
            not_before: fields.validity.not_before.to_system_time().into(),
            not_after: fields.validity.not_after.to_system_time().into(),
            is_version_3: fields.version == x509_cert::Version::V3,
            node_ids: node_ids.collect(),
            key_usage: fields.get()?.map(|(_, usage)| usage),
            purposes: fields.get()?.map(|(_, purposes)| purposes),
        })
    }

    pub fn public_key(&self) -> Result<KeyPair, String> {
        KeyPair::from_public(self.openssl_key().ok_or_else(unreadable_key)?)
    }

    /// Its key, even of a kind that only path validation can use.
    pub fn openssl_key(&self) -> Option<PKey<Public>> {
        self.x509.public_key().ok()
    }

    /// Whether its issuer's name is the subject of `issuer`. That proves nothing.
    pub fn names_issuer(&self, issuer: &Self) -> bool {
        self.x509.issuer_name().try_cmp(issuer.x509.subject_name()).is_ok_and(|order| order.is_eq())
    }

    /// Whether its key may serve `algorithm` in BPSec.
    pub fn check_usage(&self, algorithm: Algorithm) -> Result<(), String> {
        if !self.is_version_3 {
            return Err("it has a certificate that is not of version 3".into());
        }
        if self.purposes.as_ref().is_some_and(|purposes| !purposes.0.contains(&ID_KP_BUNDLE_SECURITY)) {
            return Err("it has a certificate whose extended key usage lacks id-kp-bundleSecurity".into());
        }
        let Some(usage) = self.key_usage else { return Ok(()) };
        let (allowed, needed) = match algorithm.family() {
            Family::EcdhEs | Family::EcdhSs => (usage.key_agreement(), "keyAgreement"),
            Family::RsaOaep => (usage.key_encipherment(), "keyEncipherment"),
            _ => (usage.digital_signature() || usage.non_repudiation(), "digitalSignature"),
        };
        if allowed { Ok(()) } else { Err(format!("it has a certificate whose key usage lacks {needed}")) }
    }

    /// Whether it has the security source as a NODE-ID (RFC 9174 section 4.4.1).
    pub fn check_names(&self, security_source: &Eid) -> Result<(), String> {
        if self.node_ids.contains(security_source) {
            return Ok(());
        }
        let named: Vec<String> = self.node_ids.iter().take(4).map(Eid::to_string).collect();
        let named = if named.is_empty() { "no bundle EID".into() } else { named.join(", ") };
        Err(format!("the certificate names {named}, not the security source {security_source}"))
    }
}

fn read_fields(der: &[u8]) -> Result<TbsCertificate, String> {
    Ok(x509_cert::Certificate::from_der(der).map_err(invalid)?.tbs_certificate)
}

fn invalid(error: der::Error) -> String {
    format!("a certificate is not valid X.509: {error}")
}

pub(super) fn unreadable_key() -> String {
    let hint = if cfg!(ml_dsa) { "" } else { "; ML-DSA needs a build with OpenSSL 3.5" };
    format!("OpenSSL cannot read the key{hint}")
}

/// The certificates of a CA file. Each CA in it is a trust anchor; the others are only known, for x5t to find.
pub(crate) struct Authority {
    pub certificates: Vec<Certificate>,
    /// The SHA-256 hash of them all, which tells one CA file from another.
    pub digest: [u8; 32],
}

impl Authority {
    pub fn new(certificates: Vec<Certificate>) -> Self {
        let mut digest = Sha256::new();
        certificates.iter().for_each(|certificate| digest.update(&certificate.der));
        Self { certificates, digest: digest.finish() }
    }

    pub fn anchors(&self) -> impl Iterator<Item = &Certificate> {
        self.certificates.iter().filter(|certificate| certificate.is_ca)
    }

    /// Path validation (RFC 5280 section 6), with the `offered` certificates as untrusted links.
    pub fn validate(
        &self,
        leaf: &Certificate,
        offered: &[Certificate],
        now: DtnTime,
    ) -> Result<(), SecurityError> {
        if leaf.is_ca {
            return Err(SecurityError::Failed("the certificate is a CA's, not a node's".into()));
        }
        match self.verify_path(leaf, offered, now)? {
            None => Ok(()),
            Some(error) => Err(SecurityError::Failed(format!("the certificate is not trusted: {error}"))),
        }
    }

    fn verify_path(
        &self,
        leaf: &Certificate,
        offered: &[Certificate],
        now: DtnTime,
    ) -> Result<Option<X509VerifyResult>, ErrorStack> {
        let mut parameters = X509VerifyParam::new()?;
        parameters.set_time((now.unix_millis() / 1000) as _);
        parameters.set_depth(MAX_CERTIFICATES as i32);
        parameters.set_auth_level(AUTH_LEVEL);
        // An anchor need not be a root.
        parameters.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        let (mut store, mut links) = (X509StoreBuilder::new()?, Stack::new()?);
        store.set_param(&parameters)?;
        self.anchors().try_for_each(|anchor| store.add_cert(anchor.x509.clone()))?;
        offered.iter().try_for_each(|link| links.push(link.x509.clone()))?;
        X509StoreContext::new()?.init(&store.build(), &leaf.x509, &links, |context| {
            // An OpenSSL error here is caused by the certificate, so it counts as a failed validation.
            Ok((!context.verify_cert().unwrap_or(false)).then(|| context.error()))
        })
    }
}
