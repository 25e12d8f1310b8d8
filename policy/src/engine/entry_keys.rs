//! The keys of an entry: its own, or those of the row of a keyring that a bundle chooses.

use std::collections::HashMap;
use std::sync::Arc;

use bpgate_bpsec::{Key, KeySet};
use bpgate_bundle::Eid;

use crate::rules::{KeyChoice, KeyId, Keyring};

pub(super) type Keys = Vec<Arc<Key>>;

#[derive(Debug)]
pub(super) enum EntryKeys {
    Listed(Keys),
    Chosen(KeyChoice, Arc<Rows>),
}

/// The keys of each row of a keyring.
#[derive(Debug)]
pub(super) struct Rows {
    keys: Vec<Keys>,
    is_slow: bool,
}

/// Looks up key ids. All entries that name one keyring share its rows.
pub(super) struct Resolver<'a> {
    pub keys: &'a KeySet,
    keyrings: HashMap<*const Keyring, Arc<Rows>>,
}

impl<'a> Resolver<'a> {
    pub fn new(keys: &'a KeySet) -> Self {
        Self { keys, keyrings: HashMap::new() }
    }

    /// The ids have been checked. Were one absent, its entry would fail for want of a key.
    pub fn list(&self, ids: &[KeyId]) -> Keys {
        ids.iter().filter_map(|id| self.keys.get(id).cloned()).collect()
    }

    pub fn entry(&mut self, ids: &[KeyId], keyring: Option<&KeyChoice>) -> EntryKeys {
        let Some(choice) = keyring else { return EntryKeys::Listed(self.list(ids)) };
        let rows = self.keyrings.get(&Arc::as_ptr(&choice.ring)).cloned().unwrap_or_else(|| {
            let keys: Vec<Keys> = choice.ring.rows.iter().map(|row| self.list(&row.keys)).collect();
            Arc::new(Rows { is_slow: keys.iter().flatten().any(|key| key.is_slow()), keys })
        });
        self.keyrings.insert(Arc::as_ptr(&choice.ring), Arc::clone(&rows));
        EntryKeys::Chosen(choice.clone(), rows)
    }
}

impl EntryKeys {
    /// `eids` gives the bundle's source and destination, and the security source. Fails, with the cause, if the
    /// keyring has no row for the one that chooses.
    #[inline]
    pub fn for_eids<'e>(&self, eids: impl FnOnce() -> [&'e Eid; 3]) -> Result<&[Arc<Key>], String> {
        match self {
            Self::Listed(keys) => Ok(keys),
            Self::Chosen(choice, rows) => {
                let eid = choice.by.of(eids());
                let keys = choice.ring.row_of(eid).and_then(|row| rows.keys.get(row));
                keys.map(Vec::as_slice).ok_or_else(|| no_row(choice, eid))
            }
        }
    }

    /// Whether any key that may be chosen does public-key work.
    pub fn is_slow(&self) -> bool {
        match self {
            Self::Listed(keys) => keys.iter().any(|key| key.is_slow()),
            Self::Chosen(_, rows) => rows.is_slow,
        }
    }
}

#[cold]
fn no_row(choice: &KeyChoice, eid: &Eid) -> String {
    format!("the keyring {} has no row for {}, {eid}", choice.ring.name, choice.by.noun())
}
