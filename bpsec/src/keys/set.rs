use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use super::key::Material;
use super::{Key, cose_key, jwk, pem};

/// A fault in a key file. It never quotes the file, which holds secrets.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{line}:{column}: {message}")]
pub struct KeyFileError {
    /// Counted from 1. A COSE key set has only line 1.
    pub line: usize,
    /// Counted from 1. In a COSE key set, the place of the key's first byte.
    pub column: usize,
    /// What is wrong there.
    pub message: String,
}

/// Keys by their ids.
#[derive(Debug, Clone, Default)]
pub struct KeySet {
    keys: BTreeMap<String, Arc<Key>>,
    warnings: Vec<String>,
}

impl KeySet {
    /// The keys of one JWK set (RFC 7517).
    ///
    /// # Errors
    ///
    /// As for [`add_jwks`](Self::add_jwks).
    pub fn from_jwks(text: &str) -> Result<Self, KeyFileError> {
        let mut set = Self::default();
        set.add_jwks(text).map(|()| set)
    }

    /// Adds the keys of a JWK set (RFC 7517).
    ///
    /// # Errors
    ///
    /// The text is not a JWK set, a key is malformed, or [`insert`](Self::insert) refuses one. Keys before the
    /// fault stay in the set.
    pub fn add_jwks(&mut self, text: &str) -> Result<(), KeyFileError> {
        jwk::read_set(text, self)
    }

    /// Adds the keys of a file of any format: a COSE key set if `name` ends in `.cose`, and otherwise UTF-8 text,
    /// either a JWK set or PEM. A PEM file is one key, whose id is `name` without its folder and extension.
    ///
    /// # Errors
    ///
    /// The file is in none of these formats, a key is malformed or encrypted, or [`insert`](Self::insert)
    /// refuses one.
    pub fn add_file(&mut self, name: &str, bytes: &[u8]) -> Result<(), KeyFileError> {
        let path = Path::new(name);
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cose")) {
            return cose_key::read_set(bytes, self);
        }
        let text = std::str::from_utf8(bytes).map_err(|_| KeyFileError {
            line: 1,
            column: 1,
            message: "this is not JWK or PEM text, and a COSE key set's name must end in .cose".into(),
        })?;
        if text.contains(pem::BEGIN) && !text.trim_start().starts_with('{') {
            return pem::read_file(&path.file_stem().unwrap_or_default().to_string_lossy(), text, self);
        }
        self.add_jwks(text)
    }

    /// Adds one key.
    ///
    /// # Errors
    ///
    /// Its id is taken, or it cannot serve its own algorithm.
    pub fn insert(&mut self, key: Key) -> Result<(), String> {
        if self.keys.contains_key(key.id()) {
            return Err(format!("the key id {:?} is repeated", key.id));
        }
        if let Some(defect) = key.defect() {
            return Err(format!("key {:?}: {defect}", key.id));
        }
        if let Material::Unusable(why) = &key.material {
            self.warn(&key.id, why);
        } else if let Some(weakness) = key.weakness() {
            self.warn(&key.id, &weakness);
        }
        self.keys.insert(key.id().to_owned(), Arc::new(key));
        Ok(())
    }

    pub(crate) fn warn(&mut self, id: &str, warning: &str) {
        self.warnings.push(format!("key {id:?}: {warning}"));
    }

    /// The key with this id.
    pub fn get(&self, id: &str) -> Option<&Arc<Key>> {
        self.keys.get(id)
    }

    /// The ids, sorted.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.keys.keys().map(String::as_str)
    }

    /// The keys, sorted by id.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Key>> {
        self.keys.values()
    }

    /// Short keys, keys that cannot be used, and members that are ignored.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Takes over the state of keys that an `earlier` set had too, so that a reload does not reset
    /// [`Key::encryptions`]. Call it before any key is shared.
    pub fn continue_from(&mut self, earlier: &Self) {
        let earlier: HashMap<_, _> =
            earlier.keys.values().rev().map(|old| (old.material_hash(), old)).collect();
        for key in self.keys.values_mut().filter_map(Arc::get_mut) {
            let same = earlier
                .get(&key.material_hash())
                .filter(|old| old.same_material(key))
                .and_then(|old| old.secret());
            if let Some(secret) = same {
                key.material = Material::Symmetric(Arc::clone(secret));
            }
        }
    }
}
