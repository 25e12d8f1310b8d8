//! No operation is broken or lost in silence, and what leaves meets the rule's own conformance.

use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{DtnTime, Eid, Limits, block_type};
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};

use crate::support::*;

const ENCRYPT: &str = "add: {bcb: payload, key: aes}";
const STRIP: &str = "strip: {block: 193}";
const VERIFY: &str = "require: {bib: payload, role: verifier, key: hmac}";
const OPEN: &str =
    "require: [{bcb: payload, role: acceptor, key: aes}, {bib: payload, role: verifier, key: hmac}]";

/// One BIB on `targets`, which the next node hides whole as it encrypts `encrypted`.
fn hidden_whole(targets: &str, encrypted: &str, bundle: &[u8]) -> Vec<u8> {
    let signed = forward(&format!("add: {{bib: [{targets}], key: hmac}}"), bundle);
    forward(&format!("add: {{bcb: {encrypted}, key: aes}}"), &signed)
}

/// Adds a COSE_Mac0 on the payload, under the key `hmac`. Its scope is the header of block `number`, and with
/// `with_data` that block's data.
pub fn with_cose_scope(bundle: &[u8], number: u8, with_data: bool) -> Vec<u8> {
    let (parsed, source) = (parse(bundle), "8202820900");
    let scope = format!("a1 {number:02x} {:02x}", if with_data { 3 } else { 1 });
    let block = parsed.block(number.into()).unwrap();
    let mut aad = hex::decode(format!("{source}{scope}").replace(' ', "")).unwrap();
    [block.header.block_type, block.header.number, block.header.flags]
        .into_iter()
        .for_each(|field| aad.put_uint(field));
    if with_data {
        aad.put_bytes(block.data);
    }
    aad.put_bytes(&[]);
    let mut structure = hex::decode("84644d41433043a10105").unwrap();
    structure.put_bytes(&aad);
    structure.put_bytes(parsed.payload());
    let secret =
        openssl::base64::decode_block(&format!("{}=", jwks()["keys"][0]["k"].as_str().unwrap())).unwrap();
    let key = PKey::hmac(&secret).unwrap();
    let mac = Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(&structure).unwrap();
    let asb =
        format!("8101 03 01 {source} 818205 {scope} 818182 11 5829 8443a10105a0f6 5820 {}", hex::encode(mac));
    with_block(bundle, block_type::BIB, 0, &asb)
}

#[test]
fn a_bib_that_may_be_hidden_whole_does_not_go_with_a_stripped_block() {
    let bundle = hidden_whole("193, primary, payload", "193", &extended());
    for lenient in ["", ", on_conflicting: allow"] {
        assert_rejected(&judge(&format!("{STRIP}{lenient}"), &bundle), 16, "may cover it and others");
    }
    for rule in
        ["on_missing: strip_target, require: {bib: 193, role: present}", "on_unexpected: strip_target"]
    {
        assert_rejected(
            &judge(rule, &bundle),
            if rule.contains("missing") { 12 } else { 14 },
            "cannot apply",
        );
    }
    let opened = forward(&format!("require: {{bcb: 193, role: acceptor, key: aes}}, {STRIP}"), &bundle);
    assert_eq!(forward(VERIFY, &opened), opened);
    assert_eq!(block_types(&forward("strip: {block: [193, bib]}", &bundle)), [1], "the rule names the BIB");
}

#[test]
fn a_hidden_bib_goes_when_all_that_it_can_cover_goes() {
    let two = builder().block(193, 0, b"a").block(194, 0, b"b").build();
    let bundle = forward("add: [{bib: 193, key: hmac}, {bcb: [193, 194], key: aes}]", &two);
    assert_rejected(&judge(STRIP, &bundle), 16, "may cover it and others");
    assert_eq!(forward("strip: {block: [193, 194]}", &bundle), plain());
    assert_eq!(
        forward(&format!("require: {{bcb: 193, role: verifier, key: aes}}, {STRIP}"), &bundle).len(),
        { forward("add: {bcb: 194, key: aes}", &builder().block(194, 0, b"b").build()).len() }
    );
}

#[test]
fn a_plaintext_block_that_an_unopened_bib_may_cover_is_neither_stripped_nor_signed() {
    let bundle = hidden_whole("payload, 193", "payload", &extended());
    let sign = "add: {bib: 193, key: hmac2}";
    assert_rejected(&judge(STRIP, &bundle), 16, "may break the encrypted BIB 3");
    assert_rejected(&judge(sign, &bundle), 16, "an encrypted BIB that is not opened may cover");
    for rule in [STRIP, sign] {
        forward(&format!("hidden_bibs_cover: ciphertext, {rule}"), &bundle);
    }
    let encrypted = forward("add: {bcb: 193, key: aes2}", &bundle);
    forward(
        "require: [{bcb: [payload, 193], role: acceptor, key: [aes, aes2]}, {bib: 193, role: acceptor, key: hmac}]",
        &encrypted,
    );
}

#[test]
fn a_key_or_a_short_length_rules_out_what_a_hidden_bib_covers() {
    let protect = |key| {
        forward(&format!("add: [{{bib: payload, key: {key}}}, {{bcb: payload, key: aes}}]"), &extended())
    };
    let sign = "add: {bib: 193, key: hmac2}";
    // Too short for a scope that names a block; too short for two operations; neither.
    for (key, strips, signs) in [("hmac", true, true), ("hmac384", false, true), ("hmac512", false, false)] {
        for (rule, passes) in [(STRIP, strips), (sign, signs)] {
            assert_eq!(judge(rule, &protect(key)).record.reason.is_none(), passes, "{key}: {rule}");
            forward(&format!("require: {{bcb: payload, role: verifier, key: aes}}, {rule}"), &protect(key));
        }
    }
}

#[test]
fn a_block_in_a_cose_scope_is_not_changed_whether_the_bib_is_readable_or_hidden() {
    for with_data in [false, true] {
        let signed = with_cose_scope(&extended(), 2, with_data);
        assert_eq!(forward(VERIFY, &signed), signed);
        let hidden = forward(ENCRYPT, &signed);
        let verify_bcb = "require: {bcb: payload, role: verifier, key: aes}";
        for (rule, bundle, cause) in [
            (STRIP.to_owned(), &signed, "would break BIB 3"),
            (format!("{VERIFY}, {STRIP}, {ENCRYPT}"), &signed, "would break BIB 3"),
            (STRIP.to_owned(), &hidden, "may break the encrypted BIB 3"),
            (format!("{verify_bcb}, {STRIP}"), &hidden, "would break BIB 3"),
            (format!("{OPEN}, {STRIP}"), &hidden, "would break BIB 3"),
        ] {
            assert_rejected(&judge(&rule, bundle), 16, cause);
        }
        let encrypting = judge("add: {bcb: 193, key: aes}", &signed);
        assert_eq!(encrypting.record.reason.map(|reason| reason.0), with_data.then_some(16));
        assert_eq!(
            forward(&format!("{}, {STRIP}", VERIFY.replace("verifier", "acceptor")), &signed),
            plain()
        );
    }
}

#[test]
fn a_cose_scope_holds_through_encrypting_and_decrypting_all_of_it() {
    let hidden = forward("add: {bcb: [payload, 193], key: aes}", &with_cose_scope(&extended(), 2, true));
    forward(VERIFY, &forward("require: {bcb: [payload, 193], role: acceptor, key: aes}", &hidden));
}

#[test]
fn decrypting_or_rewriting_a_block_in_a_cose_scope_is_a_conflict() {
    let over_ciphertext = with_cose_scope(&forward("add: {bcb: 193, key: aes}", &extended()), 2, true);
    assert_rejected(
        &judge("require: {bcb: 193, role: acceptor, key: aes}", &over_ciphertext),
        16,
        "would break",
    );
    let over_a_bib =
        with_cose_scope(&forward("add: {bib: [primary, 193], key: hmac2}", &extended()), 3, true);
    assert_rejected(&judge("strip: {bib: 193}", &over_a_bib), 16, "changing block 3 would break BIB 4");
}

#[test]
fn a_cose_block_whose_scope_cannot_be_read_may_cover_anything() {
    let unknown_parameter =
        with_block(&extended(), block_type::BIB, 0, "8101 03 01 8202820900 81820900 8180");
    assert_rejected(&judge(STRIP, &unknown_parameter), 16, "whose scope cannot be read");
}

#[test]
fn a_forwarding_node_leaves_a_block_that_another_blocks_operation_may_cover() {
    let travelled = builder().previous_node(&Eid::ipn(7, 0)).age(100).hop_count(9, 1).build();
    let node = policy_with("", &keys());
    let hidden = hidden_whole("payload, previous_node, age, hop_count", "payload", &travelled);
    let decision = as_node(&node, &hidden);
    assert_eq!((output(&decision), decision.record.notes.len()), (hidden, 3));
    for number in 2..=4 {
        let decision = as_node(&node, &with_cose_scope(&travelled, number, true));
        assert_eq!(decision.record.notes.len(), 1, "{:?}", decision.record.notes);
        forward(VERIFY, &output(&decision));
        assert_eq!(
            as_node(&node, &with_cose_scope(&travelled, number, false)).record.notes.len(),
            usize::from(number == 2)
        );
    }
}

#[test]
fn a_hidden_bib_is_not_left_without_an_encrypted_block() {
    let sent = forward(
        "add: [{bib: payload, key: hmac}, {bib: 193, key: hmac2}, {bcb: [payload, 193], key: aes2}]",
        &extended(),
    );
    let payloads_bib = parse(&sent).blocks_of_type(block_type::BIB).next().unwrap().header.number;
    let damaged = tamper(&sent, payloads_bib);
    let rule = "require: {bcb: payload, role: acceptor, key: aes2}";
    assert_rejected(&judge(rule, &damaged), 16, "with no encrypted block that it can cover");
}

#[test]
fn operations_on_the_blocks_of_other_fragments_stay() {
    let whole = builder().fragment(0, 100).block(193, 0, b"here").build();
    let fragment = with_block(&whole, block_type::BIB, 1, "820209 1863 00 8202820900 82 80 81820140");
    let stripped = parse(&forward("strip: {bib: 193}", &fragment));
    assert_eq!(
        hex::encode(stripped.block(3).unwrap().data),
        "8109186300820282090081818201 40".replace(' ', "")
    );
}

#[test]
fn a_lapse_that_the_rule_causes_is_a_conflict_or_a_note() {
    let covered = forward(ENCRYPT, &forward("add: {bib: primary, key: hmac}", &plain()));
    let clockless = builder().created(DtnTime(0), 0).age(5).build();
    for (rule, bundle, lapse, cause) in [
        (
            "require: {bib: primary, role: acceptor, key: hmac}",
            &covered,
            "unprotected_primary",
            "neither a CRC nor a BIB",
        ),
        ("strip: {block: age}", &clockless, "no_age_block", "no bundle age block"),
    ] {
        for setting in ["conformance: strict".to_owned(), format!("lapses: {{{lapse}: reject}}")] {
            assert_rejected(&judge(&format!("{setting}, on_conflicting: allow, {rule}"), bundle), 16, cause);
        }
        let passed = judge(rule, bundle);
        assert!(passed.record.notes[0].contains(cause), "{:?}", passed.record.notes);
        assert_eq!(judge(&format!("{rule}, on_missing: allow"), &output(&passed)).record.notes, [""; 0]);
    }
}

#[test]
fn a_gateway_whose_id_is_no_node_id_adds_nothing_under_strict() {
    let text = format!("default: reject\nconformance: strict\nrules:\n  - {{name: r, {ENCRYPT}}}");
    let rules = bpgate_policy::RuleSet::parse("rules.yaml", text.as_bytes()).unwrap();
    let policy = bpgate_policy::Policy::new(rules, &keys(), Eid::ipn(2, 1)).unwrap();
    assert_rejected(&policy.evaluate(&arrival(), plain().as_slice().into()).unwrap(), 16, "not a node ID");
}

/// Work that is cubic in the number of blocks would not finish.
#[test]
fn thousands_of_blocks_with_hidden_bibs_are_stripped() {
    const PAIRS: u64 = 5000;
    let mut bcb = Vec::new();
    bcb.put((2..2 + 2 * PAIRS).collect::<Vec<_>>().as_slice());
    bcb.extend(hex::decode("1863008202820900").unwrap());
    bcb.put_array(2 * PAIRS as usize);
    bcb.extend([0x80; 2 * PAIRS as usize]);
    let blocks =
        (0..PAIRS).fold(builder(), |builder, _| builder.block(193, 0, []).block(block_type::BIB, 0, []));
    let bundle = blocks.block(block_type::BCB, 0, bcb).build();
    let mut arrival = arrival();
    (arrival.explain, arrival.limits) = (false, Limits { max_blocks: 20_000, ..Limits::default() });
    assert_eq!(
        output(&policy_with(STRIP, &keys()).evaluate(&arrival, bundle.as_slice().into()).unwrap()),
        plain()
    );
}

#[test]
fn a_bib_that_strip_cannot_see_is_noted() {
    let bundle = hidden_whole("primary, payload", "payload", &plain());
    let decision = judge("strip: {bib: primary}", &bundle);
    assert_eq!(output(&decision), bundle);
    assert!(decision.record.notes.iter().any(|note| note.contains("may hold an operation on the primary")));
}

#[test]
fn a_new_bib_alone_counts_as_an_edit() {
    let bare = builder().crc(bpgate_bundle::CrcType::Crc32, bpgate_bundle::CrcType::None).build();
    let mut secured = bpgate_bpsec::SecuredBundle::new(parse(&bare));
    assert!(!secured.is_edited());
    let (node, keys) = (Eid::ipn(2, 0), [keys().get("hmac").unwrap().clone()]);
    secured.apply_bib(&[1], &bpgate_bpsec::SourceParameters::new(&node, &keys, NOW)).unwrap();
    assert!(secured.is_edited());
}
