//! Whether one key can stand in for another.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use super::Parts;
use super::{Certificate, Key, Material};

impl Key {
    /// Equal for keys of the [`same_material`](Self::same_material), so that these are found among many without
    /// comparing each pair. It is keyed anew in each process.
    pub fn material_hash(&self) -> u64 {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        match &self.material {
            Material::Symmetric(secret) => HASHER.hash_one(secret.expose()),
            Material::Asymmetric(pair) => HASHER
                .hash_one(Parts::public_of(pair).ok().and_then(|parts| Some(parts.0.first()?.1.to_vec()))),
            Material::Authority(_) | Material::Unusable(_) => 0,
        }
    }

    /// Whether the two differ at most in their ids, so that each checks and protects exactly what the other does.
    /// Unlike [`same_material`](Self::same_material), it compares every certificate and every limit on use.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        let same_certificates = |ours: &[Certificate], theirs: &[Certificate]| {
            ours.iter().map(|own| &own.der).eq(theirs.iter().map(|other| &other.der))
        };
        let same_material = match (&self.material, &other.material) {
            (Material::Authority(ours), Material::Authority(theirs)) => ours.digest == theirs.digest,
            (Material::Asymmetric(ours), Material::Asymmetric(theirs)) => {
                ours.same_public(theirs)
                    && ours.private.is_some() == theirs.private.is_some()
                    && same_certificates(&ours.chain, &theirs.chain)
            }
            _ => self.same_material(other),
        };
        let limits = |key: &Self| {
            // Every field is named, so that a new one cannot be forgotten here.
            let Self {
                id: _,
                binary_kid: _,
                material: _,
                algorithm,
                content_algorithm,
                operations,
                base_iv,
                audit_id,
                not_before,
                not_after,
            } = key;
            (*algorithm, *content_algorithm, *operations, base_iv.clone(), *audit_id, *not_before, *not_after)
        };
        same_material && limits(self) == limits(other)
    }
}
