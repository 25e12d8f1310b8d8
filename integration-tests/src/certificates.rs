//! Certificates for TCPCL (RFC 9174 section 4.4.2), made with OpenSSL. The gateway's TLS is another library.

use anyhow::Result;
use openssl::asn1::{Asn1Object, Asn1Time};
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslContext, SslMethod, SslMode, SslVerifyMode};
use openssl::x509::extension::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, SubjectAlternativeName,
};
use openssl::x509::{
    CrlNumber, X509, X509Builder, X509CrlBuilder, X509Name, X509PurposeId, X509RevokedBuilder,
};

use crate::Folder;

const BUNDLE_EID: &str = "1.3.6.1.5.5.7.8.11";
const BUNDLE_SECURITY: &str = "1.3.6.1.5.5.7.3.35";
const IA5_STRING: u8 = 0x16;

/// A certificate with its private key.
pub struct Identity {
    certificate: X509,
    key: PKey<Private>,
}

impl Identity {
    pub fn authority(name: &str) -> Result<Self> {
        let (mut builder, key) = unsigned(name, None, 30)?;
        builder.append_extension(BasicConstraints::new().critical().ca().build()?)?;
        builder.sign(&key, MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// A certificate for `node_id`, and for these DNS names and IP addresses. It has expired if `days` is negative.
    pub fn issue(&self, node_id: &str, hosts: &[&str], days: i64) -> Result<Self> {
        let (mut builder, key) = unsigned("a node", Some(self), days)?;
        let mut names = SubjectAlternativeName::new();
        let der = [&[IA5_STRING, u8::try_from(node_id.len())?], node_id.as_bytes()].concat();
        names.other_name2(Asn1Object::from_str(BUNDLE_EID)?, &der);
        for host in hosts {
            if host.parse::<std::net::IpAddr>().is_ok() {
                names.ip(host)
            } else {
                names.dns(host)
            };
        }
        builder.append_extension(names.build(&builder.x509v3_context(Some(&self.certificate), None))?)?;
        builder.append_extension(ExtendedKeyUsage::new().other(BUNDLE_SECURITY).build()?)?;
        builder.sign(&self.key, MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// A CRL in PEM form.
    pub fn revoke(&self, revoked: &Self) -> Result<Vec<u8>> {
        let mut entry = X509RevokedBuilder::new()?;
        entry.set_serial_number(revoked.certificate.serial_number())?;
        entry.set_revocation_date(&*in_days(-1)?)?;
        let mut list = X509CrlBuilder::new()?;
        list.set_issuer_name(self.certificate.subject_name())?;
        list.set_last_update(&*in_days(-1)?)?;
        list.set_next_update(&*in_days(30)?)?;
        let context = X509::builder()?;
        let context = context.x509v3_context(Some(&self.certificate), None);
        list.append_extension(AuthorityKeyIdentifier::new().issuer(true).build(&context)?)?;
        list.append_extension(CrlNumber::new(BigNum::from_u32(1)?)?.build()?)?;
        list.add_revoked(entry.build())?;
        list.sign(&self.key, MessageDigest::sha256())?;
        Ok(list.build()?.to_pem()?)
    }

    /// For either end of a connection to a peer whose certificate is from `authority`.
    pub fn tls_context(&self, authority: &Self) -> Result<SslContext> {
        let mut context = SslContext::builder(SslMethod::tls())?;
        context.set_certificate(&self.certificate)?;
        context.set_private_key(&self.key)?;
        context.cert_store_mut().add_cert(authority.certificate.clone())?;
        context.set_verify(SslVerifyMode::PEER);
        // OpenSSL does not know the key usage of TCPCL.
        context.verify_param_mut().set_purpose(X509PurposeId::ANY)?;
        context.set_num_tickets(0)?;
        context.set_read_ahead(true);
        context.set_mode(
            SslMode::ENABLE_PARTIAL_WRITE | SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::AUTO_RETRY,
        );
        Ok(context.build())
    }

    /// Writes `{name}.crt` and `{name}.key`.
    pub fn save(&self, folder: &Folder, name: &str) -> Result<()> {
        folder.write(&format!("{name}.key"), self.key.private_key_to_pem_pkcs8()?)?;
        folder.write(&format!("{name}.crt"), self.certificate.to_pem()?).map(drop)
    }
}

fn unsigned(name: &str, issuer: Option<&Identity>, days: i64) -> Result<(X509Builder, PKey<Private>)> {
    let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
    let mut subject = X509Name::builder()?;
    subject.append_entry_by_nid(Nid::COMMONNAME, name)?;
    let subject = subject.build();
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*BigNum::from_u32(fastrand::u32(1..))?.to_asn1_integer()?)?;
    builder.set_subject_name(&subject)?;
    builder.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
    builder.set_not_before(&*in_days(-10)?)?;
    builder.set_not_after(&*in_days(days)?)?;
    builder.set_pubkey(&key)?;
    Ok((builder, key))
}

fn in_days(days: i64) -> Result<Asn1Time> {
    let now = std::time::UNIX_EPOCH.elapsed()?.as_secs();
    Ok(Asn1Time::from_unix(i64::try_from(now)? + days * 86_400)?)
}
