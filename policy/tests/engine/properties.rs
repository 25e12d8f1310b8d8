//! Seeded properties of adding and accepting.

use bpgate_policy::Outcome;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;

use crate::support::*;

#[derive(Debug, Clone)]
struct Protection {
    service: &'static str,
    targets: Vec<&'static str>,
    key: &'static str,
    scope: Vec<&'static str>,
}

impl Protection {
    fn entry(&self, more: &str) -> String {
        let Self { service, targets, key, scope } = self;
        format!("{{{service}: [{}], key: {key}, scope: [{}]{more}}}", targets.join(", "), scope.join(", "))
    }
}

fn protection(
    service: &'static str,
    targets: &'static [&'static str],
    keys: &'static [&'static str],
) -> impl Strategy<Value = Protection> {
    let scope = subsequence(&["primary", "target_header", "security_header"][..], 0..=3);
    (subsequence(targets, 1..=targets.len()), select(keys), scope)
        .prop_map(move |(targets, key, scope)| Protection { service, targets, key, scope })
}

fn bib() -> impl Strategy<Value = Protection> {
    protection("bib", &["primary", "payload", "193", "age"], &["hmac", "hmac384", "hmac512", "kek"])
}

fn bcb() -> impl Strategy<Value = Protection> {
    protection("bcb", &["payload", "193", "age"], &["aes", "aes128", "kek", "kek128"])
}

fn bundle() -> impl Strategy<Value = Vec<u8>> {
    let data = |most| prop::collection::vec(any::<u8>(), 0..most);
    (prop::collection::vec(data(40), 0..4), data(2000), any::<u64>()).prop_map(|(blocks, payload, age)| {
        blocks
            .into_iter()
            .fold(builder().age(age), |builder, data| builder.block(193, 0, data))
            .payload(payload)
            .build()
    })
}

fn accepting(bib: &Protection, bcb: &Protection) -> String {
    format!(
        "on_unexpected: reject, require: [{}, {}]",
        bib.entry(", role: acceptor"),
        bcb.entry(", role: acceptor")
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9172), ..Default::default() })]

    #[test]
    fn adding_then_accepting_gives_the_bundle_back(bundle in bundle(), bib in bib(), bcb in bcb(), by_one_node in any::<bool>()) {
        let secured = if by_one_node {
            forward(&format!("add: [{}, {}]", bib.entry(""), bcb.entry("")), &bundle)
        } else {
            forward(&format!("add: {}", bcb.entry("")), &forward(&format!("add: {}", bib.entry("")), &bundle))
        };
        prop_assert_eq!(&forward("conformance: strict", &secured), &secured);
        prop_assert_eq!(forward(&format!("conformance: strict, {}", accepting(&bib, &bcb)), &secured), bundle);
    }
}

/// RFC 9173 protects neither the security source nor reserved bits, so a changed one of those may pass. Nothing
/// that passes may differ from the original in what the operations cover.
#[test]
fn changing_any_protected_byte_fails() {
    let original = extended();
    let bib = "{bib: [primary, payload, 193], key: hmac}";
    let accept_bib =
        "{bib: [primary, payload, 193], role: acceptor, key: hmac, security_source: ipn:2.0, scope: primary}";
    let accept_bcb = "{bcb: [payload, 193], role: acceptor, key: kek, security_source: ipn:2.0}";
    for (add, accept) in [
        (bib.to_owned(), accept_bib.to_owned()),
        (format!("{bib}, {{bcb: [payload, 193], key: kek}}"), format!("{accept_bib}, {accept_bcb}")),
    ] {
        let secured = forward(&format!("add: [{add}]"), &original);
        let policy = policy_with(&format!("on_unexpected: reject, require: [{accept}]"), &keys());
        let covered = |bytes: &[u8]| {
            let bundle = parse(bytes);
            let blocks = bundle.blocks().map(|block| {
                (block.header.block_type, block.header.number, block.header.flags & 0x17, block.data.to_vec())
            });
            (bundle.primary().clone(), blocks.collect::<Vec<_>>())
        };
        let mut rejected = 0;
        for (at, bit) in (0..secured.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            let mut changed = secured.clone();
            changed[at] ^= 1 << bit;
            match policy.evaluate(&arrival(), changed.as_slice().into()).unwrap().outcome {
                Outcome::Reject { .. } => rejected += 1,
                Outcome::Forward(cleared) => {
                    assert_eq!(covered(&cleared.to_vec()), covered(&original), "byte {at}, bit {bit}")
                }
            }
        }
        assert!(
            rejected * 100 > secured.len() * 8 * 97,
            "{rejected} of {} changes were rejected",
            secured.len() * 8
        );
    }
}
