use std::sync::LazyLock;

use bpgate_bpsec::{Algorithm, Key, KeySet};
use bpgate_bundle::{BundleBuilder, CrcType, DtnTime, Eid, bundle_flags};
use bpgate_policy::{Policy, RuleSet};

pub const NOW: DtnTime = DtnTime(800_000_000_000);
/// The gateways that a bundle passes in one run of the `evaluate` target.
pub const PATH_LEN: usize = 4;

pub const RULES: &[&str] = &[
    "",
    "add: {bib: [primary, payload, 193], key: hmac}",
    "add: {bib: [payload, 193, hop_count, previous_node], key: kek, scope: primary, if_present: replace}",
    "add: {bib: payload, key: kek, dialect: ion-4.1, if_present: keep}",
    "add: {bcb: payload, key: aes}",
    "add: {bcb: [193, age, previous_node], key: kek, if_present: keep}",
    "add: [{bib: payload, key: hmac, context: cose}, {bcb: payload, key: aes, context: cose}]",
    "require: {bcb: payload, role: acceptor, key: [kek, aes]}",
    "require: {bcb: [193, age], role: acceptor, key: kek}, on_failed: strip_target, on_missing: strip_target",
    "require: {bcb: payload, role: verifier, key: aes}, on_unexpected: strip_target",
    "require: {bib: [primary, 193], role: acceptor, key: [hmac, kek]}, on_failed: strip_operation, on_missing: allow",
    "require: {bib: payload, role: verifier, key: hmac}, replay: reject, expired: reject, conformance: ccsds",
    "require: {bib: payload, role: acceptor, key: kek}, dialect: ion-4.1",
    "strip: [{block: 193}, {bib: payload}]",
    "strip: {block: 11}, dialect: draft-21",
    "on_conflicting: strip_target, on_unexpected: strip_operation",
    "on_conflicting: strip_operation",
    "on_conflicting: allow, strip: {block: 193}, add: {bcb: payload, key: aes}",
    "audit: {role: source, key: ledger}",
    "audit: {role: reporter, key: report}, strip: {bib: payload}",
    "audit: {role: reporter, key: report}, require: {bcb: payload, role: acceptor, key: aes}",
    "audit: {role: reporter, key: report}, add: {bcb: payload, key: aes}",
    "audit: {role: acceptor, key: ledger, report_keys: report}",
];

/// Fixed, so that a corpus stays valid from run to run.
fn symmetric_keys() -> KeySet {
    use Algorithm::{A256Gcm, A256Kw, Hs256};
    let mut keys = KeySet::default();
    for (fill, (id, algorithm)) in
        (1..).zip([("hmac", Hs256), ("aes", A256Gcm), ("kek", A256Kw), ("ledger", Hs256), ("report", Hs256)])
    {
        keys.insert(Key::symmetric(id, Some(algorithm), vec![fill; 32].into())).unwrap();
    }
    keys
}

pub static KEYS: LazyLock<KeySet> = LazyLock::new(symmetric_keys);

/// The fixed keys, and a fresh one of each further COSE family, named for its algorithm.
pub static COSE_KEYS: LazyLock<KeySet> = LazyLock::new(|| {
    let mut keys = symmetric_keys();
    for name in ["ES256", "EdDSA", "PS256", "ECDH-ES+A256KW", "RSA-OAEP-256", "direct+HKDF-SHA-256"] {
        keys.insert(Key::generate(name, name.parse().unwrap()).unwrap()).unwrap();
    }
    keys
});

pub fn rule_file(rule: &str) -> String {
    format!(
        "default: reject\nreport: verified\nrules:\n  - {{name: r, match: {{source: [\"ipn:**\", \"dtn://**\"]}}, {rule}}}\n"
    )
}

pub static POLICIES: LazyLock<Vec<(&str, Policy)>> = LazyLock::new(|| {
    let load = |rule| {
        Policy::new(RuleSet::parse("rules.yaml", rule_file(rule).as_bytes()).unwrap(), &KEYS, Eid::ipn(2, 0))
            .unwrap()
    };
    RULES.iter().map(|&rule| (rule, load(rule))).collect()
});

/// Without CRCs, which would stop most mutations at the parser.
pub fn plain_bundle() -> BundleBuilder {
    BundleBuilder::new(Eid::ipn(20, 1), "dtn://ops/in".parse().unwrap())
        .flags(bundle_flags::REPORT_DELETION)
        .created(NOW, 0)
        .crc(CrcType::None, CrcType::None)
        .block(193, 0, b"extension")
        .payload(b"open the valve")
}
