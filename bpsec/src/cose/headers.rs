//! The headers of one layer of a COSE message (RFC 9052 section 3).

use bpgate_bundle::cbor::{Reader, Writer, major};
use coset::cbor::Value;
use coset::iana::{HeaderAlgorithmParameter as ForAlgorithm, HeaderParameter as Common};
use coset::{Header, Label, ProtectedHeader};

use super::failed;
use crate::labels::Labels;
use crate::{Algorithm, SecurityError};

const ALG: i64 = Common::Alg as i64;
const CRIT: i64 = Common::Crit as i64;
pub(super) const KID: i64 = Common::Kid as i64;
pub(super) const IV: i64 = Common::Iv as i64;
pub(super) const PARTIAL_IV: i64 = Common::PartialIv as i64;
pub(super) const X5BAG: i64 = Common::X5Bag as i64;
pub(super) const X5CHAIN: i64 = Common::X5Chain as i64;
pub(super) const X5T: i64 = Common::X5T as i64;
pub(super) const EPHEMERAL_KEY: i64 = ForAlgorithm::EphemeralKey as i64;
pub(super) const STATIC_KEY: i64 = ForAlgorithm::StaticKey as i64;
pub(super) const STATIC_KEY_ID: i64 = ForAlgorithm::StaticKeyId as i64;
pub(super) const SALT: i64 = ForAlgorithm::Salt as i64;
pub(super) const X5T_SENDER: i64 = ForAlgorithm::X5TSender as i64;
pub(super) const X5CHAIN_SENDER: i64 = ForAlgorithm::X5ChainSender as i64;
const PARTY_INFO: std::ops::RangeInclusive<i64> =
    ForAlgorithm::PartyVOther as i64..=ForAlgorithm::PartyUIdentity as i64;

/// The interoperability profile's headers: those that may be critical.
const UNDERSTOOD: [i64; 16] = [
    ALG,
    CRIT,
    Common::ContentType as i64,
    KID,
    IV,
    PARTIAL_IV,
    Common::KidContext as i64,
    X5BAG,
    X5CHAIN,
    X5T,
    EPHEMERAL_KEY,
    STATIC_KEY,
    STATIC_KEY_ID,
    SALT,
    X5T_SENDER,
    X5CHAIN_SENDER,
];

#[derive(Debug, Clone)]
pub(super) struct Headers<'a> {
    /// As the signature, MAC or cipher takes them.
    pub encoded_protected: &'a [u8],
    protected: Labels<'a>,
    /// Protected and unprotected together.
    pub all: Labels<'a>,
    algorithm_is_protected: bool,
}

impl<'a> Headers<'a> {
    pub fn new(encoded_protected: &'a [u8], mut unprotected: Labels<'a>) -> Result<Self, SecurityError> {
        const EMPTY_MAP: &[u8] = &[0xa0];
        let protected = Labels::serialized(encoded_protected, "the protected headers")?;
        if protected.overlaps(&unprotected) {
            return Err(failed("a header is both protected and unprotected"));
        }
        if unprotected.has(CRIT) {
            return Err(failed("the list of critical headers is not protected"));
        }
        unprotected.extend(&protected);
        Ok(Self {
            encoded_protected: if encoded_protected == EMPTY_MAP { &[] } else { encoded_protected },
            algorithm_is_protected: protected.has(ALG),
            protected,
            all: unprotected,
        })
    }

    /// Takes from the block's additional headers what this layer does not have.
    pub fn inherit(&mut self, additional: &Self) {
        self.algorithm_is_protected |= additional.algorithm_is_protected && !self.all.has(ALG);
        self.all.extend(&additional.all);
    }

    pub fn has_protected(&self) -> bool {
        !self.protected.is_empty()
    }

    /// The first header that is not of the profile, in words. The layer must have inherited nothing.
    pub fn first_unknown(&self) -> Option<String> {
        if self.protected.has_text_label || self.all.has_text_label {
            return Some("a header with a text label".into());
        }
        self.all
            .iter()
            .find(|(label, _)| !UNDERSTOOD.contains(label))
            .map(|(label, _)| format!("the unknown header {label}"))
    }

    /// The labels and encoded values that nothing authenticates. The layer must have inherited nothing.
    pub fn unprotected(&self) -> impl Iterator<Item = (i64, &'a [u8])> {
        self.all.iter().filter(|&(label, _)| !self.protected.has(label))
    }

    /// Fails on a critical header that we do not know, and on what the profile forbids.
    pub fn check_understood(&self) -> Result<(), SecurityError> {
        const FIELD: &str = "the list of critical headers";
        if PARTY_INFO.into_iter().any(|label| self.all.has(label)) {
            return Err(failed("the COSE context forbids PartyU and PartyV headers"));
        }
        let Some(mut reader) = self.protected.get(CRIT).map(Reader::new) else { return Ok(()) };
        let mut labels = reader.array(FIELD)?;
        reader.item(&mut labels)?;
        loop {
            if reader.peek_major() == Some(major::STRING) {
                return Err(SecurityError::Unknown(
                    "a critical header with a text label is not known".into(),
                ));
            }
            let label = reader.int(FIELD)?;
            if !UNDERSTOOD.contains(&label) {
                return Err(SecurityError::Unknown(format!("the critical header {label} is not known")));
            }
            if !self.protected.has(label) {
                return Err(failed(format!("the critical header {label} is not among the protected ones")));
            }
            if !reader.more(&mut labels) {
                return Ok(());
            }
        }
    }

    /// The algorithm that makes a signature, a tag or ciphertext. RFC 9052 section 3.1 has it authenticated.
    pub fn content_algorithm(&self) -> Result<Algorithm, SecurityError> {
        let algorithm = known(self.algorithm_code()?)?;
        if self.algorithm_is_protected {
            Ok(algorithm)
        } else {
            Err(failed("the algorithm is not protected"))
        }
    }

    /// How a recipient carries the content key; none where the shared key is that key.
    pub fn key_algorithm(&self) -> Result<Option<Algorithm>, SecurityError> {
        let code = self.algorithm_code()?;
        (code != coset::iana::Algorithm::Direct as i64).then(|| known(code)).transpose()
    }

    fn algorithm_code(&self) -> Result<i64, SecurityError> {
        let mut value =
            Reader::new(self.all.get(ALG).ok_or_else(|| failed("a COSE layer names no algorithm"))?);
        if value.peek_major() == Some(major::STRING) {
            return Err(SecurityError::Unknown("an algorithm with a text name is not known".into()));
        }
        Ok(value.int("the algorithm")?)
    }
}

fn known(code: i64) -> Result<Algorithm, SecurityError> {
    Algorithm::from_cose(code)
        .ok_or_else(|| SecurityError::Unknown(format!("COSE algorithm {code} is not known")))
}

pub(super) fn header_with((label, value): (i64, Value)) -> Header {
    match value {
        Value::Bytes(key_id) if label == KID => Header { key_id, ..Header::default() },
        _ => Header { rest: vec![(Label::Int(label), value)], ..Header::default() },
    }
}

/// Protected headers that name only `algorithm`, and their encoding.
pub(super) fn protected_with(algorithm: Algorithm) -> (ProtectedHeader, Vec<u8>) {
    let mut encoded = Vec::new();
    encoded.put_map(1);
    encoded.put(ALG);
    encoded.put(algorithm.cose() as i64);
    (ProtectedHeader { original_data: Some(encoded.clone()), ..Default::default() }, encoded)
}
