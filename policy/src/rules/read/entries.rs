//! Reads the entries of `require`, `strip` and `add`.

use std::collections::HashMap;

use bpgate_bpsec::{Algorithm, Context, Dialect, PrimaryForm, Scope, Service};
use bpgate_bundle::block_type::{BCB, BIB, PAYLOAD};

use super::Top;
use super::definitions::Definitions;
use super::matching::BLOCK_NAMES;
use super::settings::action;
use crate::document::{Fields, Located, Node};
use crate::pattern::EidPattern;
use crate::rules::{
    Action, Addition, Certificate, Event, IfPresent, KeyId, Requirement, Role, Strip, Target, Treatment,
    Version,
};

pub(super) fn requirements(node: Node, rule: &Treatment, top: &Top) -> Option<Vec<Requirement>> {
    let mut all = flattened(node, |fields| requirement(fields, rule, top));
    refuse_repeats(
        node,
        all.iter().map(|entry| (entry.service, &entry.target)),
        "to give each source its own keys, use a keyring: `key: {by_source: RING}`",
    );
    all.sort_by_key(|entry| entry.service != Service::Bcb);
    Some(all)
}

pub(super) fn strips(node: Node) -> Option<Vec<Strip>> {
    Some(flattened(node, strip))
}

pub(super) fn additions(node: Node, defined: &Definitions) -> Option<Vec<Addition>> {
    let mut all = flattened(node, |fields| addition(fields, defined));
    refuse_repeats(node, all.iter().map(|entry| (entry.service, &entry.target)), "keep one of the two");
    all.sort_by_key(|entry| entry.service != Service::Bib);
    Some(all)
}

/// Keeps the good entries beside a bad one, so that their keys are checked in the same run.
fn flattened<T>(node: Node, mut read: impl FnMut(&mut Fields) -> Option<Vec<T>>) -> Vec<T> {
    let mut all = Vec::new();
    node.list(|entry| entry.map(&mut read).map(|each| all.extend(each)));
    all
}

fn refuse_repeats<'a>(
    node: Node,
    operations: impl Iterator<Item = (Service, &'a Located<Target>)>,
    advice: &str,
) {
    let mut seen = HashMap::new();
    for (service, target) in operations {
        if let Some(first) = seen.insert((service, target.value), target.span) {
            let (name, line) = (target.value, node.line_of(first));
            let cause = format!(
                "a {service} on {name} is already named on line {line}, and a block has only one (RFC 9172 section 3.2)"
            );
            node.error_at::<()>(target.span, format!("{cause}; {advice}"));
        }
    }
}

fn requirement(fields: &mut Fields, rule: &Treatment, top: &Top) -> Option<Vec<Requirement>> {
    let operation = operation(fields);
    let about =
        "`verifier` checks the operation, `acceptor` checks and removes it, `present` only looks for it.";
    let role = fields.required("role", about, |n| n.word(&Role::ALL.map(|role| (role.name(), role))));
    let keys =
        fields.optional("key", "The ids of the keys to try, or a keyring.", |n| top.defined.entry_keys(n));
    let about =
        "EID patterns for the node that added the operation. `source` is the node of the bundle's source.";
    let security_source = fields.optional("security_source", about, |n| security_sources(n, &top.defined));
    let context = fields.optional("context", "The only security context that is taken.", context);
    let algorithm = fields.optional("algorithm", "The only algorithm that is taken.", algorithm);
    let about = "What the operation must cover at least. In version 2, a verifier or acceptor has `primary` by default.";
    let scope = fields.optional("scope", about, scope);
    let own = Event::ALL.map(|event| (event, action(fields, event)));
    fields
        .forbid("on_unexpected", "what an entry names is never unexpected; set `on_unexpected` on the rule");
    match role {
        Some(Role::Present) => ["key", "algorithm"].into_iter().for_each(|key| {
            fields.forbid(key, format!("`role: present` checks no cryptography, so `{key}` would prove nothing; use `role: verifier`"));
        }),
        Some(role) if !fields.has("key") => return fields.error("role", format!("`role: {}` needs a `key`", role.name())),
        _ => {}
    }
    let ((service, targets), role) = (operation?, role?);
    let scope = scope.unwrap_or(match (top.version, role) {
        (Version::One, _) | (Version::Two, Role::Present) => Scope::NONE,
        (Version::Two, Role::Verifier | Role::Acceptor) => Scope::PRIMARY,
    });
    let each = targets.into_iter().map(|target| {
        let events = rule.events.for_operation(service, *target).map(|event, inherited| {
            let Some(action) = own.iter().find_map(|&(own, action)| action.filter(|_| own == event)) else {
                return inherited;
            };
            if let Some(obstacle) = action.obstacle(event, service, *target) {
                let setting = format!("`{}: {}`", event.key(), action.name());
                fields.error::<()>(
                    event.key(),
                    format!("{setting} cannot apply to a {service} on {}: {obstacle}", *target),
                );
            }
            action
        });
        let ((keys, keyring), (security_source, takes_source_node)) =
            (keys.clone().unwrap_or_default(), security_source.clone().unwrap_or_default());
        Requirement {
            service,
            target,
            role,
            keys,
            keyring,
            security_source,
            takes_source_node,
            context,
            algorithm,
            scope,
            events,
        }
    });
    Some(each.collect())
}

/// The patterns, and whether `source` is among them.
fn security_sources(node: Node, defined: &Definitions) -> Option<(Option<EidPattern>, bool)> {
    let items = node.list(|n| match n.text()? {
        word if word.eq_ignore_ascii_case("source") => Some(None),
        text => defined.pattern(n, text, n.span()).map(Some),
    })?;
    let takes_source_node = items.contains(&None);
    Some((Some(items.into_iter().flatten().collect()), takes_source_node))
}

fn strip(fields: &mut Fields) -> Option<Vec<Strip>> {
    let bibs = fields.optional("bib", "The targets whose BIB operation is removed, unchecked.", |n| {
        n.list(|n| protectable(n, Service::Bib).map(Strip::Bib))
    });
    let blocks = fields.optional(
        "block",
        "The types of the blocks that are removed, with every operation on them.",
        |n| {
            n.list(|n| match target(n)? {
                Target::Primary | Target::Block(PAYLOAD) => {
                    n.error("a bundle cannot go on without its primary block or payload")
                }
                Target::Block(BCB) => n.error(BCB_STAYS),
                Target::Block(block_type) => Some(Strip::Block(block_type)),
            })
        },
    );
    if fields.refuse("bcb", BCB_STAYS) {
        return None;
    }
    if fields.has("bib") == fields.has("block") {
        return fields.error("block", "a `strip` entry has either `bib` or `block`");
    }
    bibs.or(blocks)
}

const BCB_STAYS: &str =
    "a BCB is never removed from ciphertext that stays; accept it under `require`, or strip its target";

fn addition(fields: &mut Fields, defined: &Definitions) -> Option<Vec<Addition>> {
    let operation = operation(fields);
    let about = "The ids of keys, or a keyring. The first key that is valid at the time is used.";
    let keys = fields.required("key", about, |n| defined.entry_keys(n));
    let context = fields.optional("context", "The security context. The default is `rfc9173`.", context);
    let algorithm = fields.optional("algorithm", "The algorithm, where the key does not fix it.", algorithm);
    let scope = fields.optional(
        "scope",
        "What the operation covers besides its target. The default is all three.",
        scope,
    );
    let about = "What happens to an operation that is already there. Without this key, it is a conflict.";
    let if_present = fields.optional("if_present", about, |n| {
        n.word(&[("keep", IfPresent::Keep), ("replace", IfPresent::Replace)])
    });
    let written = [Dialect::Rfc9172, Dialect::Ion41].map(|dialect| (dialect.name(), dialect));
    let dialect =
        fields.optional("dialect", "`ion-4.1` writes a BIB as ION 4.1 reads it.", |n| n.word(&written));
    let about = "How an `rfc9173` BIB covers the primary block as its target. `bare` follows erratum 9192.";
    let forms: Vec<_> = PrimaryForm::ALL.iter().map(|&form| (form.name(), form)).collect();
    let primary_form = fields.optional("primary_form", about, |n| n.word(&forms)).unwrap_or_default();
    let sender_key =
        fields.optional("sender_key", "This gateway's own key, for ECDH-SS.", |n| n.located(Node::string));
    let about = "How a COSE operation names its key's certificate.";
    let certificate =
        fields.optional("certificate", about, |n| n.word(&Certificate::ALL.map(|form| (form.name(), form))));
    for event in Event::ALL {
        if action(fields, event).is_some_and(|action| action != Action::Reject) {
            fields.error::<()>(event.key(), "an `add` that cannot be done always rejects; see `if_present`");
        }
    }
    let (service, targets) = operation?;
    let context = context.or((!fields.has("context")).then(Context::default))?;
    if dialect == Some(Dialect::Ion41) && (service, context) != (Service::Bib, Context::Rfc9173) {
        return fields.error("dialect", "`dialect: ion-4.1` applies only to a BIB of the `rfc9173` context");
    }
    if context != Context::Rfc9173 || targets.iter().all(|target| **target != Target::Primary) {
        fields.forbid(
            "primary_form",
            "`primary_form` applies only to a BIB of the `rfc9173` context on `primary`",
        );
    } else if dialect == Some(Dialect::Ion41) {
        fields.forbid(
            "primary_form",
            "`dialect: ion-4.1` has a form of its own, so `primary_form` has no effect",
        );
    }
    if (service, context) != (Service::Bcb, Context::Cose) {
        fields.forbid("sender_key", "`sender_key` applies only to a BCB with `context: cose`");
    }
    if context != Context::Cose {
        fields.forbid("certificate", "`certificate` applies only with `context: cose`");
    }
    let (keys, scope, dialect) = (keys?, scope.unwrap_or(Scope::ALL), dialect.unwrap_or_default());
    let each = targets.into_iter().map(|target| {
        let ((keys, keyring), sender_key) = (keys.clone(), sender_key.clone());
        Addition {
            service,
            target,
            keys,
            keyring,
            context,
            algorithm,
            scope,
            if_present,
            dialect,
            primary_form,
            sender_key,
            certificate,
        }
    });
    Some(each.collect())
}

fn operation(fields: &mut Fields) -> Option<(Service, Vec<Located<Target>>)> {
    let targets =
        |service| move |n: Node| Some((service, n.list(|n| n.located(|n| protectable(n, service)))?));
    let bib = fields.optional("bib", "The targets of an integrity operation.", targets(Service::Bib));
    let bcb = fields.optional("bcb", "The targets of a confidentiality operation.", targets(Service::Bcb));
    if fields.has("bib") == fields.has("bcb") {
        return fields.error("bcb", "an entry has either `bib` or `bcb`");
    }
    bib.or(bcb)
}

fn target(node: Node) -> Option<Target> {
    let named = BLOCK_NAMES.map(|(name, block_type)| (name, Target::Block(block_type)));
    node.word_or_number(
        &[[("primary", Target::Primary)].as_slice(), &named].concat(),
        1..=u64::MAX,
        Target::Block,
    )
}

fn protectable(node: Node, service: Service) -> Option<Target> {
    match (service, target(node)?) {
        (Service::Bib, Target::Block(BIB | BCB)) => node.error("a BIB cannot target a security block (RFC 9172 section 3.7)"),
        (Service::Bcb, Target::Primary) => node.error("a BCB cannot target the primary block (RFC 9172 section 3.8)"),
        (Service::Bcb, Target::Block(BCB)) => node.error("a BCB cannot target another BCB (RFC 9172 section 3.8)"),
        (Service::Bcb, Target::Block(BIB)) => {
            node.error("a BIB is encrypted and decrypted with its target (RFC 9172 section 3.9); name that target instead")
        }
        (_, target) => Some(target),
    }
}

pub(super) fn key_ids(node: Node) -> Option<Vec<KeyId>> {
    node.list(|n| n.located(Node::string))
}

pub(super) fn context(node: Node) -> Option<Context> {
    node.word(&Context::ALL.map(|context| (context.name(), context)))
}

fn algorithm(node: Node) -> Option<Algorithm> {
    /// RFC 9864's second names.
    const SYNONYMS: [&str; 5] = ["ESP256", "ESP384", "ESP512", "Ed25519", "Ed448"];
    let names = Algorithm::ALL.iter().map(|algorithm| algorithm.name()).chain(SYNONYMS);
    node.word(&names.map(|name| (name, name)).collect::<Vec<_>>()).and_then(|name| node.check(name.parse()))
}

fn scope(node: Node) -> Option<Scope> {
    let words = [Scope::NAMED.as_slice(), &[("none", Scope::NONE)]].concat();
    Some(node.list_or_empty(|n| n.word(&words))?.into_iter().fold(Scope::NONE, |all, part| all | part))
}
