use std::fmt;
use std::sync::Arc;

use bpgate_bundle::DtnTime;
use zeroize::Zeroizing;

use super::{Authority, KeyPair, Kind};
use crate::algorithm::Family;
use crate::crypto::{IV_LEN, Secret, same_bytes};
use crate::{Algorithm, SecurityError};

/// A shorter key can be found by brute force.
const MIN_SAFE_LEN: usize = 16;

pub(crate) enum Material {
    Symmetric(Arc<Secret>),
    Asymmetric(KeyPair),
    Authority(Authority),
    /// A key that we cannot use, and why. It is an error only where a rule names it (RFC 7517 section 5).
    Unusable(String),
}

/// A key and the limits on its use. Its material is never shown, and is wiped when it is dropped.
pub struct Key {
    pub(crate) id: Arc<str>,
    /// The kid on the wire, where it is not text and `id` is its hexadecimal form.
    pub(crate) binary_kid: Option<Vec<u8>>,
    pub(crate) material: Material,
    /// The one algorithm that the key itself may serve.
    pub(crate) algorithm: Option<Algorithm>,
    /// The one algorithm that a content key carried by this key may serve.
    pub(crate) content_algorithm: Option<Algorithm>,
    pub(crate) operations: Option<Operations>,
    /// What a COSE message's partial IV is combined with.
    pub(crate) base_iv: Option<Vec<u8>>,
    pub(crate) audit_id: Option<u64>,
    pub(crate) not_before: Option<DtnTime>,
    pub(crate) not_after: Option<DtnTime>,
}

/// A set of `key_ops` values (RFC 7517 section 4.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Operations(u8);

impl Operations {
    const NAMES: [&str; 8] =
        ["sign", "verify", "encrypt", "decrypt", "wrapKey", "unwrapKey", "deriveKey", "deriveBits"];

    /// Unknown names allow nothing.
    pub fn from_names<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let places = names.into_iter().filter_map(|name| Self::NAMES.iter().position(|known| *known == name));
        Self(places.fold(0, |set, place| set | 1 << place))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        Self::NAMES.into_iter().filter(move |name| self.allows(name))
    }

    pub fn allows(self, name: &str) -> bool {
        self.0 & Self::from_names([name]).0 != 0
    }
}

impl Key {
    pub(crate) fn new(id: String, material: Material) -> Self {
        Self {
            id: id.into(),
            binary_kid: None,
            material,
            algorithm: None,
            content_algorithm: None,
            operations: None,
            base_iv: None,
            audit_id: None,
            not_before: None,
            not_after: None,
        }
    }

    /// A symmetric key from its bytes. Without an algorithm it serves any that its length fits.
    pub fn symmetric(id: &str, algorithm: Option<Algorithm>, bytes: Zeroizing<Vec<u8>>) -> Self {
        Self { algorithm, ..Self::new(id.to_owned(), Material::Symmetric(Arc::new(Secret::new(bytes)))) }
    }

    /// A fresh key for one algorithm. ECDH gets P-384, EdDSA gets Ed25519, and RSA has 3072 bits.
    ///
    /// # Errors
    ///
    /// OpenSSL fails, or is too old for the algorithm.
    pub fn generate(id: &str, algorithm: Algorithm) -> Result<Self, SecurityError> {
        let material = match Kind::usual_for(algorithm) {
            Some(kind) => Material::Asymmetric(KeyPair::generate(kind)?),
            None => {
                let unknown =
                    || SecurityError::Fault(format!("the size of a key for {algorithm} is not known"));
                Material::Symmetric(Arc::new(Secret::random(algorithm.key_len().ok_or_else(unknown)?)?))
            }
        };
        Ok(Self { algorithm: Some(algorithm), ..Self::new(id.to_owned(), material) })
    }

    /// A throw-away key with this one's ids, type and algorithms. It has a private half and no limits of time
    /// or `key_ops`, so it can play both ends of a test. A CA's stand-in is a plain signing key.
    ///
    /// # Errors
    ///
    /// This key is unusable, or OpenSSL fails.
    pub fn generate_like(&self) -> Result<Self, SecurityError> {
        let material = match &self.material {
            Material::Symmetric(secret) => Material::Symmetric(Arc::new(Secret::random(secret.len())?)),
            Material::Asymmetric(pair) => {
                Material::Asymmetric(KeyPair { chain: pair.chain.clone(), ..KeyPair::generate(pair.kind)? })
            }
            Material::Authority(_) => Material::Asymmetric(KeyPair::generate(Kind::P384)?),
            Material::Unusable(why) => return Err(SecurityError::Fault(format!("key {:?}: {why}", self.id))),
        };
        Ok(Self {
            binary_kid: self.binary_kid.clone(),
            algorithm: self.algorithm,
            content_algorithm: self.content_algorithm,
            audit_id: self.audit_id,
            ..Self::new(self.id.to_string(), material)
        })
    }

    /// The `kid` by which rules name it.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The id, for a record that outlives the key. It allocates nothing.
    #[inline]
    pub fn shared_id(&self) -> Arc<str> {
        Arc::clone(&self.id)
    }

    /// The one algorithm that it may serve, if it is bound to one.
    pub fn algorithm(&self) -> Option<Algorithm> {
        self.algorithm
    }

    /// The `key_id` by which SBAM names it.
    pub fn audit_id(&self) -> Option<u64> {
        self.audit_id
    }

    /// The start of its validity, if it has one.
    pub fn not_before(&self) -> Option<DtnTime> {
        self.not_before
    }

    /// The end of its validity, if it has one.
    pub fn not_after(&self) -> Option<DtnTime> {
        self.not_after
    }

    /// Whether `now` is within its validity, both ends included.
    pub fn is_valid_at(&self, now: DtnTime) -> bool {
        self.not_before.is_none_or(|start| start <= now) && self.not_after.is_none_or(|end| now <= end)
    }

    /// How often this process has encrypted directly with this key since it was loaded. With random IVs,
    /// AES-GCM allows 2^32 (NIST SP 800-38D section 8.3).
    pub fn encryptions(&self) -> u64 {
        self.secret().map_or(0, |secret| secret.encryptions())
    }

    /// Whether using it takes public-key work, which is too slow for a thread that serves sessions.
    pub fn is_slow(&self) -> bool {
        matches!(self.material, Material::Asymmetric(_) | Material::Authority(_))
    }

    /// Whether it has a certificate of its own, for x5t and x5chain.
    pub fn has_certificate(&self) -> bool {
        self.pair().is_some_and(|pair| !pair.chain.is_empty())
    }

    /// Whether a BCB's verifier can have this key only to recognise the sender of ECDH-SS: it is a public key or a CA.
    pub fn names_a_sender(&self) -> bool {
        match &self.material {
            Material::Asymmetric(pair) => pair.private.is_none() && pair.kind.fits(Algorithm::EcdhSsHkdf512),
            material => matches!(material, Material::Authority(_)),
        }
    }

    /// Its kind and size, such as "symmetric, 32 bytes" or "P-384 private".
    pub fn description(&self) -> String {
        match &self.material {
            Material::Symmetric(secret) => format!("symmetric, {} bytes", secret.len()),
            Material::Asymmetric(pair) => pair.description(),
            Material::Authority(_) => "certificate authority".into(),
            Material::Unusable(_) => "unusable".into(),
        }
    }

    /// Whether both are one secret, halves of one pair, or CA files that share a CA.
    pub fn same_material(&self, other: &Self) -> bool {
        match (&self.material, &other.material) {
            (Material::Symmetric(ours), Material::Symmetric(theirs)) => {
                same_bytes(ours.expose(), theirs.expose())
            }
            (Material::Asymmetric(ours), Material::Asymmetric(theirs)) => ours.same_public(theirs),
            (Material::Authority(ours), Material::Authority(theirs)) => {
                ours.anchors().any(|anchor| theirs.anchors().any(|other| other.der == anchor.der))
            }
            _ => false,
        }
    }

    pub(crate) fn kid(&self) -> &[u8] {
        self.binary_kid.as_deref().unwrap_or(self.id.as_bytes())
    }

    pub(crate) fn secret(&self) -> Option<&Arc<Secret>> {
        if let Material::Symmetric(secret) = &self.material { Some(secret) } else { None }
    }

    pub(crate) fn pair(&self) -> Option<&KeyPair> {
        if let Material::Asymmetric(pair) = &self.material { Some(pair) } else { None }
    }

    pub(crate) fn authority(&self) -> Option<&Authority> {
        if let Material::Authority(authority) = &self.material { Some(authority) } else { None }
    }

    /// Whether the material is of the type and size that `algorithm` takes.
    pub(crate) fn check_fit(&self, algorithm: Algorithm) -> Result<(), String> {
        let exact = matches!(algorithm.family(), Family::Gcm | Family::KeyWrap);
        match (&self.material, algorithm.key_len()) {
            (Material::Symmetric(secret), Some(needed)) if exact && secret.len() != needed => {
                Err(format!("it has {} bytes, and {algorithm} needs {needed}", secret.len()))
            }
            (Material::Symmetric(_), Some(_)) => Ok(()),
            (Material::Asymmetric(pair), _) if pair.kind.fits(algorithm) => Ok(()),
            _ => Err(format!("it is not a key for {algorithm} ({})", self.description())),
        }
    }

    /// Why this key cannot serve its own algorithm.
    pub(crate) fn defect(&self) -> Option<String> {
        match &self.material {
            Material::Unusable(_) => None,
            Material::Symmetric(secret) if secret.len() == 0 => Some("it is empty".into()),
            _ if self.base_iv.as_ref().is_some_and(|iv| iv.len() > IV_LEN) => {
                Some(format!("its base IV has more than {IV_LEN} bytes"))
            }
            _ => self.check_fit(self.algorithm?).err(),
        }
    }

    pub(crate) fn weakness(&self) -> Option<String> {
        let len = self.secret()?.len();
        let advised = self.algorithm.and_then(Algorithm::key_len).unwrap_or(MIN_SAFE_LEN);
        (len < advised).then(|| format!("it is short: {len} bytes, where {advised} are advised"))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key")
            .field("id", &self.id)
            .field("algorithm", &self.algorithm)
            .finish_non_exhaustive()
    }
}
