//! A test's keys: those of its key files, and a throw-away one for every other id that its rules name.

use std::sync::Arc;

use anyhow::{Context as _, Result, anyhow};
use bpgate_bpsec::{Algorithm, Dialect, Key, KeySet, Usage, random_bytes};
use bpgate_policy::RuleSet;
use bpgate_policy::document::{Diagnostics, Located, Source, did_you_mean};

use super::alter::at;
use super::bundle_spec::Protection;

/// In a case, the id of a key that the gateway does not have.
const UNKNOWN: &str = "unknown";
/// Without an algorithm, a key of this length serves every HMAC, A256GCM and A256KW.
const ALL_PURPOSE_LEN: usize = 32;

pub struct TestKeys(pub KeySet);

impl TestKeys {
    pub fn add(&mut self, key: Key) -> Result<()> {
        self.0.insert(key).map_err(|cause| anyhow!(cause))
    }

    pub fn add_missing(&mut self, rules: &RuleSet) -> Result<()> {
        for (id, usage) in rules.keys_named() {
            if self.0.get(id).is_none() {
                self.add(throw_away(id, usage)?)?;
            }
        }
        Ok(())
    }

    /// A misspelt id is an error: taken as a wrong key, it would let a case pass for the wrong cause.
    pub fn named(&self, id: &Located<String>, file: &Source) -> Result<Arc<Key>> {
        self.0.get(id).cloned().ok_or_else(|| {
            let help = did_you_mean(id, self.0.ids()).unwrap_or_else(|| {
                format!("to send with a key that the gateway does not have, write `key: {UNKNOWN}`")
            });
            Diagnostics::from(file.error(id.span, format!("the rules name no key `{}`", **id)).help(help))
                .into()
        })
    }

    pub fn for_sender(&self, entry: &Located<Protection>, file: &Source) -> Result<Arc<Key>> {
        if !entry.key.eq_ignore_ascii_case(UNKNOWN) || self.0.get(&entry.key).is_some() {
            return self.named(&entry.key, file);
        }
        let Protection { service, context, algorithm, dialect, .. } = entry.value;
        let dialect = if dialect == Dialect::Ion41 { dialect } else { Dialect::Rfc9172 };
        let usage = Usage { service, as_source: true, context: Some(context), algorithm, dialect };
        throw_away(UNKNOWN, usage).map(Arc::new).map_err(at(file, entry.span))
    }
}

/// A fresh key that can both add and check the operation.
fn throw_away(id: &str, usage: Usage) -> Result<Key> {
    let generate = |algorithm: &Algorithm| Key::generate(id, *algorithm).ok();
    let all_purpose = Key::symmetric(id, None, random_bytes(ALL_PURPOSE_LEN)?);
    let mut candidates = usage
        .algorithm
        .iter()
        .filter_map(generate)
        .chain([all_purpose])
        .chain(Algorithm::ALL.iter().filter_map(generate));
    candidates
        .find(|key| {
            [true, false].into_iter().all(|as_source| key.suits(Usage { as_source, ..usage }).is_ok())
        })
        .with_context(|| {
            format!("no key can do what is asked of `{id}`: check its service, context and algorithm")
        })
}
