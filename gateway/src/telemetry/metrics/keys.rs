//! How often and how lately each key was used.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use bpgate_policy::Record;
use bpgate_policy::engine::SecurityRole;

/// By key id.
pub struct KeyUses(HashMap<Arc<str>, Arc<KeyUse>>);

#[derive(Default)]
pub struct KeyUse {
    by_role: [AtomicU64; SecurityRole::ALL.len()],
    /// In DTN time, and 0 before the first use.
    last: AtomicU64,
}

impl KeyUses {
    /// An id that was among the `earlier` ones keeps its counts.
    pub fn new(keys: &KeySet, earlier: Option<&Self>) -> Self {
        let kept = |id| earlier.and_then(|earlier| earlier.0.get(id)).cloned().unwrap_or_default();
        Self(keys.iter().map(|key| (key.shared_id(), kept(key.id()))).collect())
    }

    #[inline]
    pub fn count(&self, record: &Record, now: DtnTime) {
        for operation in &record.operations {
            if let Some(key) = operation.key.as_deref().and_then(|id| self.get(id))
                && let Some(uses) = key.by_role.get(operation.role as usize)
            {
                uses.fetch_add(1, Relaxed);
                key.last.store(now.0, Relaxed);
            }
        }
    }

    pub fn get(&self, id: &str) -> Option<&KeyUse> {
        self.0.get(id).map(Arc::as_ref)
    }
}

impl KeyUse {
    pub fn by_role(&self) -> impl Iterator<Item = (SecurityRole, u64)> {
        SecurityRole::ALL.into_iter().zip(self.by_role.iter().map(|uses| uses.load(Relaxed)))
    }

    pub fn last(&self) -> Option<DtnTime> {
        Some(DtnTime(self.last.load(Relaxed))).filter(|time| time.0 > 0)
    }
}
