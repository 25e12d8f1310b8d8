use std::fmt;
use std::sync::Arc;

use bpgate_bundle::DtnTime;
use zeroize::Zeroizing;

use crate::crypto::{Secret, same_bytes};
use crate::{Algorithm, SecurityError, Service};

/// Below this, any key can be searched for.
const MIN_SAFE_LEN: usize = 16;

pub(crate) enum Material {
    Symmetric(Arc<Secret>),
    /// A key that we cannot use, and why. It is an error only where a rule names it (RFC 7517 section 5).
    Unusable(String),
}

/// A key and the limits on its use. Its material is never shown, and is wiped when it is dropped.
pub struct Key {
    pub(crate) id: String,
    pub(crate) material: Material,
    /// The one algorithm that the key itself may serve.
    pub(crate) algorithm: Option<Algorithm>,
    /// The one algorithm that a content key carried by this key may serve.
    pub(crate) content_algorithm: Option<Algorithm>,
    pub(crate) operations: Option<Operations>,
    pub(crate) audit_id: Option<u64>,
    pub(crate) not_before: Option<DtnTime>,
    pub(crate) not_after: Option<DtnTime>,
}

/// A set of `key_ops` values (RFC 7517 section 4.3).
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Operations(u8);

impl Operations {
    const NAMES: [&str; 8] =
        ["sign", "verify", "encrypt", "decrypt", "wrapKey", "unwrapKey", "deriveKey", "deriveBits"];

    /// Unknown names allow nothing.
    pub fn from_names<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let places = names.into_iter().filter_map(|name| Self::NAMES.iter().position(|known| *known == name));
        Self(places.fold(0, |set, place| set | 1 << place))
    }

    pub fn allows(self, name: &str) -> bool {
        self.0 & Self::from_names([name]).0 != 0
    }
}

impl Key {
    pub(crate) fn new(id: String, material: Material) -> Self {
        Self {
            id,
            material,
            algorithm: None,
            content_algorithm: None,
            operations: None,
            audit_id: None,
            not_before: None,
            not_after: None,
        }
    }

    /// A symmetric key from its bytes. Without an algorithm it serves any that its length fits.
    pub fn symmetric(id: &str, algorithm: Option<Algorithm>, bytes: Zeroizing<Vec<u8>>) -> Self {
        Self { algorithm, ..Self::new(id.to_owned(), Material::Symmetric(Arc::new(Secret::new(bytes)))) }
    }

    /// A fresh key for one algorithm.
    pub fn generate(id: &str, algorithm: Algorithm) -> Result<Self, SecurityError> {
        let len = algorithm
            .key_len()
            .ok_or_else(|| SecurityError::Fault(format!("{algorithm} is not symmetric")))?;
        Ok(Self::symmetric(id, Some(algorithm), crate::random_bytes(len)?))
    }

    /// The `kid` by which rules name it.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn algorithm(&self) -> Option<Algorithm> {
        self.algorithm
    }

    /// The `key_id` by which SBAM names it.
    pub fn audit_id(&self) -> Option<u64> {
        self.audit_id
    }

    pub fn not_before(&self) -> Option<DtnTime> {
        self.not_before
    }

    pub fn not_after(&self) -> Option<DtnTime> {
        self.not_after
    }

    pub fn is_valid_at(&self, now: DtnTime) -> bool {
        self.not_before.is_none_or(|start| start <= now) && self.not_after.is_none_or(|end| now <= end)
    }

    /// How often this process has encrypted directly with this key since it was loaded. With random IVs,
    /// AES-GCM allows 2^32 (NIST SP 800-38D section 8.3).
    pub fn encryptions(&self) -> u64 {
        self.secret().map_or(0, |secret| secret.encryptions())
    }

    pub fn same_material(&self, other: &Self) -> bool {
        self.secret()
            .zip(other.secret())
            .is_some_and(|(ours, theirs)| same_bytes(ours.expose(), theirs.expose()))
    }

    pub(crate) fn secret(&self) -> Option<&Arc<Secret>> {
        match &self.material {
            Material::Symmetric(secret) => Some(secret),
            Material::Unusable(_) => None,
        }
    }

    /// Why this key cannot serve its own algorithm.
    pub(crate) fn defect(&self) -> Option<String> {
        let len = self.secret()?.len();
        let algorithm = self.algorithm.filter(|algorithm| algorithm.service() != Some(Service::Bib));
        match algorithm.and_then(Algorithm::key_len).zip(algorithm) {
            _ if len == 0 => Some("it is empty".into()),
            Some((needed, algorithm)) if needed != len => {
                Some(format!("it has {len} bytes, and {algorithm} needs {needed}"))
            }
            _ => None,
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
