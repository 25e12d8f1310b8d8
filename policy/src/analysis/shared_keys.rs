//! Finds where the key of one source can speak for another.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bpgate_bpsec::{Algorithm, KeySet, Service};

use crate::document::{Diagnostic, Diagnostics, Sources};
use crate::matching::{EidField, Match};
use crate::pattern::EidPattern;
use crate::rules::{ChosenBy, KeyId, Requirement, Rule, RuleSet};

/// So many keys are an old and a new one.
const ONE_ROTATION: usize = 2;

pub(super) fn in_entries(
    sources: &Sources,
    rule: &Rule,
    matching: &Match,
    keys: Option<&KeySet>,
) -> Vec<Diagnostic> {
    let any = EidPattern::any();
    let source = matching.pattern(EidField::Source).filter(|pattern| **pattern != any);
    let warn = |entry: &Requirement| {
        let named = entry.security_source.as_ref().filter(|pattern| **pattern != any);
        let only_source = entry.takes_source_node && named == Some(&EidPattern::default());
        let signers = if only_source { source } else { named };
        if signers.is_some_and(EidPattern::is_within_one_node) {
            return None;
        }
        let (span, help) = match &entry.keyring {
            Some(choice)
                if choice.by == ChosenBy::SecuritySource && !only_source && choice.ring.rows.len() > 1 =>
            {
                (choice.span(), "add `security_source: source`, or choose the key with `by_source`")
            }
            Some(choice) => {
                let is_shared = |pattern: &EidPattern, ids: &[KeyId]| {
                    !pattern.is_within_one_node() && signers_of(entry, ids, keys) > ONE_ROTATION
                };
                let mut rows = choice.ring.rows.iter().filter(|_| choice.by != ChosenBy::Destination);
                let row = rows.find(|row| is_shared(&row.pattern, &row.keys))?;
                (row.keys.first()?.span, "give each source a row of its own")
            }
            None => {
                let are_several =
                    named.is_some() || source.is_some_and(|source| !source.is_within_one_node());
                let most = if only_source && source.is_some() {
                    // Each source is to sign for itself, so even one key is one too many.
                    0
                } else if are_several {
                    1
                } else if source.is_none() {
                    ONE_ROTATION
                } else {
                    return None;
                };
                let first = entry.keys.first().filter(|_| signers_of(entry, &entry.keys, keys) > most)?;
                (first.span, "give each source its keys in a keyring, and write `key: {by_source: RING}`")
            }
        };
        let message = format!("{} lets the key of one source speak for another", rule.title());
        Some(sources.warning(span, message).help(format!("{help}; if it is meant, say `trust_source: true`")))
    };
    rule.treatment.require.iter().filter(|_| !rule.trust_source).filter_map(warn).collect()
}

/// How many keys can each make an operation that passes, under any name.
fn signers_of(entry: &Requirement, ids: &[KeyId], keys: Option<&KeySet>) -> usize {
    let Some(keys) = keys else {
        return ids.len().saturating_sub(entry.algorithm.is_some_and(Algorithm::needs_sender_key).into());
    };
    let listed = || ids.iter().filter_map(|id| keys.get(id));
    // Beside a sender's key for ECDH-SS, the others are our own. A certificate ties its key to one node.
    let only_senders = entry.service == Service::Bcb && listed().any(|key| key.names_a_sender());
    listed().filter(|key| !key.has_certificate() && (!only_senders || key.names_a_sender())).count()
}

/// A key in two rows of a keyring that tells signers apart.
pub(super) fn in_keyrings(rules: &RuleSet, keys: Option<&KeySet>) -> Vec<Diagnostic> {
    let entries =
        rules.rules().iter().filter(|rule| !rule.trust_source).flat_map(|rule| &rule.treatment.require);
    let choices = entries.filter_map(|entry| Some((entry.service, entry.keyring.as_ref()?)));
    let (mut seen, mut warnings) = (HashSet::new(), Vec::new());
    for (service, choice) in choices.filter(|(_, choice)| choice.by != ChosenBy::Destination) {
        if !seen.insert((service, Arc::as_ptr(&choice.ring))) {
            continue;
        }
        let mut firsts = HashMap::<&str, (usize, &KeyId)>::new();
        // Under a BCB, each row may hold our own key for ECDH-SS beside the sender's.
        let may_be_ours = |row: &[KeyId], id: &KeyId| {
            let is_senders = |id: &KeyId| keys.and_then(|keys| keys.get(id)).map(|key| key.names_a_sender());
            service == Service::Bcb
                && is_senders(id) != Some(true)
                && row.iter().any(|other| other.value != id.value && is_senders(other) != Some(false))
        };
        let rows = choice.ring.rows.iter().enumerate();
        let listed = rows.flat_map(|(at, row)| row.keys.iter().map(move |id| (at, row, id)));
        for (at, _, id) in listed.filter(|(_, row, id)| !may_be_ours(&row.keys, id)) {
            let &mut (row, first) = firsts.entry(id).or_insert((at, id));
            if row != at && warnings.len() < Diagnostics::LIMIT {
                let place = rules.source().place(first.span);
                let message = format!(
                    "the key `{}` is also in the row on {place}, so one source can speak for the other",
                    id.value
                );
                let help = "if both are one holder, join their patterns with `|` in one row";
                warnings.push(rules.source().warning(id.span, message).help(help.to_owned()));
            }
        }
    }
    warnings
}
