//! Whether one key can stand in for another.

use super::{Certificate, Key, Material};

impl Key {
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
