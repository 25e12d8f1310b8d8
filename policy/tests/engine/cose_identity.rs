//! Certificates for the COSE tests.

use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use bpgate_bundle::cbor::Writer;
use openssl::asn1::{Asn1Object, Asn1Time};
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{HasPublic, PKey, Private};
use openssl::x509::extension::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};

use crate::cose_support::*;
use crate::support::*;

const BUNDLE_EID: &str = "1.3.6.1.5.5.7.8.11";
const BUNDLE_SECURITY: &str = "1.3.6.1.5.5.7.3.35";
const IA5_STRING: u8 = 0x16;

#[derive(Clone, Copy)]
pub struct Profile {
    pub name: &'static str,
    pub is_ca: bool,
    pub node_id: Option<&'static str>,
    pub purpose: &'static str,
    /// Its key usage is keyAgreement, in place of digitalSignature.
    pub agrees: bool,
    /// Its validity, in days from `NOW`.
    pub days: (i64, i64),
}

pub const NODE: Profile = Profile {
    name: "node",
    is_ca: false,
    node_id: Some("ipn:2.0"),
    purpose: BUNDLE_SECURITY,
    agrees: false,
    days: (-10, 10),
};
pub const ROOT: Profile = Profile { name: "root", is_ca: true, node_id: None, days: (-100, 100), ..NODE };

pub struct Identity {
    pub key: PKey<Private>,
    /// Its own certificate first.
    pub chain: Vec<X509>,
}

pub fn day(offset: i64) -> DtnTime {
    DtnTime(NOW.0.saturating_add_signed(offset * 86_400_000))
}

pub fn issue(profile: Profile, issuer: Option<&Identity>) -> Identity {
    let curve = EcGroup::from_curve_name(Nid::SECP384R1).unwrap();
    let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();
    let own = certify(profile, &key, issuer, &key);
    let issuers = issuer.into_iter().flat_map(|issuer| issuer.chain.clone());
    Identity { key, chain: std::iter::once(own).chain(issuers).collect() }
}

/// A certificate for `key`, signed by `issuer` or else by `own`.
pub fn certify(
    profile: Profile,
    key: &PKey<impl HasPublic>,
    issuer: Option<&Identity>,
    own: &PKey<Private>,
) -> X509 {
    let mut subject = X509Name::builder().unwrap();
    subject.append_entry_by_nid(Nid::COMMONNAME, profile.name).unwrap();
    let (subject, mut builder) = (subject.build(), X509::builder().unwrap());
    let time = |offset| Asn1Time::from_unix((day(offset).unix_millis() / 1000) as _).unwrap();
    builder.set_version(2).unwrap();
    builder.set_serial_number(&BigNum::from_u32(1).unwrap().to_asn1_integer().unwrap()).unwrap();
    builder.set_subject_name(&subject).unwrap();
    builder.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.chain[0].subject_name())).unwrap();
    builder.set_not_before(&time(profile.days.0)).unwrap();
    builder.set_not_after(&time(profile.days.1)).unwrap();
    builder.set_pubkey(key).unwrap();
    let (mut constraints, mut usage) = (BasicConstraints::new(), KeyUsage::new());
    match profile {
        Profile { is_ca: true, .. } => (constraints.ca(), usage.key_cert_sign()).1,
        Profile { agrees: true, .. } => usage.key_agreement(),
        _ => usage.digital_signature(),
    };
    builder.append_extension(constraints.critical().build().unwrap()).unwrap();
    builder.append_extension(usage.critical().build().unwrap()).unwrap();
    builder.append_extension(ExtendedKeyUsage::new().other(profile.purpose).build().unwrap()).unwrap();
    if let Some(id) = profile.node_id {
        let (mut names, der) =
            (SubjectAlternativeName::new(), [&[IA5_STRING, id.len() as u8], id.as_bytes()]);
        names.critical().other_name2(Asn1Object::from_str(BUNDLE_EID).unwrap(), &der.concat());
        builder.append_extension(names.build(&builder.x509v3_context(None, None)).unwrap()).unwrap();
    }
    builder.sign(issuer.map_or(own, |issuer| &issuer.key), MessageDigest::sha384()).unwrap();
    builder.build()
}

impl Identity {
    pub fn certificate(&self) -> Vec<u8> {
        self.chain[0].to_pem().unwrap()
    }

    pub fn bare_key(&self) -> Vec<u8> {
        self.key.private_key_to_pem_pkcs8().unwrap()
    }

    pub fn key_and_chain(&self) -> Vec<u8> {
        let chain = self.chain.iter().flat_map(|certificate| certificate.to_pem().unwrap());
        self.bare_key().into_iter().chain(chain).collect()
    }

    pub fn signed(&self, settings: &str) -> Vec<u8> {
        added(&format!("bib: payload, key: own, {settings}"), &files(&[("own.pem", self.key_and_chain())]))
    }

    /// Signs with the bare key, so that no check of the source applies, and sends `chain` unprotected.
    pub fn signed_sending(&self, chain: &[X509]) -> Vec<u8> {
        let bundle = added("bib: payload, key: own", &files(&[("own.pem", self.bare_key())]));
        let (mut headers, mut parameters) = (vec![0xa1, 0x18, 33], vec![0x82, 0x82, 4]);
        headers.put_array(chain.len());
        chain.iter().for_each(|certificate| headers.put_bytes(&certificate.to_der().unwrap()));
        parameters.put_bytes(&headers);
        edit(&bundle, |bundle| {
            let mut data = bundle.block(2).unwrap().data.to_vec();
            let list = data.windows(3).position(|window| window == [0x81, 0x82, 5]).unwrap();
            data.splice(list..=list, parameters);
            bundle.set_data(2, data);
        })
    }

    pub fn as_ca(&self) -> KeySet {
        files(&[("ca.pem", self.certificate())])
    }
}

pub fn files(files: &[(&str, Vec<u8>)]) -> KeySet {
    let mut keys = KeySet::default();
    files.iter().for_each(|(name, bytes)| keys.add_file(name, bytes).unwrap());
    keys
}
