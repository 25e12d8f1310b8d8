//! The certificates that a layer brings or names (RFC 9360), and their validation up to a CA.

use std::sync::Arc;

use bpgate_bundle::DtnTime;
use bpgate_bundle::cbor::{Reader, major};
use coset::iana::{self, EnumI64};
use openssl::hash::{MessageDigest, hash};
use openssl::sha::Sha256;

use super::headers::{Headers, X5BAG};
use super::{cost, failed};
use crate::keys::{Authority, Certificate, MAX_CERTIFICATES, Material};
use crate::work::{Budget, ChainId};
use crate::{Key, SecurityError};

/// One party's certificate headers, still encoded.
pub(super) struct Chain<'a> {
    x5t: Option<&'a [u8]>,
    x5chain: Vec<&'a [u8]>,
    x5bag: Vec<&'a [u8]>,
}

impl<'a> Chain<'a> {
    /// `x5t` and `x5chain` are the party's labels.
    pub fn read(headers: &Headers<'a>, x5t: i64, x5chain: i64) -> Result<Self, SecurityError> {
        let chain = Self {
            x5t: headers.all.get(x5t),
            x5chain: encoded_certificates(headers, x5chain)?,
            x5bag: encoded_certificates(headers, X5BAG)?,
        };
        if chain.x5t.is_none() && chain.x5chain.is_empty() {
            return Err(names_none());
        }
        Ok(chain)
    }

    /// The end entity's key, if its path to `authority` is valid at `time`. All of a bundle's signers and targets
    /// share one validation.
    pub fn certified_key(
        &self,
        authority: &Authority,
        time: DtnTime,
        budget: &Budget,
    ) -> Result<Arc<Key>, SecurityError> {
        budget.validate_once(self.id(authority, time, budget)?, || {
            let offered = self.x5chain.iter().chain(&self.x5bag).map(|der| {
                budget.spend(cost::certificate(der))?;
                Certificate::from_untrusted_der(der).map_err(failed)
            });
            let offered = offered.collect::<Result<Vec<_>, _>>()?;
            let leaf = match self.x5t {
                Some(x5t) => with_thumbprint(offered.iter().chain(&authority.certificates), x5t, budget)?,
                None => offered.first().ok_or_else(names_none)?,
            };
            budget.spend(cost::path(authority, leaf, &offered))?;
            authority.validate(leaf, &offered, time)?;
            let mut pair =
                leaf.public_key().map_err(|why| failed(format!("the certified key is unusable: {why}")))?;
            pair.chain.push(leaf.clone());
            Ok(Arc::new(Key::new(String::new(), Material::Asymmetric(pair))))
        })
    }

    /// Counts and lengths are hashed too, so that no two chains give the same input.
    fn id(&self, authority: &Authority, time: DtnTime, budget: &Budget) -> Result<ChainId, SecurityError> {
        let mut id = Sha256::new();
        id.update(&authority.digest);
        id.update(&time.0.to_be_bytes());
        for list in [self.x5t.as_slice(), &self.x5chain, &self.x5bag] {
            id.update(&list.len().to_be_bytes());
            for bytes in list {
                budget.spend_on_hashing(bytes.len())?;
                id.update(&bytes.len().to_be_bytes());
                id.update(bytes);
            }
        }
        Ok(id.finish())
    }
}

fn names_none() -> SecurityError {
    failed("it is a CA, and the operation names no certificate by x5chain or x5t")
}

/// A COSE_X509: one certificate, or an array of them.
pub(super) fn encoded_certificates<'a>(
    headers: &Headers<'a>,
    label: i64,
) -> Result<Vec<&'a [u8]>, SecurityError> {
    const FIELD: &str = "a certificate";
    let Some(mut reader) = headers.all.get(label).map(Reader::new) else { return Ok(Vec::new()) };
    if reader.peek_major() != Some(major::ARRAY) {
        return Ok(vec![reader.bytes(FIELD)?]);
    }
    let (mut items, mut certificates) = (reader.array(FIELD)?, Vec::new());
    while reader.more(&mut items) {
        if certificates.len() == MAX_CERTIFICATES {
            return Err(failed(format!("a chain or bag has more than {MAX_CERTIFICATES} certificates")));
        }
        certificates.push(reader.bytes(FIELD)?);
    }
    Ok(certificates)
}

fn with_thumbprint<'c>(
    certificates: impl Iterator<Item = &'c Certificate>,
    x5t: &[u8],
    budget: &Budget,
) -> Result<&'c Certificate, SecurityError> {
    for certificate in certificates {
        if has_thumbprint(certificate, x5t, budget)? {
            return Ok(certificate);
        }
    }
    Err(failed("the x5t names a certificate that is neither in the operation nor in the CA's file"))
}

pub(super) fn has_thumbprint(
    certificate: &Certificate,
    x5t: &[u8],
    budget: &Budget,
) -> Result<bool, SecurityError> {
    budget.spend(cost::THUMBPRINT)?;
    budget.spend_on_hashing(certificate.der.len())?;
    let mut reader = Reader::new(x5t);
    let mut items = reader.array("the x5t")?;
    let code = reader.item(&mut items)?.int("the x5t's algorithm")?;
    let stated = reader.item(&mut items)?.bytes("the x5t's hash")?;
    reader.close(items)?;
    let unknown = || SecurityError::Unknown(format!("the x5t's hash algorithm {code} is not known"));
    let (name, len) = match iana::Algorithm::from_i64(code).ok_or_else(unknown)? {
        iana::Algorithm::SHA_256_64 => ("SHA256", 8),
        iana::Algorithm::SHA_256 => ("SHA256", 32),
        iana::Algorithm::SHA_512_256 => ("SHA512-256", 32),
        iana::Algorithm::SHA_384 => ("SHA384", 48),
        iana::Algorithm::SHA_512 => ("SHA512", 64),
        _ => return Err(unknown()),
    };
    Ok(hash(MessageDigest::from_name(name).ok_or_else(unknown)?, &certificate.der)?.get(..len)
        == Some(stated))
}
