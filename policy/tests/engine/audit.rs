//! Audited paths on which every node is honest.

use std::time::Duration;

use bpgate_bpsec::{KeySet, Service, sha256};
use bpgate_bundle::{CrcType, Eid};
use bpgate_policy::engine::{AuditOutcome, Forwarding};
use bpgate_policy::{Policy, RuleSet};
use serde_json::json;

use crate::audit_support::*;
use crate::support::*;

#[test]
fn source_reporter_and_acceptor_give_the_bundle_back() {
    for profile in PROFILES {
        let sent = profile.source("add: [{bib: [primary, payload], key: hmac}]", &plain());
        let accept = "on_unexpected: reject, require: {bib: [primary, payload], role: acceptor, key: hmac}";
        let reported = profile.reporter(1, accept, &sent);
        assert_eq!(outcome(&reported), AuditOutcome::Reported);

        let accepted = profile.last("acceptor", "on_unexpected: reject", &output(&reported));
        assert_eq!(output(&accepted), plain());
        assert_eq!(outcome(&accepted), AuditOutcome::Accounted);
        assert_eq!(
            trail(&accepted),
            [
                "BIB 2 on block 0 was removed by ipn:31.0, verified",
                "BIB 2 on block 1 was removed by ipn:31.0, verified",
                "the payload is intact"
            ]
        );
    }
}

#[test]
fn a_verifier_and_an_idle_reporter_change_nothing() {
    for profile in PROFILES {
        let sent = profile.source(SIGN, &plain());
        let idle = profile.reporter(1, "require: {bib: payload, role: verifier, key: hmac}", &sent);
        assert_eq!((outcome(&idle), output(&idle)), (AuditOutcome::Unchanged, sent.clone()));
        let verified = profile.verify(&sent);
        assert_eq!((outcome(&verified), output(&verified)), (AuditOutcome::Intact, sent));
        assert!(verified.record.authenticated);
    }
}

#[test]
fn the_record_holds_the_trail() {
    let reported = STRONG.report(1, ACCEPT_BIB, &STRONG.source(SIGN, &plain()));
    let record = STRONG.verify(&reported).record;
    assert_eq!(
        serde_json::to_value(&record).unwrap()["audit"],
        json!({"role": "verifier", "outcome": "accounted", "trail": [
            {"block": 2, "service": "bib", "target": 1, "fate": "removed", "verified": true, "node": "ipn:31.0", "time": NOW},
            {"block": 1, "service": null, "target": null, "fate": "intact", "node": null, "time": null},
        ]})
    );
    for step in [
        "Audit: the report in block 5 is authentic, by key report-1.".into(),
        format!("Audit: BIB 2 on block 1 was removed by ipn:31.0 at {NOW}, verified."),
    ] {
        assert!(record.steps.contains(&step), "{:#?}", record.steps);
    }
}

#[test]
fn the_audit_sees_the_bundle_as_it_arrived() {
    let sent = STRONG.source("add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]", &plain());
    let rule =
        "require: [{bcb: payload, role: acceptor, key: aes}, {bib: payload, role: acceptor, key: hmac}]";
    let accepted = STRONG.last("acceptor", rule, &sent);
    assert_eq!((outcome(&accepted), output(&accepted)), (AuditOutcome::Intact, plain()));
}

#[test]
fn the_ledger_covers_security_blocks_from_before_the_source() {
    let sent = STRONG.source(PASS, &forward(SIGN, &plain()));
    assert_eq!(trail(&STRONG.verify(&sent)), ["BIB 2 on block 1 is intact", "the payload is intact"]);
}

#[test]
fn reporters_each_accept_a_part_of_one_block() {
    for profile in PROFILES {
        let sent = profile.source("add: {bib: [primary, payload, 193], key: hmac}", &extended());
        let first = profile.report(1, "require: {bib: 193, role: acceptor, key: hmac}", &sent);
        let second = profile.report(2, "strip: {bib: payload}", &first);
        assert_eq!(
            trail(&profile.verify(&second))[..3],
            [
                "BIB 3 on block 0 is intact, as ipn:32.0 left it",
                "BIB 3 on block 1 was removed by ipn:32.0, unchecked",
                "BIB 3 on block 2 was removed by ipn:31.0, verified"
            ]
        );
        assert_eq!(output(&profile.verify(&second)), second);
    }
}

#[test]
fn splitting_a_bib_is_reported() {
    for profile in PROFILES {
        let sent = profile.source("add: {bib: [primary, payload], key: hmac, scope: primary}", &plain());
        let split = profile.report(1, ENCRYPT, &sent);
        let verified = profile.verify(&split);
        assert_eq!(outcome(&verified), AuditOutcome::Accounted);
        assert_eq!(
            trail(&verified)[..2],
            [
                "BIB 2 on block 0 is intact, as ipn:31.0 left it",
                "BIB 5 on block 1 is intact, as ipn:31.0 left it"
            ]
        );
        let both = [5, holder(&split, Service::Bcb, 5)];
        assert_caught(&profile.verify(&without(&split, &both)), "BIB 5 on block 1 is unaccounted for");
    }
}

#[test]
fn stripping_is_reported_and_spares_the_pairs() {
    for profile in PROFILES {
        let sent = profile.source("add: [{bib: 193, key: hmac}, {bib: payload, key: hmac2}]", &extended());
        let stripped = profile.report(1, "strip: [{block: 193}, {block: 11}, {block: 240}]", &sent);
        assert_eq!(block_types(&stripped), [240, 11, 240, 11, 1]);
        assert_eq!(block_types(&output(&profile.last("acceptor", PASS, &stripped))), [1]);
    }
}

#[test]
fn the_payload_is_followed_through_decryption_and_encryption() {
    for profile in PROFILES {
        let sent = profile.source("add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]", &plain());
        let rekeyed = profile.report(1, &format!("{DECRYPT}, add: {{bcb: payload, key: aes2}}"), &sent);
        let opened = profile.report(2, "require: {bcb: payload, role: acceptor, key: aes2}", &rekeyed);
        let closed = profile.report(1, ENCRYPT, &opened);
        let rule =
            "require: [{bcb: payload, role: acceptor, key: aes}, {bib: payload, role: acceptor, key: hmac}]";
        let accepted = profile.last("acceptor", rule, &closed);
        assert_eq!(output(&accepted), plain());
        assert_eq!(trail(&accepted).last().unwrap(), "the payload is intact, as ipn:31.0 left it");
    }
}

#[test]
fn no_node_writes_a_hash_of_what_it_encrypted() {
    let hash = sha256(PAYLOAD);
    for profile in PROFILES {
        let sent = profile.source(ENCRYPT, &plain());
        let rekeyed = profile.report(1, &format!("{DECRYPT}, add: {{bcb: payload, key: aes2}}"), &sent);
        assert!(!contains(&sent, &hash) && !contains(&rekeyed, &hash));

        let late = profile.report(1, ENCRYPT, &profile.source(PASS, &plain()));
        let holds_hash =
            pairs(&late).into_iter().map(|[manifest, _]| contains(&data(&late, manifest), &hash));
        assert_eq!(holds_hash.collect::<Vec<_>>(), [true, false], "only the ledger, written over plaintext");
    }
}

#[test]
fn a_plain_node_may_add_blocks_and_takes_no_number_that_the_ledger_names() {
    for profile in PROFILES {
        let reported = profile.report(1, ACCEPT_BIB, &profile.source(SIGN, &plain()));
        let signed = output(&at(40, "add: {bib: [primary, payload], key: hmac2}", &reported));
        assert_eq!(holder(&signed, Service::Bib, 1), 7);
        // Another implementation may well take the number that came free.
        let extended = with_block(&signed, 194, 0, "00");
        assert_eq!(parse(&extended).block(2).unwrap().header.block_type, 194);
        let hidden = output(&at(40, "add: {bcb: 194, key: aes2}", &extended));
        let later = profile.reporter(2, "require: {bcb: 194, role: acceptor, key: aes2}", &hidden);
        assert_eq!(outcome(&later), AuditOutcome::Unchanged);
        for bundle in [hidden, output(&later)] {
            assert_eq!(output(&profile.verify(&bundle)), bundle);
        }
    }
}

#[test]
fn hop_count_age_and_previous_node_may_change() {
    let bundle = builder().previous_node(&Eid::ipn(19, 0)).age(5).hop_count(9, 1).build();
    let sent = STRONG.source(SIGN, &bundle);
    let (node, mut arrival) = (Eid::ipn(40, 0), arrival());
    arrival.forwarding = Some(Forwarding { node: &node, held: Duration::from_millis(70) });
    let moved = output(&gateway_with(40, PASS, &KEYS).evaluate(&arrival, sent.as_slice().into()).unwrap());
    assert!((2..=4).all(|number| data(&moved, number) != data(&sent, number)));
    assert_eq!(outcome(&STRONG.verify(&moved)), AuditOutcome::Intact);
}

#[test]
fn blocks_may_be_reordered_and_given_crcs() {
    let sent = STRONG.source("add: {bib: [primary, payload], key: hmac}", &plain());
    let reported = STRONG.report(2, "strip: {bib: primary}", &STRONG.report(1, ACCEPT_BIB, &sent));
    let reversed: Vec<u64> = pairs(&reported).concat().into_iter().rev().collect();
    let shuffled =
        edit(&transplant(&reported, &reported, &reversed), |bundle| bundle.set_crc(1, CrcType::Crc16));
    assert_eq!(outcome(&STRONG.verify(&shuffled)), AuditOutcome::Accounted);
}

#[test]
fn pairs_may_use_wrapped_keys() {
    for profile in PROFILES {
        let source = || output(&at(20, &profile.rule("source", "ledger-kek", SIGN), &plain()));
        assert_ne!(source(), source(), "each ledger has a fresh key");
        let reported = output(&at(31, &profile.rule("reporter", "report-kek", ACCEPT_BIB), &source()));
        let accept = |keys| at(10, &profile.rule("acceptor", keys, PASS), &reported);
        assert_eq!(output(&accept("[ledger, ledger-kek], report_keys: [report-1, report-kek]")), plain());
        assert_caught(&accept("ledger-kek, report_keys: kek"), "the report in block 5 is not authentic");
        assert_caught(&accept("kek, report_keys: report-kek"), "the ledger in block 3 is not authentic");
    }
}

#[test]
fn a_strong_verifier_refuses_reports_that_are_not_bound() {
    let sent = STRONG.source(SIGN, &plain());
    assert_caught(&STRONG.verify(&SBAM.report(1, ACCEPT_BIB, &sent)), "as profile strong demands");
    assert_eq!(outcome(&SBAM.verify(&STRONG.report(1, ACCEPT_BIB, &sent))), AuditOutcome::Accounted);
}

#[test]
fn the_block_type_is_a_setting() {
    let other = Profile("block_type: 200");
    let sent = other.source(SIGN, &plain());
    assert_eq!(block_types(&sent), [11, 200, 11, 1]);
    assert_eq!(outcome(&other.verify(&sent)), AuditOutcome::Intact);
    assert_rejected(&STRONG.verify(&sent), 12, "no ledger");
}

#[test]
fn pairs_keep_the_standard_form_beside_ion_blocks() {
    let sent = STRONG.source("add: {bib: payload, key: kek, dialect: ion-4.1}", &plain());
    let reported =
        STRONG.report(1, "dialect: ion-4.1, require: {bib: payload, role: acceptor, key: kek}", &sent);
    for dialect in ["dialect: ion-4.1", "dialect: rfc9172"] {
        assert_eq!(output(&STRONG.last("acceptor", dialect, &reported)), plain());
    }
}

#[test]
fn only_a_reporter_may_pass_a_bundle_without_a_ledger() {
    assert_rejected(&STRONG.reporter(1, PASS, &plain()), 12, "no ledger");
    let passed = STRONG.reporter(1, "on_missing: allow", &plain());
    assert_eq!((outcome(&passed), output(&passed)), (AuditOutcome::Missing, plain()));

    let lenient = "on_missing: allow, on_failed: allow";
    assert_rejected(&STRONG.last("verifier", lenient, &plain()), 12, "no ledger");
    let damaged = without(&STRONG.source(SIGN, &plain()), &[2]);
    assert_caught(&STRONG.last("verifier", lenient, &damaged), "unaccounted for");
    assert_caught(&STRONG.reporter(1, lenient, &damaged), "unaccounted for");
}

#[test]
fn a_rule_cannot_spoil_a_pair() {
    let sent = STRONG.source(SIGN, &plain());
    assert_rejected(&at(21, &STRONG.rule("source", "ledger", PASS), &sent), 16, "already has the ledger");
    assert_rejected(&at(40, "add: {bcb: 240, key: aes}", &sent), 16, "belongs to an audit pair");
    let accepting = STRONG.reporter(1, "require: {bib: 240, role: acceptor, key: ledger}", &sent);
    assert_rejected(&accepting, 16, "would damage the ledger");
}

#[test]
fn a_fragment_is_rejected_in_every_role() {
    let fragment = builder().fragment(0, 100).build();
    for (role, key) in [("source", "ledger"), ("reporter", "report-1"), ("verifier", "ledger")] {
        assert_caught(&at(20, &STRONG.rule(role, key, "on_missing: allow"), &fragment), "is a fragment");
    }
}

#[test]
fn the_headroom_covers_a_pair() {
    let bundle = builder().age(1).block(193, 0, b"a").block(194, 0, b"b").build();
    let protect = "add: [{bib: [primary, payload, age, 193, 194], key: kek, scope: primary}, {bcb: [payload, 193], key: kek}]";
    let relay =
        "require: {bcb: [payload, 193], role: acceptor, key: kek}, add: {bcb: [payload, 194], key: kek}";
    let protected = output(&at(19, protect, &bundle));
    for (rule, input) in [
        (STRONG.rule("source", "ledger-kek", PASS), &protected),
        (STRONG.rule("source", "ledger-kek", protect), &bundle),
        (STRONG.rule("reporter", "report-kek", relay), &STRONG.source(protect, &bundle)),
    ] {
        let growth = (output(&at(20, &rule, input)).len() - input.len()) as u64;
        assert!((500..=gateway_with(20, &rule, &KEYS).headroom()).contains(&growth), "{growth}: {rule}");
    }
}

#[test]
fn an_expired_key_to_sign_a_pair_with_is_a_fault() {
    let sent = STRONG.source(SIGN, &plain());
    for (role, rule, bundle) in [("source", PASS, &plain()), ("reporter", ACCEPT_BIB, &sent)] {
        let policy = gateway_with(20, &STRONG.rule(role, "expired", rule), &KEYS);
        let fault = policy.evaluate(&arrival(), bundle.as_slice().into()).err().unwrap();
        assert!(fault.to_string().contains("expired"), "{fault}");
    }
}

#[test]
fn a_key_cannot_serve_two_purposes() {
    let mut jwks = audit_jwks();
    let keys = jwks["keys"].as_array_mut().unwrap();
    keys.push(json!({"kty": "oct", "kid": "twin", "alg": "HS256", "k": keys[0]["k"]}));
    let keys = KeySet::from_jwks(&jwks.to_string()).unwrap();
    for (rule, cause) in [
        (STRONG.rule("source", "hmac", SIGN), "is an audit key and is also the key of a security operation"),
        (STRONG.rule("reporter", "hmac", ACCEPT_BIB), "is a report key and is also the key of a security"),
        (
            STRONG.rule("verifier", "ledger, report_keys: ledger", PASS),
            "is a report key and is also an audit key",
        ),
        (STRONG.rule("source", "twin", SIGN), "has the same bytes as `hmac`"),
        (STRONG.rule("verifier", "hmac, report_keys: twin", PASS), "has the same bytes as `hmac`"),
    ] {
        let text = format!("default: reject\nrules:\n  - {{name: r, {rule}}}");
        let loaded = RuleSet::parse("rules.yaml", text.as_bytes());
        let errors = loaded.and_then(|rules| Policy::new(rules, &keys, Eid::ipn(2, 0))).unwrap_err();
        assert!(errors.to_string().contains(cause), "{errors}");
    }
}

#[test]
fn the_primary_block_gets_its_crc_back_only_once_the_pairs_are_gone() {
    let sent = STRONG.source("add: {bib: primary, key: hmac}", &plain());
    let reported = STRONG.report(1, "require: {bib: primary, role: acceptor, key: hmac}", &sent);
    assert_rejected(&STRONG.last("acceptor", "conformance: strict", &reported), 8, "strict rejects");
    assert_eq!(output(&STRONG.last("acceptor", PASS, &reported)), plain());
}

#[test]
fn the_dialect_draft_21_cannot_read_a_pair() {
    assert!(is_rejected(&STRONG.last("verifier", "dialect: draft-21", &STRONG.source(PASS, &plain()))));
}

#[test]
fn an_outcome_has_one_name_in_records_and_metrics() {
    let names = AuditOutcome::ALL.map(AuditOutcome::name);
    assert_eq!(serde_json::to_value(AuditOutcome::ALL).unwrap(), serde_json::json!(names));
    assert!(names.contains(&"accounted"));
}
