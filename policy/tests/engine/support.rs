use bpgate_bpsec::{KeySet, SecuredBundle, Service};
use bpgate_bundle::{Bundle, BundleBuilder, DtnTime, Eid};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::{Arrival, Decision, Outcome, Policy, RuleSet};
use serde_json::{Value, json};

/// 2025-05-08.
pub const NOW: DtnTime = DtnTime(800_000_000_000);
pub const PAYLOAD: &[u8] = b"open the valve";

pub fn jwks() -> Value {
    let key = |kid: &str, alg: &str, letter: &str, len: usize| json!({"kty": "oct", "kid": kid, "alg": alg, "k": letter.repeat((len * 4).div_ceil(3) - 1) + "A"});
    let mut expired = key("expired", "HS256", "x", 32);
    expired["not_after"] = json!("2020-01-01T00:00:00Z");
    json!({"keys": [
        key("hmac", "HS256", "a", 32), key("hmac2", "HS256", "b", 32), key("hmac384", "HS384", "c", 48),
        key("hmac512", "HS512", "d", 64), key("aes", "A256GCM", "e", 32), key("aes2", "A256GCM", "f", 32),
        key("aes128", "A128GCM", "g", 16), key("kek", "A256KW", "h", 32), key("kek128", "A128KW", "i", 16), expired,
    ]})
}

pub fn keys() -> KeySet {
    KeySet::from_jwks(&jwks().to_string()).unwrap()
}

/// A policy of one rule, given as the inside of a YAML flow mapping.
pub fn policy_with(rule: &str, keys: &KeySet) -> Policy {
    file_with(&format!("default: reject\nrules:\n  - {{name: r, {rule}}}"), keys)
}

pub fn file_with(text: &str, keys: &KeySet) -> Policy {
    let rules = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap_or_else(|errors| panic!("{errors}"));
    Policy::new(rules, keys, Eid::ipn(2, 0)).unwrap_or_else(|errors| panic!("{errors}"))
}

pub fn arrival() -> Arrival<'static> {
    let mut arrival = Arrival::new("partner", "mission", NOW);
    arrival.explain = true;
    arrival
}

pub fn judge_with(rule: &str, keys: &KeySet, bundle: &[u8]) -> Decision {
    policy_with(rule, keys).evaluate(&arrival(), bundle.into()).unwrap()
}

pub fn judge(rule: &str, bundle: &[u8]) -> Decision {
    judge_with(rule, &keys(), bundle)
}

/// As a forwarding node, `ipn:2.0`, that has held the bundle for 40 ms.
pub fn as_node(policy: &Policy, bundle: &[u8]) -> Decision {
    let (node, mut arrival) = (Eid::ipn(2, 0), arrival());
    arrival.forwarding = Some(Forwarding { node: &node, held: std::time::Duration::from_millis(40) });
    policy.evaluate(&arrival, bundle.into()).unwrap()
}

#[track_caller]
pub fn output(decision: &Decision) -> Vec<u8> {
    match &decision.outcome {
        Outcome::Forward(cleared) => cleared.to_vec(),
        Outcome::Reject { .. } => panic!("rejected: {:#?}", decision.record.steps),
    }
}

#[track_caller]
pub fn forward(rule: &str, bundle: &[u8]) -> Vec<u8> {
    output(&judge(rule, bundle))
}

#[track_caller]
pub fn assert_rejected(decision: &Decision, reason: u64, cause: &str) {
    let record = &decision.record;
    assert!(matches!(decision.outcome, Outcome::Reject { .. }), "forwarded: {:#?}", record.steps);
    assert_eq!(record.reason.map(|reason| reason.0), Some(reason), "{:#?}", record.steps);
    assert!(record.detail.as_ref().unwrap().contains(cause), "{:?} should say {cause:?}", record.detail);
}

pub fn builder() -> BundleBuilder {
    BundleBuilder::new(Eid::ipn(20, 1), Eid::ipn(10, 1)).created(NOW, 0).payload(PAYLOAD)
}

pub fn plain() -> Vec<u8> {
    builder().build()
}

/// With a block of type 193, numbered 2.
pub fn extended() -> Vec<u8> {
    builder().block(193, 0, b"extension").build()
}

pub fn parse(bytes: &[u8]) -> Bundle {
    Bundle::parse(bytes.into()).unwrap()
}

pub fn edit(bytes: &[u8], change: impl FnOnce(&mut Bundle)) -> Vec<u8> {
    let mut bundle = parse(bytes);
    change(&mut bundle);
    bundle.encode().to_vec()
}

pub fn tamper(bytes: &[u8], number: u64) -> Vec<u8> {
    edit(bytes, |bundle| bundle.data_mut(number).unwrap()[0] ^= 1)
}

pub fn with_block(bytes: &[u8], block_type: u64, flags: u64, data_hex: &str) -> Vec<u8> {
    edit(bytes, |bundle| {
        bundle.add(block_type, flags, hex::decode(data_hex.replace(' ', "")).unwrap()).unwrap();
    })
}

pub fn block_types(bytes: &[u8]) -> Vec<u64> {
    parse(bytes).blocks().map(|block| block.header.block_type).collect()
}

/// Each visible operation as `bib3:1`: its service, its block and its target. No block may conflict.
pub fn operations(bytes: &[u8]) -> Vec<String> {
    let secured = SecuredBundle::new(parse(bytes));
    assert_eq!(secured.conflicts(), []);
    let mut found: Vec<_> =
        secured.operations().map(|op| (op.service == Service::Bcb, op.block, op.target)).collect();
    found.sort_unstable();
    found
        .iter()
        .map(|(bcb, block, target)| format!("{}{block}:{target}", if *bcb { "bcb" } else { "bib" }))
        .collect()
}

/// Each event as `failed:1:reject`.
pub fn events(decision: &Decision) -> Vec<String> {
    let events = decision.record.events.iter();
    events.map(|event| format!("{}:{}:{}", event.event.name(), event.target, event.action.name())).collect()
}
