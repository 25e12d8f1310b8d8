//! `require`, the events and their actions, and `strip`.

use bpgate_bundle::{CrcType, DtnTime};
use bpgate_policy::Outcome;
use bpgate_policy::engine::Count;

use crate::support::*;

const SIGN: &str = "add: {bib: payload, key: hmac}";
const VERIFY: &str = "require: {bib: payload, role: verifier, key: hmac}";
const SIGN_AND_ENCRYPT: &str = "add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]";
const ACCEPT_BOTH: &str =
    "require: [{bib: payload, role: acceptor, key: hmac}, {bcb: payload, role: acceptor, key: aes}]";

#[test]
fn a_denied_bundle_has_reason_10_and_a_malformed_one_reason_8() {
    assert_rejected(&judge("action: reject", &plain()), 10, "denied by the rule");
    let unmatched = judge("match: {source: ipn:99.*}", &plain());
    assert_rejected(&unmatched, 10, "no rule matches");
    assert_eq!(unmatched.record.rule, None);
    assert_rejected(&judge("", b"\x9f\x88"), 8, "cut short");
    assert_rejected(&judge("", &builder().block(10, 0, [0x01]).build()), 8, "hop count must be an array");
}

#[test]
fn the_record_has_the_promised_json_members() {
    let json = serde_json::to_value(judge(VERIFY, &tamper(&forward(SIGN, &plain()), 1)).record).unwrap();
    assert_eq!(
        (&json["verdict"], &json["rule"], &json["reason"]),
        (&"reject".into(), &"r".into(), &15.into())
    );
    let event = serde_json::json!({"event": "failed", "reason": 15, "service": "bib", "target": 1, "action": "reject",
        "detail": "key hmac: the HMAC does not match"});
    assert_eq!(json["events"], serde_json::json!([event]));
    assert!(serde_json::to_value(judge("", &plain()).record).unwrap()["reason"].is_null());
}

#[test]
fn a_verifier_keeps_what_it_checks_byte_for_byte() {
    let signed = forward(SIGN, &plain());
    assert_eq!(forward(VERIFY, &signed), signed);
    let encrypted = forward(SIGN_AND_ENCRYPT, &plain());
    assert_eq!(
        forward("on_unexpected: reject, require: {bcb: payload, role: verifier, key: aes}", &encrypted),
        encrypted
    );
}

#[test]
fn an_operation_that_is_not_the_one_asked_for_is_missing_and_the_record_says_which() {
    assert_rejected(&judge(VERIFY, &plain()), 12, "there is no BIB");
    let narrow = forward("add: {bib: payload, key: hmac, scope: target_header}", &plain());
    for role in ["role: verifier, key: hmac", "role: present"] {
        let demand = |more| format!("require: {{bib: payload, {role}, {more}}}");
        assert_rejected(&judge(&demand("scope: primary"), &narrow), 12, "narrower");
        assert_rejected(
            &judge(&demand("security_source: ipn:9.0"), &narrow),
            12,
            "another security source, ipn:2.0",
        );
        assert_rejected(
            &judge(&demand("scope: none"), &forward(SIGN_AND_ENCRYPT, &plain())),
            12,
            "hidden by a BCB",
        );
        assert_eq!(forward(&demand("scope: target_header, security_source: ipn:2.0"), &narrow), narrow);
    }
}

#[test]
fn an_entry_covers_every_block_of_its_type_and_holds_if_there_is_none() {
    let rule = "require: {bib: 193, role: verifier, key: hmac}";
    assert_eq!(forward(rule, &plain()), plain());
    let one_of_two = with_block(&forward("add: {bib: 193, key: hmac}", &extended()), 193, 0, "00");
    assert_eq!(events(&judge(rule, &one_of_two)), ["missing:4:reject"]);
}

#[test]
fn what_is_not_understood_matters_only_to_a_verifier_or_acceptor() {
    let negative_context = "8101 38ff 01 8202820900 81 82 07 a1016161 81 83 820140 820240 8203f6";
    let unknown_parameter = "8101 01 01 8202820900 81 821863 00 81 81 820140";
    for (asb, cause) in [(negative_context, "context -256"), (unknown_parameter, "parameter 99")] {
        let bundle = with_block(&plain(), 11, 0, asb);
        assert_eq!(forward("", &bundle), bundle);
        assert_eq!(forward("require: {bib: payload, role: present}", &bundle), bundle);
        assert_rejected(&judge(VERIFY, &bundle), 13, cause);
    }
    assert_rejected(&judge("conformance: ccsds", &with_block(&plain(), 11, 0, negative_context)), 13, "IANA");
}

#[test]
fn the_key_id_parameter_is_understood_under_every_rule() {
    let signed = forward(SIGN, &plain());
    let with_key_id = edit(&signed, |bundle| {
        let data = hex::encode(bundle.block(2).unwrap().data).replacen(
            "82820105820307",
            "838201058203078218f007",
            1,
        );
        bundle.set_data(2, hex::decode(data).unwrap());
    });
    assert_ne!(with_key_id, signed);
    assert_eq!(forward(VERIFY, &with_key_id), with_key_id);
}

#[test]
fn a_shortened_or_absent_mac_or_tag_fails() {
    for (add, require, head) in [
        (SIGN, VERIFY, 34),
        ("add: {bcb: payload, key: aes}", "require: {bcb: payload, role: acceptor, key: aes}", 17),
    ] {
        let secured = forward(add, &plain());
        let data = parse(&secured).block(2).unwrap().data.to_vec();
        let (start, value) = data.split_at(data.len() - head);
        let value = &value[head % 16..];
        for shortened in [
            [start, &[0x48], &value[..8]].concat(),
            [start, &[0x40]].concat(),
            [&start[..start.len() - 3], &[0x80]].concat(),
        ] {
            assert_rejected(
                &judge(require, &edit(&secured, |bundle| bundle.set_data(2, shortened))),
                15,
                "key",
            );
        }
    }
}

#[test]
fn the_key_and_not_the_bundle_chooses_the_algorithm() {
    let mut other_use = jwks();
    other_use["keys"][3]["alg"] = "HS256".into();
    let keys = bpgate_bpsec::KeySet::from_jwks(&other_use.to_string()).unwrap();
    let weaker = output(&judge_with("add: {bib: payload, key: hmac512}", &keys, &plain()));
    assert_rejected(
        &judge("require: {bib: payload, role: verifier, key: hmac512}", &weaker),
        15,
        "it is for HS512",
    );
}

#[test]
fn a_list_of_keys_is_tried_without_spoiling_the_ciphertext() {
    let rule = "require: [{bcb: payload, role: acceptor, key: [aes2, aes128, kek, aes]}, {bib: payload, role: acceptor, key: [expired, hmac2, hmac]}]";
    assert_eq!(forward(rule, &forward(SIGN_AND_ENCRYPT, &plain())), plain());
}

#[test]
fn some_operations_of_a_block_can_be_accepted_and_the_rest_still_verify() {
    let signed = forward("add: {bib: [primary, payload, 193], key: hmac}", &extended());
    assert_eq!(operations(&signed), ["bib3:0", "bib3:1", "bib3:2"]);
    let rest = forward("require: {bib: [primary, 193], role: acceptor, key: hmac}", &signed);
    assert_eq!(operations(&rest), ["bib3:1"]);
    let bundle = parse(&rest);
    assert_eq!(bundle.primary().crc, CrcType::None, "the payload's operation has the primary block in scope");
    assert_eq!([1, 2].map(|number| bundle.block(number).unwrap().crc), [CrcType::None, CrcType::Crc32]);
    assert_eq!(forward(VERIFY, &rest), rest);
}

#[test]
fn each_operation_is_judged_alone() {
    let signed = forward("add: {bib: [primary, payload, 193], key: hmac}", &extended());
    let (rule, damaged) = (
        "require: {bib: [payload, 193, primary], role: verifier, key: hmac}",
        tamper(&tamper(&signed, 1), 2),
    );
    let lenient = judge(&format!("on_failed: allow, {rule}"), &damaged);
    assert_eq!(events(&lenient), ["failed:1:allow", "failed:2:allow"]);
    assert!(lenient.record.authenticated);
    let stopped = judge(rule, &damaged);
    assert_eq!((events(&stopped), stopped.record.operations.len()), (vec!["failed:1:reject".to_owned()], 2));
}

#[test]
fn the_four_actions_follow_a_failed_bib() {
    let broken = tamper(&forward("add: {bib: [payload, 193], key: hmac}", &extended()), 2);
    let under = |action| {
        judge(
            &format!("on_failed: {action}, require: {{bib: [payload, 193], role: verifier, key: hmac}}"),
            &broken,
        )
    };
    assert_rejected(&under("reject"), 15, "block 2");
    assert_eq!(output(&under("allow")), broken);
    assert_eq!(
        (block_types(&output(&under("strip_operation"))), operations(&output(&under("strip_operation")))),
        (vec![193, 11, 1], vec!["bib3:1".into()])
    );
    assert_eq!(block_types(&output(&under("strip_target"))), [11, 1]);
    assert_eq!(events(&under("strip_target")), ["failed:2:strip_target"]);
}

#[test]
fn what_failed_to_decrypt_never_leaves() {
    let encrypted = forward("add: [{bib: 193, key: hmac}, {bcb: 193, key: aes}]", &extended());
    let payload = tamper(&forward("add: {bcb: payload, key: aes}", &plain()), 1);
    for action in ["allow", "strip_operation", "strip_target"] {
        assert_rejected(
            &judge(
                &format!("on_failed: {action}, require: {{bcb: payload, role: acceptor, key: aes}}"),
                &payload,
            ),
            15,
            "tag",
        );
    }
    let rule = "on_failed: strip_target, require: {bcb: 193, role: acceptor, key: aes}";
    assert_eq!(
        forward(rule, &tamper(&encrypted, 2)),
        plain(),
        "the block goes with its hidden BIB and both BCBs"
    );
}

#[test]
fn a_damaged_hidden_bib_fails_for_a_verifier_and_an_acceptor() {
    let damaged = tamper(&forward(SIGN_AND_ENCRYPT, &plain()), 2);
    assert_eq!(events(&judge(ACCEPT_BOTH, &damaged)), ["failed:2:reject"]);
    assert_eq!(
        events(&judge("require: {bcb: payload, role: verifier, key: aes}", &damaged)),
        ["failed:2:reject"]
    );
}

#[test]
fn a_hidden_bib_opens_with_its_own_target_only() {
    let rule = "add: [{bib: payload, key: hmac}, {bib: 193, key: hmac2}, {bcb: payload, key: aes}, {bcb: 193, key: aes2}]";
    let half = forward(ACCEPT_BOTH, &forward(rule, &extended()));
    assert_eq!(parse(&half).payload(), PAYLOAD);
    let rest = "require: [{bcb: 193, role: acceptor, key: aes2}, {bib: 193, role: acceptor, key: hmac2}]";
    assert_eq!(forward(rest, &half), extended());
}

#[test]
fn a_bib_stays_hidden_while_one_of_its_targets_is_ciphertext() {
    let both =
        forward("add: [{bib: [payload, 193], key: hmac}, {bcb: [payload, 193], key: aes}]", &extended());
    assert_rejected(&judge(ACCEPT_BOTH, &both), 12, "hidden");
    let half = forward("require: {bcb: payload, role: acceptor, key: aes}", &both);
    assert_eq!(operations(&half), ["bcb5:2", "bcb6:3"]);
}

#[test]
fn unnamed_operations_are_unexpected() {
    let signed = forward(SIGN, &plain());
    assert_eq!(events(&judge("", &signed)), ["unexpected:1:allow"]);
    assert_rejected(&judge("on_unexpected: reject", &signed), 14, "no entry");
    assert_eq!(forward("on_unexpected: strip_operation", &signed), plain());
    let encrypted = forward(SIGN_AND_ENCRYPT, &plain());
    assert_eq!(events(&judge("on_unexpected: strip_operation", &encrypted)), ["unexpected:1:reject"]);
    let revealed =
        judge("on_unexpected: reject, require: {bcb: payload, role: acceptor, key: aes}", &encrypted);
    assert_rejected(&revealed, 14, "BIB on the payload");
}

#[test]
fn strip_removes_an_operation_or_a_block_with_all_that_is_on_it() {
    let secured = forward("add: [{bib: [payload, 193], key: hmac}, {bcb: 193, key: aes}]", &extended());
    assert_eq!(forward("on_unexpected: reject, strip: [{bib: payload}, {block: 193}]", &secured), plain());
    assert_rejected(&judge("strip: {bib: payload}", &forward(SIGN_AND_ENCRYPT, &plain())), 16, "hidden");
    let entangled =
        forward("add: [{bib: [payload, 193], key: hmac}, {bcb: [payload, 193], key: aes}]", &extended());
    assert_rejected(&judge("strip: {block: 193}", &entangled), 16, "may cover it");
}

#[test]
fn a_fragments_payload_cannot_be_verified_and_nothing_is_added_to_it() {
    let fragment = builder().fragment(0, 100).build();
    assert_eq!(forward("", &fragment), fragment);
    for rule in
        [VERIFY, SIGN, "add: {bcb: payload, key: aes, if_present: keep}", "add: {bib: primary, key: hmac}"]
    {
        assert_rejected(&judge(rule, &fragment), 15, "fragment");
    }
}

#[test]
fn expiry_goes_by_the_clock_or_by_the_age_block() {
    let lived = |millis| builder().created(DtnTime(NOW.0 - millis), 0).lifetime(1000).build();
    let aged = |millis| builder().created(DtnTime(0), 0).lifetime(1000).age(millis).build();
    for make in [&lived as &dyn Fn(u64) -> Vec<u8>, &aged] {
        assert_eq!(forward("expired: reject", &make(1000)), make(1000));
        assert_rejected(&judge("expired: reject", &make(1001)), 1, "");
        assert_eq!(forward("", &make(1001)), make(1001));
    }
}

#[test]
fn replay_protection_needs_an_authenticated_primary_block() {
    let rule = format!("replay: reject, {VERIFY}");
    let unscoped = forward("add: {bib: payload, key: hmac, scope: none}", &plain());
    assert_rejected(&judge(&rule, &unscoped), 12, "primary block");
    let decision = judge(&rule, &forward(SIGN, &plain()));
    assert_eq!(decision.record.replay.as_ref().unwrap().created.time, NOW);
    assert_rejected(&decision.into_replayed(), 10, "replay");
}

#[test]
fn monitor_mode_and_a_kept_original_see_no_decryption() {
    let encrypted = forward(SIGN_AND_ENCRYPT, &plain());
    let failing = ACCEPT_BOTH.replace("hmac", "hmac2");
    for rule in [ACCEPT_BOTH, &failing] {
        let decision = judge(&format!("mode: monitor, {rule}"), &encrypted);
        assert_eq!(decision.record.reason.is_some(), rule == failing);
        assert_eq!(output(&decision), encrypted);
    }
    let mut keeping = arrival();
    keeping.keep_original = true;
    let decision = policy_with(&failing, &keys()).evaluate(&keeping, encrypted.as_slice().into()).unwrap();
    assert!(matches!(decision.outcome, Outcome::Reject { received } if received == encrypted));
}

#[test]
fn security_blocks_are_tallied() {
    let signed = forward(SIGN, &plain());
    let bib = Count { blocks: 1, bytes: parse(&signed).block(2).unwrap().data.len() as u32 };
    let [bibs, bcbs] = judge(&format!("{VERIFY}, add: {{bcb: payload, key: aes}}"), &signed).record.tally;
    assert_eq!((bibs.good_received, bibs.forwarded, bcbs.good_sent.blocks), (bib, bib, 2));
    let [bibs, _] = judge(VERIFY, &tamper(&signed, 1)).record.tally;
    assert_eq!(
        (bibs.good_received, bibs.bad_received, bibs.forwarded),
        (Count::default(), bib, Count::default())
    );
    assert_eq!(
        judge(VERIFY, &plain()).record.tally[0].missing,
        Count { blocks: 1, bytes: PAYLOAD.len() as u32 }
    );
    assert_eq!(judge(SIGN, &signed).record.tally[0].bad_sent.blocks, 1);
}

#[test]
fn a_target_that_lacks_its_operation_can_be_stripped_unless_the_bundle_needs_it() {
    for service in ["bib", "bcb"] {
        let rule =
            |target| format!("on_missing: strip_target, require: {{{service}: {target}, role: present}}");
        assert_eq!(forward(&rule("193"), &extended()), plain());
        assert_eq!(events(&judge(&rule("payload"), &extended())), ["missing:1:reject"]);
    }
}

#[test]
fn operations_cover_canonical_forms_and_not_the_bytes_on_the_wire() {
    let signed = forward("add: {bib: [primary, payload], key: hmac}", &plain());
    let respelled = |from: &str, to: &str| {
        let changed = hex::decode(hex::encode(&signed).replacen(from, to, 1)).unwrap();
        assert_ne!(changed, signed);
        changed
    };
    let rule = "require: {bib: [primary, payload], role: verifier, key: hmac}";
    let long_version = respelled("9f8807", "9f881807");
    let long_payload_head = respelled("85010100004e", "8501010000580e");
    let unassigned_flag = respelled("850101000", "8501011880 0".replace(' ', "").as_str());
    for bytes in [long_version, long_payload_head, unassigned_flag] {
        assert_eq!(forward(rule, &bytes), bytes);
    }
    assert_eq!(events(&judge(rule, &respelled("850101000", "850101040"))), ["failed:1:reject"]);
}

#[test]
fn the_steps_say_when_the_payload_is_not_tied_to_the_primary_block() {
    let rule = "replay: reject, require: {bib: [primary, payload], role: verifier, key: hmac}";
    for (scope, is_tied) in [("primary", true), ("target_header", false)] {
        let signed =
            forward(&format!("add: {{bib: [primary, payload], key: hmac, scope: {scope}}}"), &plain());
        let steps = format!("{:?}", judge(rule, &signed).record.steps);
        assert_eq!(steps.contains("the payload may be an old one"), !is_tied, "{steps}");
    }
}

#[test]
fn each_role_has_its_name() {
    use bpgate_policy::engine::SecurityRole;

    assert_eq!(SecurityRole::ALL.map(SecurityRole::name), ["source", "verifier", "acceptor"]);
}
