//! Changes to lists of keys.

use bpgate_bpsec::{Algorithm, Context, KeySet};

use super::Comparison;
use super::Direction::{self, Looser, Unranked};
use crate::rules::KeyId;

/// The keys of the old file and of the new. Where they are not given, one id is taken to be one key.
#[derive(Clone, Copy)]
pub(in crate::analysis) struct KeySets<'a>(pub [Option<&'a KeySet>; 2]);

impl KeySets<'_> {
    /// Whether the key that the old file calls `old` does exactly what the new file's `new` does.
    pub fn same(self, old: &str, new: &str) -> bool {
        let [Some(old_keys), Some(new_keys)] = self.0 else { return old == new };
        match (old_keys.get(old), new_keys.get(new)) {
            (Some(before), Some(after)) => {
                std::sync::Arc::ptr_eq(before, after) || before.is_equivalent(after)
            }
            (None, None) => old == new,
            _ => false,
        }
    }

    /// The algorithm that each file's entry names, unless its keys serve no other anyway.
    pub(super) fn algorithms(self, [old, new]: [(Option<Algorithm>, &[KeyId]); 2]) -> [Option<Algorithm>; 2] {
        if old.0 == new.0 {
            return [old.0; 2];
        }
        let [old_keys, new_keys] = self.0;
        [(old, old_keys), (new, new_keys)].map(|((named, ids), keys)| {
            named.filter(|_| ids.iter().any(|id| keys.and_then(|keys| keys.get(id)?.algorithm()) != named))
        })
    }
}

impl Comparison<'_> {
    /// A verifier tries every key, so their order does not matter. Gives those that are no longer trusted, which
    /// is a change in the direction `when_removed`.
    pub(super) fn trusted_keys<'k>(
        &mut self,
        what: &str,
        old: &'k [KeyId],
        new: &[KeyId],
        when_removed: Direction,
    ) -> Vec<&'k KeyId> {
        let keys = self.keys;
        for id in new.iter().filter(|id| !old.iter().any(|before| keys.same(before, id))) {
            let change =
                if old.contains(id) { "has other bytes, certificates or limits" } else { "is now trusted" };
            self.note(Looser, format!("the {what} `{}` {change}", id.value));
        }
        let removed =
            old.iter().filter(|id| !new.contains(id) && !new.iter().any(|after| keys.same(id, after)));
        let removed: Vec<_> = removed.collect();
        for id in &removed {
            self.note(when_removed, format!("the {what} `{}` is no longer trusted", id.value));
        }
        // A key that changed under its id is gone too.
        for id in old.iter().filter(|id| new.contains(id) && !new.iter().any(|after| keys.same(id, after))) {
            self.note(Unranked, format!("the former {what} `{}` is no longer trusted", id.value));
        }
        removed
    }

    /// The first valid key is used, so their order matters. COSE also writes the key's id into the bundle.
    pub(super) fn own_keys(&mut self, what: &str, old: &[KeyId], new: &[KeyId], context: Context) {
        let alike = old.len() == new.len() && old.iter().zip(new).all(|(old, new)| self.keys.same(old, new));
        let text = |ids: &[KeyId]| match ids {
            [] => "unset".to_owned(),
            _ => ids.iter().map(|id| format!("`{}`", id.value)).collect::<Vec<_>>().join(" or "),
        };
        if old == new && !alike {
            self.note(Unranked, format!("the {what} {} has other bytes, certificates or limits", text(new)));
        } else if !alike || context == Context::Cose {
            self.setting(what, text(old), text(new), Unranked);
        }
    }
}
