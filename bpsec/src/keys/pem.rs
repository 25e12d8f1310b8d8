//! PEM files (RFC 7468). One file is one key, with its certificates; or a set of CAs.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use zeroize::Zeroizing;

use super::certificate::unreadable_key;
use super::json::error_at;
use super::key::Material;
use super::{Authority, Certificate, Key, KeyFileError, KeyPair, KeySet, MAX_CERTIFICATES};

pub(super) const BEGIN: &str = "-----BEGIN ";

#[derive(Default)]
struct Contents {
    pair: Option<KeyPair>,
    certificates: Vec<Certificate>,
}

pub(super) fn read_file(id: &str, text: &str, set: &mut KeySet) -> Result<(), KeyFileError> {
    let mut contents = Contents::default();
    for section in text.split(BEGIN).skip(1) {
        contents
            .add(section)
            .map_err(|cause| KeyFileError { column: 1, ..error_at(text, section, cause) })?;
    }
    let key = contents.into_key(id).map_err(|cause| format!("key {id:?}: {cause}"));
    key.and_then(|key| set.insert(key)).map_err(|message| error_at(text, text, message))
}

impl Contents {
    fn add(&mut self, section: &str) -> Result<(), String> {
        let (label, rest) = section.split_once("-----").ok_or("this BEGIN line is not closed")?;
        let (body, _) = rest.split_once(&format!("-----END {label}-----")).ok_or("this has no END line")?;
        if label == "ENCRYPTED PRIVATE KEY" || body.contains("ENCRYPTED") {
            return Err("this key is encrypted; decrypt it first with `openssl pkey`".into());
        }
        let der = decode(body).ok_or("this is not base64")?;
        let pair = match label {
            "CERTIFICATE" => return Certificate::from_der(&der).map(|found| self.certificates.push(found)),
            // `openssl ecparam -genkey` writes these before the key, which names its curve too.
            "EC PARAMETERS" => return Ok(()),
            "PRIVATE KEY" | "EC PRIVATE KEY" | "RSA PRIVATE KEY" => {
                PKey::private_key_from_der(&der).map(KeyPair::from_private)
            }
            "PUBLIC KEY" => PKey::public_key_from_der(&der).map(KeyPair::from_public),
            "RSA PUBLIC KEY" => {
                Rsa::public_key_from_der_pkcs1(&der).and_then(PKey::from_rsa).map(KeyPair::from_public)
            }
            _ => return Err("this is not a PRIVATE KEY, a PUBLIC KEY or a CERTIFICATE".into()),
        };
        let pair =
            pair.map_err(|_| unreadable_key())?.map_err(|why| format!("this key cannot be used: {why}"))?;
        match self.pair.replace(pair) {
            Some(_) => Err("this is a second key, and a PEM file holds one, named after the file".into()),
            None => Ok(()),
        }
    }

    fn into_key(self, id: &str) -> Result<Key, String> {
        let key = |material| Key::new(id.to_owned(), material);
        let Some(first) = self.certificates.first() else {
            return Ok(key(Material::Asymmetric(self.pair.ok_or("the file holds no key or certificate")?)));
        };
        if first.is_ca && self.pair.is_none() {
            let authority = Authority::new(self.certificates);
            let not_before = authority.anchors().map(|anchor| anchor.not_before).min();
            let not_after = authority.anchors().map(|anchor| anchor.not_after).max();
            return Ok(Key { not_before, not_after, ..key(Material::Authority(authority)) });
        }
        let (certified, not_before, not_after) = (first.public_key()?, first.not_before, first.not_after);
        if self.pair.as_ref().is_some_and(|pair| !pair.same_public(&certified)) {
            return Err("the first certificate is not this key's".into());
        }
        if self.certificates.len() > MAX_CERTIFICATES {
            return Err(format!("its chain has more than {MAX_CERTIFICATES} certificates"));
        }
        let pair = KeyPair { chain: self.certificates, ..self.pair.unwrap_or(certified) };
        Ok(Key {
            not_before: Some(not_before),
            not_after: Some(not_after),
            ..key(Material::Asymmetric(pair))
        })
    }
}

fn decode(body: &str) -> Option<Zeroizing<Vec<u8>>> {
    let mut text = Zeroizing::new(String::with_capacity(body.len()));
    text.extend(body.split_whitespace());
    let mut der = Zeroizing::new(Vec::with_capacity(text.len() + 3));
    STANDARD.decode_vec(text.as_bytes(), &mut der).ok().map(|()| der)
}
