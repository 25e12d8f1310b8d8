//! `add`: layout, CRCs, and hiding and splitting BIBs.

use bpgate_bundle::{CrcType, Lapses, block_flags};

use crate::support::*;

const ENCRYPT: &str = "add: {bcb: payload, key: aes}";

#[test]
fn every_parameter_is_written_with_a_fresh_iv_and_the_tag_as_a_result() {
    let [first, second] = [(); 2].map(|()| parse(&forward(ENCRYPT, &plain())));
    let bcb = first.block(2).unwrap();
    let asb = hex::encode(bcb.data);
    let (head, rest) = asb.split_at(26);
    assert_eq!(
        (head, &rest[24..46], rest.len()),
        ("81010201820282020083 82014c".replace(' ', "").as_str(), "8202038204078181820150", 78)
    );
    assert_eq!((bcb.header.flags, bcb.crc), (block_flags::REPLICATE, CrcType::None));
    assert_eq!(first.payload().len(), PAYLOAD.len());
    assert_ne!(first.payload(), second.payload());
}

#[test]
fn each_target_gets_its_own_bcb_a_hidden_bib_included() {
    let out = forward("add: [{bcb: [payload, 193], key: aes}, {bib: payload, key: hmac}]", &extended());
    assert_eq!(operations(&out), ["bcb4:1", "bcb5:2", "bcb6:3"]);
    assert_eq!(judge("conformance: ccsds", &out).record.lapses, Lapses::default());
}

#[test]
fn signing_and_encrypting_in_one_rule_leaves_the_other_targets_bib_in_the_open() {
    let out = forward("add: [{bib: [payload, primary], key: hmac}, {bcb: payload, key: aes}]", &plain());
    assert_eq!(operations(&out), ["bib2:0", "bcb4:1", "bcb5:3"]);
    assert_eq!(parse(&out).primary().crc, CrcType::None);
}

#[test]
fn a_bib_is_split_where_that_is_safe_and_hidden_whole_where_it_is_not() {
    let accept = "require: [{bcb: payload, role: acceptor, key: aes}, {bib: [payload, 193], role: acceptor, key: hmac}]";
    for (scope, layout) in
        [("primary", &["bib3:2", "bcb5:1", "bcb6:4"][..]), ("security_header", &["bcb4:1", "bcb5:3"])]
    {
        let signed =
            forward(&format!("add: {{bib: [payload, 193], key: hmac, scope: {scope}}}"), &extended());
        let encrypted = forward(ENCRYPT, &signed);
        assert_eq!(operations(&encrypted), layout);
        assert_eq!(forward(&format!("conformance: strict, {accept}"), &encrypted), extended());
    }
    let unknown = with_block(&extended(), 11, 0, "820102 1863 00 8202820900 82 80 80");
    assert_eq!(operations(&forward(ENCRYPT, &unknown)), ["bcb4:1", "bcb5:3"]);
}

#[test]
fn a_partly_accepted_bib_is_rewritten_before_it_is_hidden() {
    let signed = forward("add: {bib: [payload, 193], key: hmac}", &extended());
    let hidden = forward(&format!("require: {{bib: 193, role: acceptor, key: hmac}}, {ENCRYPT}"), &signed);
    assert_eq!(
        operations(&forward("require: {bcb: payload, role: acceptor, key: aes}", &hidden)),
        ["bib3:1"]
    );
}

#[test]
fn the_primary_blocks_crc_stays_while_another_operation_covers_it() {
    let signed = forward("add: {bib: payload, key: hmac}", &plain());
    let both = forward("add: {bib: primary, key: hmac2}", &signed);
    assert_eq!(parse(&both).canonical_primary(), parse(&plain()).canonical_primary());
    let rule =
        "require: [{bib: primary, role: acceptor, key: hmac2}, {bib: payload, role: acceptor, key: hmac}]";
    assert_eq!(forward(rule, &both), plain());
}

#[test]
fn the_primary_block_gets_its_crc_back_before_a_new_operation_covers_it() {
    let signed = forward("add: {bib: primary, key: hmac}", &plain());
    let rekeyed =
        forward(&format!("require: {{bib: primary, role: acceptor, key: hmac}}, {ENCRYPT}"), &signed);
    assert_eq!(
        forward("conformance: strict, require: {bcb: payload, role: acceptor, key: aes}", &rekeyed),
        plain()
    );
}

#[test]
fn a_block_with_the_discard_flag_gets_no_crc_back() {
    let bundle = builder().block(193, block_flags::DISCARD_IF_UNPROCESSED, [1]).build();
    let accepted = forward(
        "require: {bib: 193, role: acceptor, key: hmac}",
        &forward("add: {bib: 193, key: hmac}", &bundle),
    );
    assert_eq!(parse(&accepted).block(2).unwrap().crc, CrcType::None);
}

#[test]
fn an_operation_that_is_already_there_conflicts_unless_the_entry_says_otherwise() {
    let signed = forward("add: {bib: payload, key: hmac}", &plain());
    let add = |more| format!("on_conflicting: allow, add: {{bib: payload, key: hmac2{more}}}");
    assert_rejected(&judge(&add(""), &signed), 16, "another BIB");
    assert_eq!(forward(&add(", if_present: keep"), &signed), signed);
    let replaced = forward(&add(", if_present: replace"), &signed);
    assert_eq!(forward("require: {bib: payload, role: acceptor, key: hmac2}", &replaced), plain());

    let encrypted = forward(ENCRYPT, &plain());
    assert_rejected(&judge(&add(", if_present: keep"), &encrypted), 16, "which is encrypted");
    assert_rejected(
        &judge("add: {bcb: payload, key: aes2, if_present: replace}", &encrypted),
        16,
        "another BCB",
    );
    assert_eq!(forward("add: {bcb: payload, key: aes2, if_present: keep}", &encrypted), encrypted);
}

#[test]
fn with_no_block_number_left_the_bundle_is_rejected_not_sent_in_the_clear() {
    let full = (2..256).fold(builder(), |builder, _| builder.block(193, 0, [])).build();
    assert_rejected(&judge(ENCRYPT, &full), 15, "block number");
}

#[test]
fn the_headroom_covers_what_the_largest_rule_adds() {
    let rule =
        "add: [{bib: [primary, payload, 193], key: kek, algorithm: HS512}, {bcb: [payload, 193], key: kek}]";
    let growth = forward(rule, &extended()).len() - extended().len();
    assert!((500..=policy_with(rule, &keys()).headroom()).contains(&(growth as u64)), "{growth}");
}

#[test]
fn the_headroom_of_a_bcb_allows_for_a_split_bib_and_a_bcb_on_that() {
    let headroom =
        |service| policy_with(&format!("add: {{{service}: payload, key: kek}}"), &keys()).headroom();
    assert!(headroom("bcb") > 2 * headroom("bib"));
}

#[test]
fn the_slices_of_a_result_are_the_whole_bundle() {
    let decision = judge("add: {bib: payload, key: hmac}", &extended());
    let bpgate_policy::Outcome::Forward(cleared) = &decision.outcome else { panic!("it was rejected") };
    assert_eq!(Vec::from_iter(cleared.slices()).concat(), output(&decision));
}
