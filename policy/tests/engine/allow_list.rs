//! `allow_blocks` and `other_blocks`.

use bpgate_bpsec::Service;
use bpgate_bundle::BlockHeader;
use bpgate_bundle::cbor::{Reader, Writer};

use crate::audit_support::*;
use crate::support::*;

const NOTHING_UNCHECKED: &str = "allow_blocks: [], on_unexpected: reject";

#[test]
fn only_listed_blocks_and_the_targets_of_entries_cross() {
    let bundle = builder().age(5).block(193, 0, b"one").build();
    for rule in
        ["[age, 192-193]", "[7, 0xc1]", "off", "age, add: {bib: 193, key: hmac}", "age, strip: {block: 193}"]
    {
        forward(&format!("allow_blocks: {rule}"), &bundle);
    }
    let signed = forward("add: {bib: 193, key: hmac}", &bundle);
    assert_eq!(forward("allow_blocks: age, require: {bib: 193, role: verifier, key: hmac}", &signed), signed);
    assert_rejected(&judge("allow_blocks: [age, 194-199]", &signed), 11, "type 193");
    assert_rejected(&judge("allow_blocks: 193", &bundle), 11, "(age)");
    assert_eq!(forward("allow_blocks: [], other_blocks: strip, mode: monitor", &bundle), bundle);
}

#[test]
fn other_blocks_leave_as_under_strip() {
    let signed = forward("add: {bib: 193, key: hmac}", &extended());
    let hidden = forward("add: {bcb: 193, key: aes}", &signed);
    for bundle in [&signed, &hidden] {
        assert_eq!(forward(&format!("{NOTHING_UNCHECKED}, other_blocks: strip"), bundle), plain());
    }
    let together = forward(
        "add: {bcb: payload, key: aes}",
        &forward("add: {bib: [payload, 193], key: hmac}", &extended()),
    );
    assert_rejected(&judge("allow_blocks: [], other_blocks: strip", &together), 16, "");
}

#[test]
fn the_top_of_the_file_may_hold_either_setting() {
    for (top, rule) in
        [("other_blocks: strip", "allow_blocks: []"), ("allow_blocks: []", "other_blocks: strip")]
    {
        let policy = file_with(&format!("default: reject\n{top}\nrules: {{name: r, {rule}}}"), &keys());
        assert_eq!(output(&policy.evaluate(&arrival(), extended().as_slice().into()).unwrap()), plain());
    }
}

#[test]
fn audit_pairs_cross_and_a_retyped_manifest_does_not() {
    let audited = STRONG.source(SIGN, &plain());
    assert_eq!(output(&STRONG.last("verifier", "allow_blocks: []", &audited)), audited);
    assert_eq!(STRONG.report(1, "allow_blocks: []", &audited), audited);
    assert_eq!(forward("allow_blocks: []", &audited), audited);

    let [manifest, bib] = pairs(&audited)[0];
    let retyped =
        put(&audited, BlockHeader { block_type: 193, number: manifest, flags: 0 }, &data(&audited, manifest));
    assert_rejected(&judge("allow_blocks: []", &retyped), 11, "type 193");
    assert_rejected(&judge("allow_blocks: []", &without(&audited, &[bib])), 11, "type 240");
    let other_kind = forward("add: {bib: 240, key: hmac}", &builder().block(MANIFEST, 0, b"data").build());
    assert_rejected(&judge("allow_blocks: []", &other_kind), 11, "type 240");
}

#[test]
fn a_reporter_does_not_sign_for_a_removal_that_a_retyped_block_caused() {
    for profile in PROFILES {
        let audited = profile.source("add: {bib: 193, key: hmac}", &extended());
        let rule = "allow_blocks: 193, other_blocks: strip";
        assert_eq!(profile.report(1, rule, &with_block(&audited, 199, 0, "00")), audited);
        let retyped = put(&audited, BlockHeader { block_type: 199, number: 2, flags: 0 }, b"extension");
        assert!(is_rejected(&profile.reporter(1, rule, &retyped)));
        let reported = profile.report(1, "allow_blocks: [], other_blocks: strip", &audited);
        assert!(!block_types(&output(&profile.verify(&reported))).contains(&193));
    }
}

#[test]
fn a_fragments_operation_on_an_absent_target_is_unexpected() {
    let fragment = with_block(
        &builder().fragment(0, 100).build(),
        11,
        1,
        "81 09 01 00 8202821400 81 81 82 01 43 010203",
    );
    assert_eq!(forward("on_unexpected: reject", &fragment), fragment);
    assert_rejected(&judge(NOTHING_UNCHECKED, &fragment), 14, "does not hold the target");
}

#[test]
fn a_hidden_bib_needs_an_entry_that_accounts_for_it() {
    let fragment = with_block(&builder().fragment(0, 100).build(), 11, 0, "010203");
    assert_eq!(forward("on_unexpected: reject", &masked(&fragment, 2)), masked(&fragment, 2));
    assert_rejected(&judge(NOTHING_UNCHECKED, &masked(&fragment, 2)), 14, "hidden BIB");

    let hidden = forward(ENCRYPT, &forward(SIGN, &plain()));
    for entry in ["role: present", "role: verifier, key: aes"] {
        assert_eq!(
            forward(&format!("{NOTHING_UNCHECKED}, require: {{bcb: payload, {entry}}}"), &hidden),
            hidden
        );
    }
}

/// Gives the payload's COSE_Mac0 these unprotected headers, which breaks no MAC.
fn with_unprotected(bundle: &[u8], headers: &[u8]) -> Vec<u8> {
    let number = holder(bundle, Service::Bib, 1);
    let block = data(bundle, number);
    let mut reader = Reader::new(&block);
    (0..5).for_each(|_| _ = reader.skip("").unwrap());
    (0..3).for_each(|_| _ = reader.array("").unwrap());
    assert_eq!(reader.uint("").unwrap(), 17);
    let mut edited = reader.since(0).to_vec();
    let message = reader.bytes("").unwrap();
    let mut reader = Reader::new(message);
    reader.array("").unwrap();
    let [_, old] = [(); 2].map(|()| reader.skip("").unwrap());
    edited.put_bytes(&[&message[..old.start], headers, &message[old.end..]].concat());
    edit(bundle, |bundle| bundle.set_data(number, edited))
}

#[test]
fn a_verified_cose_message_carries_no_unchecked_headers() {
    let signed = forward("add: {bib: payload, key: hmac, context: cose}", &plain());
    let (verify, accept) = ("require: {bib: payload, role: verifier, key: hmac}", ACCEPT_BIB);
    assert_eq!(forward(&format!("{NOTHING_UNCHECKED}, {verify}"), &signed), signed);
    let long_key_id = [b"\xa1\x04\x58\xc8".as_slice(), &[0; 200]].concat();
    for (headers, cause) in [
        (b"\xa1\x18\x63\x41x".as_slice(), "unknown header 99"),
        (b"\xa1\x61a\x41x", "text label"),
        (&long_key_id, "202 bytes"),
    ] {
        let stuffed = with_unprotected(&signed, headers);
        assert_eq!(forward(&format!("on_unexpected: reject, {verify}"), &stuffed), stuffed);
        assert_rejected(&judge(&format!("{NOTHING_UNCHECKED}, {verify}"), &stuffed), 14, cause);
        assert_eq!(parse(&forward(&format!("{NOTHING_UNCHECKED}, {accept}"), &stuffed)).blocks().count(), 1);
    }
}
