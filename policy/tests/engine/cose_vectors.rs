//! The examples of the COSE context's draft, appendix A.

use std::path::PathBuf;

use bpgate_bpsec::{KeySet, SecuredBundle, Service};
use bpgate_bundle::{Bundle, CrcType, Eid, PAYLOAD_NUMBER};
use bpgate_policy::{Decision, Outcome, Policy, RuleSet};
use serde_json::Value;

use crate::support::*;

const PLAINTEXT: &[u8] = b"ehello";

pub struct Example {
    pub name: String,
    pub bytes: Vec<u8>,
    service: Service,
    target: u64,
    key_ids: String,
}

impl Example {
    fn judge(&self, role: &str, keys: &KeySet, bytes: &[u8]) -> Decision {
        self.policy(role, keys).evaluate(&arrival(), bytes.into()).unwrap()
    }

    fn policy(&self, role: &str, keys: &KeySet) -> Policy {
        let target = if self.target == PAYLOAD_NUMBER { "payload" } else { "previous_node" };
        let entry = format!("{}: {target}, role: {role}, key: {}", self.service.name(), self.key_ids);
        policy_with(&format!("on_unexpected: reject, require: {{{entry}}}"), keys)
    }
}

pub struct Draft(PathBuf);

impl Draft {
    pub fn open() -> Option<Self> {
        bpgate_skip::vectors("cose").map(Self)
    }

    pub fn read(&self, file: &str) -> Vec<u8> {
        std::fs::read(self.0.join(file)).unwrap()
    }

    fn keys(&self, file: &str) -> KeySet {
        let mut keys = KeySet::default();
        keys.add_file(file, &self.read(file)).unwrap();
        keys
    }

    pub fn jwk(&self, id: &str) -> Value {
        serde_json::from_str(&self.keys("keys.cose").get(id).unwrap().to_jwk().unwrap()).unwrap()
    }

    pub fn examples(&self) -> Vec<Example> {
        let index: Value = serde_json::from_slice(&self.read("index.json")).unwrap();
        let examples = index["bundles"].as_array().unwrap().iter().map(|entry| {
            let name = entry["file"].as_str().unwrap().to_owned();
            let bytes = self.read(&name);
            let secured = SecuredBundle::new(parse(&bytes));
            let (service, target) = secured.operations().map(|op| (op.service, op.target)).next().unwrap();
            Example { name, bytes, service, target, key_ids: entry["keys"].to_string() }
        });
        let examples: Vec<_> = examples.collect();
        assert_eq!(examples.len(), 12);
        examples
    }

    fn example(&self, name: &str) -> Example {
        self.examples().into_iter().find(|example| example.name == name).unwrap()
    }
}

#[test]
fn the_twelve_examples_are_verified_and_accepted() {
    let Some(draft) = Draft::open() else { return };
    let keys = draft.keys("keys.cose");
    for example in draft.examples() {
        let Example { name, bytes, .. } = &example;
        assert_eq!(&output(&example.judge("verifier", &keys, bytes)), bytes, "{name}");
        let accepted = output(&example.judge("acceptor", &keys, bytes));
        assert_eq!(parse(&accepted).payload(), PLAINTEXT, "{name}");
        assert_eq!(operations(&accepted), [""; 0], "{name}");
    }
}

#[test]
fn the_jwk_set_serves_all_but_the_example_that_needs_a_base_iv() {
    let Some(draft) = Draft::open() else { return };
    let keys = draft.keys("keys.json");
    for example in draft.examples() {
        let decision = example.judge("acceptor", &keys, &example.bytes);
        match example.name.as_str() {
            "a4.cbor" => assert_rejected(&decision, 15, "no base IV"),
            name => assert_eq!(parse(&output(&decision)).payload(), PLAINTEXT, "{name}"),
        }
    }
}

#[test]
fn each_example_fails_once_damaged() {
    let Some(draft) = Draft::open() else { return };
    let keys = draft.keys("keys.cose");
    for example in draft.examples() {
        let (bytes, target) = (&example.bytes, example.target);
        let flip = |number, place: fn(&[u8]) -> usize| {
            edit(bytes, |bundle| {
                let data = bundle.data_mut(number).unwrap();
                data[place(data)] ^= 1;
            })
        };
        let damaged = [
            ("the target", flip(target, |data| data.len() - 2)),
            ("the message", flip(3, |data| data.len() - 2)),
            ("the security source", flip(3, |data| data.iter().position(|&byte| byte == b's').unwrap())),
            ("the primary block", edit(bytes, |bundle| bundle.set_primary_crc(CrcType::Crc16).unwrap())),
        ];
        for (part, damaged) in damaged {
            let decision = example.judge("acceptor", &keys, &damaged);
            let reason = decision.record.reason.map(|reason| reason.0);
            assert_eq!(reason, Some(15), "{part} of {}: {:#?}", example.name, decision.record.steps);
        }
    }
}

/// An unprotected kid is only a hint, and reserved context flags mean nothing, so those may change.
#[test]
fn no_meaningful_bit_of_a_symmetric_example_can_change() {
    let Some(draft) = Draft::open() else { return };
    let keys = draft.keys("keys.cose");
    for name in ["a1.cbor", "a4.cbor", "a5.cbor", "a6.cbor", "a11.cbor", "a12.cbor"] {
        let example = draft.example(name);
        let (policy, block) = (example.policy("acceptor", &keys), security_block(&parse(&example.bytes)));
        let kid = block.windows(9).position(|window| window == b"ExampleA.").unwrap();
        let hint = if name == "a12.cbor" { 0..0 } else { kid - 2..kid + 10 };
        for (place, bit) in (0..block.len()).flat_map(|place| (0..8).map(move |bit| (place, bit))) {
            let damaged = edit(&example.bytes, |bundle| bundle.data_mut(3).unwrap()[place] ^= 1 << bit);
            let decision = policy.evaluate(&arrival(), damaged.as_slice().into()).unwrap();
            let rejected = matches!(decision.outcome, Outcome::Reject { .. });
            let reserved_flag = place == 3 && bit > 0;
            assert!(rejected || reserved_flag || hint.contains(&place), "{name}: bit {bit} of byte {place}");
        }
    }
}

/// An HMAC has no randomness, so ours must be the published one.
#[test]
fn our_mac0_is_that_of_the_first_example() {
    let Some(draft) = Draft::open() else { return };
    let example = draft.read("a1.cbor");
    let add = "{bib: payload, key: ExampleA.1, context: cose, scope: [primary, target_header]}";
    let rules =
        RuleSet::parse("rules", format!("default: reject\nrules: {{name: r, add: {add}}}").as_bytes());
    let source: Eid = "dtn://src/".parse().unwrap();
    let policy = Policy::new(rules.unwrap(), &draft.keys("keys.cose"), source).unwrap();
    let bare = edit(&example, |bundle| bundle.remove(3));
    let ours = output(&policy.evaluate(&arrival(), bare.as_slice().into()).unwrap());
    assert_eq!(hex::encode(security_block(&parse(&ours))), hex::encode(security_block(&parse(&example))));
}

#[test]
fn a_block_whose_data_is_in_the_aad_scope_cannot_change() {
    let Some(draft) = Draft::open() else { return };
    let (keys, example) = (draft.keys("keys.cose"), draft.example("a11.cbor"));
    // Its target is the previous node, and its scope has the payload.
    assert_rejected(
        &example.judge("verifier", &keys, &tamper(&example.bytes, 1)),
        15,
        "the MAC does not match",
    );
    let encrypting = judge("add: {bcb: payload, key: aes}", &example.bytes);
    assert_rejected(&encrypting, 16, "BIB on block 2 (previous_node): changing block 1 would break BIB 3");
}

fn security_block(bundle: &Bundle) -> Vec<u8> {
    bundle
        .blocks()
        .find(|block| Service::of_block_type(block.header.block_type).is_some())
        .unwrap()
        .data
        .to_vec()
}
