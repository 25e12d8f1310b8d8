//! The managed parameters of CCSDS 734.5 table D-1. Keys are described, and never shown.

use std::collections::BTreeSet;

use bpgate_bpsec::{Algorithm, Context, Key, Service};
use bpgate_policy::Rule;
use bpgate_policy::rules::{AuditRole, KeyId, Requirement, Role};
use serde_json::{Value, json};

use crate::filter::Generation;

pub(super) fn of(generation: &Generation) -> Value {
    let set = generation.policy.rules();
    let contexts = Context::ALL.map(|context| {
        json!({"name": context.name(), "bib": context.id(Service::Bib), "bcb": context.id(Service::Bcb)})
    });
    let expected = set
        .all_rules()
        .flat_map(|rule| rule.treatment.require.iter().map(move |entry| expected(rule, entry)));
    json!({
        "node_id": generation.policy.node_id(),
        "revision": set.revision(),
        "security_roles": {
            "supported": ["source", "verifier", "acceptor"],
            "in_use": BTreeSet::from_iter(set.all_rules().flat_map(roles)),
        },
        "cipher_suites": {
            "contexts": contexts,
            "algorithms": Value::from_iter(Algorithm::ALL.iter().map(|algorithm| algorithm.name())),
        },
        "expected_security_blocks": Value::from_iter(expected),
        "keys": Value::from_iter(generation.keys.iter().map(|key| described(key))),
    })
}

fn roles(rule: &Rule) -> impl Iterator<Item = &'static str> {
    let checks = rule.treatment.require.iter().filter(|entry| entry.role != Role::Present);
    let audit = rule.treatment.audit.iter().map(|audit| match audit.role {
        AuditRole::Source | AuditRole::Reporter => "source",
        role => role.name(),
    });
    checks.map(|entry| entry.role.name()).chain(rule.treatment.add.iter().map(|_| "source")).chain(audit)
}

fn expected(rule: &Rule, entry: &Requirement) -> Value {
    json!({
        "rule": rule.name,
        "service": entry.service,
        "target": entry.target.to_string(),
        "role": entry.role.name(),
        "security_source": entry.security_source.as_ref().map(ToString::to_string),
        "context": entry.context.map(Context::name),
        "keys": Value::from_iter(entry.all_keys().iter().map(|id: &KeyId| id.as_str())),
    })
}

fn described(key: &Key) -> Value {
    json!({
        "kid": key.id(),
        "kind": key.description(),
        "alg": key.algorithm().map(Algorithm::name),
        "key_id": key.audit_id(),
        "not_before": key.not_before().map(|time| time.to_string()),
        "not_after": key.not_after().map(|time| time.to_string()),
    })
}
