//! Checks the keys that rules name.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use bpgate_bpsec::{Algorithm, Context, Dialect, KeySet, Service, Usage};

use super::{Addition, AuditRole, Certificate, KeyChoice, KeyId, Keyring, RuleSet, Treatment};
use crate::document::{Diagnostic, Diagnostics, did_you_mean};

/// No key may serve two of these: whoever holds one for a block could forge the audit of its removal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Purpose {
    Operation,
    Ledger,
    Report,
}

impl Purpose {
    fn noun(self) -> &'static str {
        match self {
            Self::Operation => "the key of a security operation",
            Self::Ledger => "an audit key",
            Self::Report => "a report key",
        }
    }
}

/// One place where a rule names a key.
#[derive(Clone, Copy)]
pub(crate) struct KeyUse<'a> {
    pub id: &'a KeyId,
    pub purpose: Purpose,
    pub usage: Usage,
}

#[derive(Default)]
struct Uses<'a> {
    all: Vec<KeyUse<'a>>,
    /// Many rules may name one large keyring, whose keys are listed once for each kind of use.
    keyrings: Vec<(*const Keyring, Usage)>,
}

impl<'a> Uses<'a> {
    fn add(&mut self, ids: impl IntoIterator<Item = &'a KeyId>, purpose: Purpose, usage: Usage) {
        self.all.extend(ids.into_iter().map(|id| KeyUse { id, purpose, usage }));
    }

    fn add_entry(&mut self, ids: &'a [KeyId], keyring: Option<&KeyChoice>, usage: Usage) {
        let keyring = keyring.map(|choice| (Arc::as_ptr(&choice.ring), usage));
        if keyring.is_none_or(|keyring| !self.keyrings.contains(&keyring)) {
            self.keyrings.extend(keyring);
            self.add(ids, Purpose::Operation, usage);
        }
    }
}

impl RuleSet {
    pub(crate) fn key_uses(&self) -> Vec<KeyUse<'_>> {
        let mut uses = Uses::default();
        self.all_rules().for_each(|rule| uses_of_treatment(&rule.treatment, &mut uses));
        self.protect_reports.iter().for_each(|addition| uses_of_addition(addition, &mut uses));
        uses.all
    }

    /// Every key that the rules name, with what is first asked of it.
    pub fn keys_named(&self) -> BTreeMap<&str, Usage> {
        self.key_uses().into_iter().rev().map(|named| (named.id.as_str(), named.usage)).collect()
    }
}

fn uses_of_treatment<'a>(rule: &'a Treatment, uses: &mut Uses<'a>) {
    for entry in &rule.require {
        let (service, context, algorithm) = (entry.service, entry.context, entry.algorithm);
        let usage = Usage { service, as_source: false, context, algorithm, dialect: rule.dialect };
        uses.add_entry(entry.all_keys(), entry.keyring.as_ref(), usage);
    }
    rule.add.iter().for_each(|addition| uses_of_addition(addition, uses));
    if let Some(audit) = &rule.audit {
        let as_source = !audit.role.verifies();
        let context = audit.context.or(as_source.then_some(Context::Rfc9173));
        let usage =
            Usage { service: Service::Bib, as_source, context, algorithm: None, dialect: Dialect::Rfc9172 };
        let purpose = if audit.role == AuditRole::Reporter { Purpose::Report } else { Purpose::Ledger };
        uses.add(&audit.keys, purpose, usage);
        uses.add(&audit.report_keys, Purpose::Report, usage);
    }
}

fn uses_of_addition<'a>(addition: &'a Addition, uses: &mut Uses<'a>) {
    let Addition { service, context, algorithm, dialect, .. } = *addition;
    let usage = Usage { service, as_source: true, context: Some(context), algorithm, dialect };
    uses.add_entry(addition.all_keys(), addition.keyring.as_ref(), usage);
    // A static sender key is a private key, as that of a recipient is.
    let usage = Usage { as_source: false, ..usage };
    uses.add(&addition.sender_key, Purpose::Operation, usage);
}

/// Without a key set, only the ids are compared.
pub(super) fn check(rules: &RuleSet, keys: Option<&KeySet>) -> Diagnostics {
    let uses = rules.key_uses();
    let mut errors = Diagnostics::default();
    if let Some(keys) = keys {
        // Each rule repeats the keys that it inherits from the top of the file, so each place is reported once.
        let mut reported = HashSet::new();
        let unfit =
            uses.iter().filter(|named| keys.get(named.id).is_none_or(|key| key.suits(named.usage).is_err()));
        let once = unfit.filter(|named| reported.insert(named.id.span));
        errors.extend(once.map(|named| explain_unfit(rules, keys, named)).take(Diagnostics::LIMIT));
    }
    let additions = rules.all_rules().flat_map(|rule| &rule.treatment.add).chain(&rules.protect_reports);
    let additions = additions.filter(|entry| entry.context == Context::Cose);
    let entries = additions.flat_map(|entry| entry.all_keys().iter().map(move |id| (entry, id)));
    let faults = entries.filter_map(|(entry, id)| cose_fault(entry, id, keys?)).take(Diagnostics::LIMIT);
    errors.extend(
        faults.map(|(id, cause)| rules.source.error(id.span, format!("the key `{}` {cause}", id.value))),
    );
    errors.extend(reuse(rules, &uses, keys));
    errors
}

fn explain_unfit(rules: &RuleSet, keys: &KeySet, named: &KeyUse) -> Diagnostic {
    let KeyUse { id, usage, .. } = *named;
    match keys.get(id).map(|key| key.suits(usage)) {
        Some(Err(why)) => {
            let task = if usage.as_source { "add" } else { "check" };
            rules
                .source
                .error(id.span, format!("the key `{}` cannot {task} this {}: {why}", id.value, usage.service))
        }
        _ => rules
            .source
            .error(id.span, format!("there is no key `{}`", id.value))
            .help(did_you_mean(id, keys.ids())),
    }
}

/// What is wrong with `sender_key` or `certificate`, given the algorithm that one of the entry's keys comes to.
fn cose_fault<'a>(entry: &'a Addition, id: &'a KeyId, keys: &KeySet) -> Option<(&'a KeyId, &'static str)> {
    let is_static = entry.algorithm.or(keys.get(id)?.algorithm()).is_some_and(Algorithm::needs_sender_key);
    let own = match (&entry.sender_key, is_static) {
        (Some(sender), true) => sender,
        (None, false) => id,
        (Some(sender), false) => {
            return Some((sender, "would not be used: only an ECDH-SS `algorithm` has a sender key"));
        }
        (None, true) => return Some((id, "is used with ECDH-SS, which needs a `sender_key` too")),
    };
    let needs_certificate = matches!(entry.certificate, Some(Certificate::X5t | Certificate::X5chain));
    (needs_certificate && !keys.get(own)?.has_certificate())
        .then_some((own, "has no certificate for `certificate` to name"))
}

fn reuse(rules: &RuleSet, uses: &[KeyUse], keys: Option<&KeySet>) -> Vec<Diagnostic> {
    let firsts: HashMap<_, _> =
        uses.iter().rev().map(|named| ((named.purpose, named.id.as_str()), named)).collect();
    let mut firsts: Vec<_> =
        firsts.into_values().map(|named| (named, keys.and_then(|keys| keys.get(named.id)))).collect();
    firsts.sort_by_key(|(named, _)| (named.purpose, named.id.span));
    let clashes = firsts.iter().filter_map(|(named, key)| {
        let mut others = firsts.iter().take_while(|(other, _)| other.purpose < named.purpose);
        let (other, _) = others.find(|(other, other_key)| {
            other.id == named.id || key.zip(*other_key).is_some_and(|(key, other)| key.same_material(other))
        })?;
        let (id, place) = (&named.id.value, rules.source.place(other.id.span));
        let same = if other.id == named.id {
            "is also".to_owned()
        } else {
            format!("has the same bytes as `{}`,", other.id.value)
        };
        let message =
            format!("`{id}` is {} and {same} {} on {place}", named.purpose.noun(), other.purpose.noun());
        let help = "audit keys and report keys must differ from each other and from the keys that they cover";
        Some(rules.source.error(named.id.span, message).help(help.to_owned()))
    });
    clashes.take(Diagnostics::LIMIT).collect()
}
