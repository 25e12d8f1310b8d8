//! Which encrypted block a hidden BIB goes with.

use bpgate_bundle::block_type::{BCB, BIB};

use crate::support::*;

const ACCEPT_PAYLOAD: &str = "{bcb: payload, role: acceptor, key: aes}";

fn hidden_bib(bundle: &[u8]) -> u64 {
    parse(bundle).blocks_of_type(BIB).next().unwrap().header.number
}

/// The payload's hidden BIB is damaged, and block 2 has a made-up BCB with this context id and source node.
fn with_decoy(context_and_source: &str) -> Vec<u8> {
    let sent = forward("add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]", &extended());
    with_block(&tamper(&sent, hidden_bib(&sent)), BCB, 0, &format!("8102 {context_and_source} 00 8180"))
}

#[test]
fn a_decoy_of_another_origin_does_not_excuse_a_damaged_bib() {
    for origin in ["1863 00 820282 02", "02 00 820282 09"] {
        for role in ["verifier", "acceptor"] {
            let decision =
                judge(&format!("require: {{bcb: payload, role: {role}, key: aes}}"), &with_decoy(origin));
            assert_rejected(&decision, 15, "BCB on block");
        }
    }
}

#[test]
fn a_decoy_of_the_same_origin_is_noted_and_takes_no_bib_with_it() {
    let bundle = with_decoy("02 00 820282 02");
    let decision = judge(&format!("require: {ACCEPT_PAYLOAD}"), &bundle);
    assert!(decision.record.notes[0].contains("does not open"), "{:?}", decision.record.notes);
    let stripping = judge(&format!("require: {ACCEPT_PAYLOAD}, strip: {{block: 193}}"), &bundle);
    assert_rejected(&stripping, 16, "may cover it and others");
    let requiring = format!("require: [{ACCEPT_PAYLOAD}, {{bib: payload, role: verifier, key: hmac}}]");
    assert_rejected(&judge(&requiring, &bundle), 12, "BIB on the payload");
}

#[test]
fn stripping_a_block_that_fails_to_decrypt_leaves_the_payloads_bib() {
    let sent = forward("add: [{bib: payload, key: hmac}, {bcb: [payload, 193], key: aes}]", &extended());
    let failing = "{bcb: 193, role: acceptor, key: aes, on_failed: strip_target}";
    for entries in [[ACCEPT_PAYLOAD, failing], [failing, ACCEPT_PAYLOAD]] {
        let decision = judge(&format!("require: [{}]", entries.join(", ")), &tamper(&sent, 2));
        assert_eq!(events(&decision), ["failed:2:strip_target", "unexpected:1:allow"]);
        let left = forward("require: {bib: payload, role: acceptor, key: hmac}", &output(&decision));
        assert_eq!(block_types(&left), [1]);
    }
}

#[test]
fn under_ciphertext_no_unopened_bib_is_taken_to_bar_a_new_one() {
    let hidden = forward("add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]", &plain());
    let bib_in_the_way = |coverage| {
        let mut options = bpgate_bpsec::ReadOptions::default();
        options.hidden_coverage = coverage;
        bpgate_bpsec::SecuredBundle::read_with(parse(&hidden), options).unopened_bib_that_may_target(1)
    };
    assert_eq!(bib_in_the_way(bpgate_bpsec::HiddenCoverage::Anything), Some(hidden_bib(&hidden)));
    assert_eq!(bib_in_the_way(bpgate_bpsec::HiddenCoverage::Ciphertext), None);
}
