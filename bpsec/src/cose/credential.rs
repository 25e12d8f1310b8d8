//! How a layer points to a key: by id, or by a certificate (RFC 9360).

use bpgate_bundle::cbor::{Reader, major};
use bpgate_bundle::{DtnTime, Eid};
use coset::cbor::Value;
use coset::iana::{self, EnumI64};
use openssl::hash::{MessageDigest, hash};

use super::failed;
use super::headers::{Headers, KID, STATIC_KEY_ID, X5BAG, X5CHAIN, X5CHAIN_SENDER, X5T, X5T_SENDER};
use super::message::Layer;
use crate::keys::{Authority, Certificate, MAX_CERTIFICATES, Material};
use crate::{CertificateHeader, Key, SecurityError, sha256};

/// Whom a certificate must be for, and when.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim<'a> {
    pub security_source: &'a Eid,
    /// The bundle's creation time, if it has one and the operation covers it.
    pub created: Option<DtnTime>,
    pub now: DtnTime,
}

/// The labels of the headers that name one party's key.
#[derive(Debug, Clone, Copy)]
pub(super) struct Party {
    kid: i64,
    x5t: i64,
    x5chain: i64,
}

impl Party {
    /// The signer or the recipient: whom the layer is for.
    pub const OWNER: Self = Self { kid: KID, x5t: X5T, x5chain: X5CHAIN };
    /// The sender of ECDH-SS.
    pub const SENDER: Self = Self { kid: STATIC_KEY_ID, x5t: X5T_SENDER, x5chain: X5CHAIN_SENDER };

    /// The header by which we name `key`.
    pub fn header(self, key: &Key, form: CertificateHeader) -> Result<(i64, Value), SecurityError> {
        let chain = key.pair().map_or(&[][..], |pair| &pair.chain);
        let bytes = |certificate: &Certificate| Value::from(certificate.der.as_slice());
        Ok(match (form, chain) {
            (CertificateHeader::None, _) => (self.kid, key.kid().into()),
            (_, []) => {
                return Err(SecurityError::Fault(format!("key {} has no certificate to send", key.id())));
            }
            (CertificateHeader::X5t, [own, ..]) => {
                let thumbprint =
                    vec![iana::Algorithm::SHA_256.to_i64().into(), sha256(&own.der).as_slice().into()];
                (self.x5t, Value::Array(thumbprint))
            }
            (CertificateHeader::X5chain, [own]) => (self.x5chain, bytes(own)),
            (CertificateHeader::X5chain, _) => {
                (self.x5chain, Value::Array(chain.iter().map(bytes).collect()))
            }
        })
    }

    /// Whether the headers point to `key`. That is a hint, and proves nothing.
    pub fn names(self, headers: &Headers<'_>, key: &Key) -> bool {
        let by_certificate = |own: &Certificate| {
            let by_hash = headers.all.get(self.x5t).is_some_and(|x5t| has_thumbprint(own, x5t) == Ok(true));
            by_hash
                || encoded_certificates(headers, self.x5chain)
                    .is_ok_and(|chain| chain.first() == Some(&&*own.der))
        };
        headers.all.bytes(self.kid, "the kid") == Ok(Some(key.kid()))
            || key.pair().and_then(|pair| pair.chain.first()).is_some_and(by_certificate)
    }

    pub fn has_certificate(self, headers: &Headers<'_>) -> bool {
        headers.all.has(self.x5t) || headers.all.has(self.x5chain)
    }

    /// The key of the certificate that the headers point to, if `authority` vouches for it as the security
    /// source's.
    pub fn certified_key(
        self,
        headers: &Headers<'_>,
        authority: &Authority,
        claim: Claim<'_>,
    ) -> Result<Key, SecurityError> {
        let (chain, bag) =
            (encoded_certificates(headers, self.x5chain)?, encoded_certificates(headers, X5BAG)?);
        let offered = chain.iter().chain(&bag).map(|der| Certificate::from_der(der).map_err(failed));
        let offered = offered.collect::<Result<Vec<_>, _>>()?;
        let leaf = match headers.all.get(self.x5t) {
            Some(x5t) => with_thumbprint(offered.iter().chain(&authority.0), x5t)?,
            None => offered.first().filter(|_| !chain.is_empty()).ok_or_else(|| {
                failed("it is a CA, and the operation names no certificate by x5chain or x5t")
            })?,
        };
        // The draft goes by the creation time, since a bundle may outlast a certificate. But a gateway signs
        // bundles that are older than its certificate too.
        let validate = |time| authority.validate(leaf, &offered, time);
        validate(claim.now).or_else(|error| claim.created.map_or(Err(error), validate))?;
        leaf.check_names(claim.security_source).map_err(failed)?;
        let mut pair =
            leaf.public_key().map_err(|why| failed(format!("the certified key is unusable: {why}")))?;
        pair.chain.push(leaf.clone());
        Ok(Key::new(String::new(), Material::Asymmetric(pair)))
    }
}

/// A key that comes with its certificate speaks only for the nodes that the certificate names.
pub(super) fn check_speaks_for(key: &Key, security_source: &Eid) -> Result<(), String> {
    key.pair().and_then(|pair| pair.chain.first()).map_or(Ok(()), |own| own.check_names(security_source))
}

/// The first signer or recipient for which `attempt` succeeds: among those that name `key`, or else among all,
/// since two agencies may call one key by different ids.
pub(super) fn try_layers<T>(
    layers: &[Layer<'_>],
    key: &Key,
    mut attempt: impl FnMut(&Layer<'_>) -> Result<T, SecurityError>,
) -> Result<T, SecurityError> {
    let is_named = |layer: &&Layer<'_>| Party::OWNER.names(&layer.headers, key);
    let any_named = layers.iter().any(|layer| is_named(&layer));
    let mut worst = None;
    for layer in layers.iter().filter(|layer| !any_named || is_named(layer)) {
        match layer.check_understood().and_then(|()| attempt(layer)) {
            Err(error @ SecurityError::Unknown(_)) => worst = worst.or(Some(error)),
            Err(error @ SecurityError::Failed(_)) => worst = Some(error),
            outcome => return outcome,
        }
    }
    Err(worst.unwrap_or_else(|| failed("the COSE message has no signer or recipient")))
}

/// A COSE_X509: one certificate, or an array of them.
fn encoded_certificates<'a>(headers: &Headers<'a>, label: i64) -> Result<Vec<&'a [u8]>, SecurityError> {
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
) -> Result<&'c Certificate, SecurityError> {
    for certificate in certificates {
        if has_thumbprint(certificate, x5t)? {
            return Ok(certificate);
        }
    }
    Err(failed("the x5t names a certificate that is neither in the operation nor in the CA's file"))
}

fn has_thumbprint(certificate: &Certificate, x5t: &[u8]) -> Result<bool, SecurityError> {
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
