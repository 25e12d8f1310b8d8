//! Gateways along an audited path, and what a node without keys can do to a bundle.

use std::sync::LazyLock;

use bpgate_bpsec::{KeySet, SecuredBundle, Service};
use bpgate_bundle::{BlockHeader, Eid};
use bpgate_policy::engine::AuditOutcome;
use bpgate_policy::{Decision, Outcome, Policy, RuleSet};
use serde_json::{Value, json};

use crate::support::*;

pub const MANIFEST: u64 = 240;
pub const PROFILES: [Profile; 2] = [STRONG, SBAM];
pub const STRONG: Profile = Profile("profile: strong");
pub const SBAM: Profile = Profile("profile: sbam");

pub const SIGN: &str = "add: {bib: payload, key: hmac}";
pub const ENCRYPT: &str = "add: {bcb: payload, key: aes}";
pub const ACCEPT_BIB: &str = "require: {bib: payload, role: acceptor, key: hmac}";
pub const DECRYPT: &str = "require: {bcb: payload, role: acceptor, key: aes}";
pub const PASS: &str = "action: forward";

pub fn audit_jwks() -> Value {
    let mut set = jwks();
    let keys = set["keys"].as_array_mut().unwrap();
    for (kid, alg, letter) in [
        ("ledger", "HS256", "L"),
        ("report-1", "HS256", "M"),
        ("report-2", "HS256", "N"),
        ("rogue", "HS256", "O"),
        ("ledger-kek", "A256KW", "P"),
        ("report-kek", "A256KW", "Q"),
    ] {
        keys.push(json!({"kty": "oct", "kid": kid, "alg": alg, "k": letter.repeat(42) + "A"}));
    }
    for (index, key) in keys.iter_mut().enumerate() {
        key["key_id"] = json!(index + 1);
    }
    set
}

pub static KEYS: LazyLock<KeySet> = LazyLock::new(|| KeySet::from_jwks(&audit_jwks().to_string()).unwrap());

/// The gateway `ipn:NODE.0`, with one rule.
pub fn gateway_with(node: u32, rule: &str, keys: &KeySet) -> Policy {
    let text = format!("default: reject\nrules:\n  - {{name: r, {rule}}}");
    let rules = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap_or_else(|errors| panic!("{errors}"));
    Policy::new(rules, keys, Eid::ipn(node, 0)).unwrap_or_else(|errors| panic!("{errors}"))
}

pub fn at_with(node: u32, rule: &str, keys: &KeySet, bundle: &[u8]) -> Decision {
    gateway_with(node, rule, keys).evaluate(&arrival(), bundle.into()).unwrap()
}

pub fn at(node: u32, rule: &str, bundle: &[u8]) -> Decision {
    at_with(node, rule, &KEYS, bundle)
}

/// The settings that the `audit` keys of one path share.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Profile(pub &'static str);

impl Profile {
    pub fn rule(self, role: &str, keys: &str, rest: &str) -> String {
        format!("audit: {{role: {role}, key: {keys}, {}}}, {rest}", self.0)
    }

    /// What leaves `ipn:20.0`.
    #[track_caller]
    pub fn source(self, rule: &str, bundle: &[u8]) -> Vec<u8> {
        output(&at(20, &self.rule("source", "ledger", rule), bundle))
    }

    /// The decision of `ipn:31.0` or `ipn:32.0`.
    pub fn reporter(self, which: u32, rule: &str, bundle: &[u8]) -> Decision {
        at(30 + which, &self.rule("reporter", &format!("report-{which}"), rule), bundle)
    }

    #[track_caller]
    pub fn report(self, which: u32, rule: &str, bundle: &[u8]) -> Vec<u8> {
        output(&self.reporter(which, rule, bundle))
    }

    pub fn last(self, role: &str, rule: &str, bundle: &[u8]) -> Decision {
        at(10, &self.rule(role, "ledger, report_keys: [report-1, report-2]", rule), bundle)
    }

    /// With no `require`, so that whatever is caught, the audit caught.
    pub fn verify(self, bundle: &[u8]) -> Decision {
        self.last("verifier", PASS, bundle)
    }
}

#[track_caller]
pub fn outcome(decision: &Decision) -> AuditOutcome {
    decision.record.audit.as_ref().unwrap().outcome
}

/// The trail as `eval` prints it, without the times.
pub fn trail(decision: &Decision) -> Vec<String> {
    let lines = decision.record.audit.iter().flat_map(|audit| &audit.trail);
    lines.map(|line| line.to_string().replace(&format!(" at {NOW}"), "")).collect()
}

#[track_caller]
pub fn assert_caught(decision: &Decision, cause: &str) {
    assert_rejected(decision, 15, cause);
    assert_eq!(outcome(decision), AuditOutcome::Failed);
}

pub fn is_rejected(decision: &Decision) -> bool {
    matches!(decision.outcome, Outcome::Reject { .. })
}

pub fn holder(bytes: &[u8], service: Service, target: u64) -> u64 {
    SecuredBundle::new(parse(bytes)).operation(service, target).unwrap().block
}

/// Each pair's manifest and BIB, the ledger first.
pub fn pairs(bytes: &[u8]) -> Vec<[u64; 2]> {
    let bundle = parse(bytes);
    let manifests = bundle.blocks_of_type(MANIFEST).map(|block| block.header.number);
    manifests.map(|manifest| [manifest, holder(bytes, Service::Bib, manifest)]).collect()
}

pub fn data(bytes: &[u8], number: u64) -> Vec<u8> {
    parse(bytes).block(number).unwrap().data.to_vec()
}

pub fn without(bytes: &[u8], numbers: &[u64]) -> Vec<u8> {
    edit(bytes, |bundle| numbers.iter().for_each(|&number| bundle.remove(number)))
}

/// Puts an extension block in, in place of any with its number.
pub fn put(bytes: &[u8], header: BlockHeader, data: &[u8]) -> Vec<u8> {
    edit(&without(bytes, &[header.number]), |bundle| {
        (2..header.number).for_each(|number| bundle.reserve_number(number));
        assert_eq!(bundle.add(header.block_type, header.flags, data.to_vec()), Ok(header));
    })
}

/// Copies extension blocks from `donor`.
pub fn transplant(bytes: &[u8], donor: &[u8], numbers: &[u64]) -> Vec<u8> {
    let donor = parse(donor);
    let blocks = numbers.iter().map(|&number| donor.block(number).unwrap());
    blocks.fold(bytes.to_vec(), |bytes, block| put(&bytes, block.header, block.data))
}

/// Adds a BCB from `ipn:66.0` that names `target` and encrypts nothing.
pub fn masked(bytes: &[u8], target: u64) -> Vec<u8> {
    let head = if target < 24 { "" } else { "18" };
    with_block(bytes, 12, 1, &format!("81 {head}{target:02x} 02 00 8202821842 00 81 81 82 01 40"))
}

pub fn contains(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}
