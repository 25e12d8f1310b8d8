//! Throw-away certificates for TCPCL (RFC 9174 section 4.4.2), for the demo and for tests.
//!
//! They are made with OpenSSL, while the gateway's TLS is another library. Any function here fails if OpenSSL does.

use anyhow::{Result, ensure};
use openssl::asn1::{Asn1Object, Asn1OctetString, Asn1Time};
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, SubjectAlternativeName,
};
use openssl::x509::{
    CrlNumber, X509, X509Builder, X509CrlBuilder, X509Extension, X509Name, X509RevokedBuilder,
};
use zeroize::Zeroizing;

const BUNDLE_EID: &str = "1.3.6.1.5.5.7.8.11";
const BUNDLE_SECURITY: &str = "1.3.6.1.5.5.7.3.35";
const ISSUING_DISTRIBUTION_POINT: &str = "2.5.29.28";
const DAYS: i64 = 90;
const IA5_STRING: u8 = 0x16;

/// What a node's certificate is to say. It has no subject, so its only names are these.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// As the node announces it.
    pub node_id: &'a str,
    /// DNS names and IP addresses.
    pub hosts: &'a [&'a str],
    /// How long it is valid from now. It has expired if this is negative.
    pub days: i64,
    /// Its extended key usage, as an OID or by OpenSSL's name.
    pub key_purpose: Option<&'a str>,
}

impl<'a> Request<'a> {
    /// For bundle security, without host names, and valid for 90 days.
    pub fn new(node_id: &'a str) -> Self {
        Self { node_id, hosts: &[], days: DAYS, key_purpose: Some(BUNDLE_SECURITY) }
    }
}

/// What a CRL is to say.
#[derive(Clone, Copy)]
pub struct Listing<'a> {
    /// Its CRL number.
    pub number: u32,
    /// When it was issued and when it goes out of date, in days from now.
    pub days: [i64; 2],
    /// The certificates that it lists.
    pub revoked: &'a [&'a Identity],
    /// Its issuing distribution point, in DER.
    pub scope: Option<&'a [u8]>,
}

/// A certificate with its private key.
pub struct Identity {
    certificate: X509,
    key: PKey<Private>,
}

impl Identity {
    /// A self-signed CA.
    pub fn authority(name: &str) -> Result<Self> {
        let (mut builder, key) = unsigned(Some(name), None, DAYS)?;
        builder.append_extension(BasicConstraints::new().critical().ca().build()?)?;
        builder.sign(&key, MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// A CA that this authority vouches for.
    pub fn subordinate(&self, name: &str) -> Result<Self> {
        let (mut builder, key) = unsigned(Some(name), Some(self), DAYS)?;
        builder.append_extension(BasicConstraints::new().critical().ca().build()?)?;
        builder.sign(&self.key, MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// A node's certificate, signed by this authority. Fails if the node ID is longer than 127 bytes.
    pub fn issue(&self, request: Request<'_>) -> Result<Self> {
        let (mut builder, key) = unsigned(None, Some(self), request.days)?;
        describe(&mut builder, request)?;
        builder.sign(&self.key, MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// A node's certificate, signed by itself. Fails as [`issue`](Self::issue) does.
    pub fn self_signed(name: &str, request: Request<'_>, is_ca: bool) -> Result<Self> {
        let (mut builder, key) = unsigned(Some(name), None, request.days)?;
        describe(&mut builder, request)?;
        let mut constraints = BasicConstraints::new();
        builder
            .append_extension(if is_ca { constraints.ca() } else { &mut constraints }.critical().build()?)?;
        builder.sign(&key, MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// The first CRL of this authority, which lists one certificate and is good for 30 days, in PEM form.
    pub fn revoke(&self, revoked: &Self) -> Result<Vec<u8>> {
        self.list(Listing { number: 1, days: [-1, 30], revoked: &[revoked], scope: None })
    }

    /// A CRL of this authority, in PEM form.
    pub fn list(
        &self,
        Listing { number, days: [from, until], revoked, scope }: Listing<'_>,
    ) -> Result<Vec<u8>> {
        let mut list = X509CrlBuilder::new()?;
        list.set_issuer_name(self.certificate.subject_name())?;
        list.set_last_update(&*in_days(from)?)?;
        list.set_next_update(&*in_days(until)?)?;
        let context = X509::builder()?;
        let context = context.x509v3_context(Some(&self.certificate), None);
        list.append_extension(AuthorityKeyIdentifier::new().issuer(true).build(&context)?)?;
        list.append_extension(CrlNumber::new(BigNum::from_u32(number)?)?.build()?)?;
        if let Some(scope) = scope {
            let (id, value) =
                (Asn1Object::from_str(ISSUING_DISTRIBUTION_POINT)?, Asn1OctetString::new_from_bytes(scope)?);
            list.append_extension(X509Extension::new_from_der(&id, true, &value)?)?;
        }
        for identity in revoked {
            let mut entry = X509RevokedBuilder::new()?;
            entry.set_serial_number(identity.certificate.serial_number())?;
            entry.set_revocation_date(&*in_days(from)?)?;
            list.add_revoked(entry.build())?;
        }
        list.sign(&self.key, MessageDigest::sha256())?;
        Ok(list.build()?.to_pem()?)
    }

    /// The certificate in PEM form.
    pub fn certificate_pem(&self) -> Result<Vec<u8>> {
        Ok(self.certificate.to_pem()?)
    }

    /// The private key in PEM form.
    pub fn key_pem(&self) -> Result<Zeroizing<Vec<u8>>> {
        Ok(self.key.private_key_to_pem_pkcs8()?.into())
    }
}

fn describe(
    builder: &mut X509Builder,
    Request { node_id, hosts, key_purpose, .. }: Request<'_>,
) -> Result<()> {
    ensure!(node_id.len() < 0x80, "the node ID is too long for a certificate of this kind");
    let mut names = SubjectAlternativeName::new();
    let der = [&[IA5_STRING, u8::try_from(node_id.len())?], node_id.as_bytes()].concat();
    names.critical().other_name2(Asn1Object::from_str(BUNDLE_EID)?, &der);
    for host in hosts {
        if host.parse::<std::net::IpAddr>().is_ok() {
            names.ip(host)
        } else {
            names.dns(host)
        };
    }
    builder.append_extension(names.build(&builder.x509v3_context(None, None))?)?;
    if let Some(purpose) = key_purpose {
        builder.append_extension(ExtendedKeyUsage::new().other(purpose).build()?)?;
    }
    Ok(())
}

fn unsigned(
    name: Option<&str>,
    issuer: Option<&Identity>,
    days: i64,
) -> Result<(X509Builder, PKey<Private>)> {
    let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
    let mut subject = X509Name::builder()?;
    if let Some(name) = name {
        subject.append_entry_by_nid(Nid::COMMONNAME, name)?;
    }
    let subject = subject.build();
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    let mut serial = BigNum::new()?;
    serial.rand(63, MsbOption::ONE, false)?;
    builder.set_serial_number(&*serial.to_asn1_integer()?)?;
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
