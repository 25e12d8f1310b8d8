//! A throw-away CA and node certificates for the TLS measurements.

use anyhow::Result;
use openssl::asn1::{Asn1Object, Asn1Time};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslContext, SslMethod, SslMode, SslVerifyMode};
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};

const ID_ON_BUNDLE_EID: &str = "1.3.6.1.5.5.7.8.11";
const DER_IA5_STRING: u8 = 0x16;

pub struct Identity {
    pub certificate: X509,
    pub key: PKey<Private>,
}

impl Identity {
    pub fn authority() -> Result<Self> {
        Self::new("benchmark CA", None)
    }

    pub fn issue(&self, node_id: &str) -> Result<Self> {
        Self::new(node_id, Some(self))
    }

    fn new(name: &str, issuer: Option<&Self>) -> Result<Self> {
        let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_nid(Nid::COMMONNAME, name)?;
        let subject = subject.build();
        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_subject_name(&subject)?;
        builder.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
        builder.set_pubkey(&key)?;
        builder.set_not_before(&*Asn1Time::from_unix(0)?)?;
        builder.set_not_after(&*Asn1Time::days_from_now(1)?)?;
        let extension = if issuer.is_some() {
            let node_id = [&[DER_IA5_STRING, name.len().try_into()?], name.as_bytes()].concat();
            let mut names = SubjectAlternativeName::new();
            names.ip("127.0.0.1").other_name2(Asn1Object::from_str(ID_ON_BUNDLE_EID)?, &node_id);
            names.build(&builder.x509v3_context(None, None))?
        } else {
            BasicConstraints::new().critical().ca().build()?
        };
        builder.append_extension(extension)?;
        builder.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// For either end of a connection to a peer whose certificate is from `authority`.
    pub fn tls_context(&self, authority: &Self) -> Result<SslContext> {
        let mut context = SslContext::builder(SslMethod::tls())?;
        context.set_certificate(&self.certificate)?;
        context.set_private_key(&self.key)?;
        context.cert_store_mut().add_cert(authority.certificate.clone())?;
        context.set_verify(SslVerifyMode::PEER);
        context.set_num_tickets(0)?;
        context.set_read_ahead(true);
        context.set_mode(
            SslMode::ENABLE_PARTIAL_WRITE | SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::AUTO_RETRY,
        );
        Ok(context.build())
    }
}
