//! Blocks that anyone can make up never lead a reporter to remove a covered block and sign for it.

use bpgate_bpsec::Service;
use bpgate_bundle::{BlockHeader, Eid, block_type};
use bpgate_policy::engine::AuditOutcome;

use crate::audit_support::*;
use crate::support::*;

const UNFOUNDED: &str = "for a cause that the ledger does not cover";

fn made_up_bib(bundle: &[u8], target: u64) -> Vec<u8> {
    with_block(bundle, block_type::BIB, 0, &format!("81{target:02x} 01 00 8202821842 00 81 81 82 01 40"))
}

/// A number that no manifest names.
const SPARE: u64 = 20;

fn with_spare(bundle: &[u8], block_type: u64) -> Vec<u8> {
    put(bundle, BlockHeader { block_type, number: SPARE, flags: 0 }, &hex::decode("8202820700").unwrap())
}

#[test]
fn a_made_up_bcb_does_not_take_a_bib_along_with_a_stripped_block() {
    for profile in PROFILES {
        // The BIB's entry is then in a report, where profile sbam does not know of every BCB.
        let sent = profile.source("add: {bib: [primary, payload], key: hmac}", &plain());
        let reported = profile.report(1, "require: {bib: primary, role: acceptor, key: hmac}", &sent);
        let bcb = format!("82 {SPARE:02x} 02 02 00 8202820900 828080");
        let forged = with_block(&with_spare(&reported, block_type::PREVIOUS_NODE), block_type::BCB, 0, &bcb);
        let rule = |rest| gateway_with(32, &profile.rule("reporter", "report-2", rest), &KEYS);
        let decisions = [
            profile.reporter(2, "strip: {block: previous_node}", &forged),
            profile.reporter(
                2,
                "on_unexpected: strip_target, require: {bib: payload, role: present, on_missing: allow}",
                &forged,
            ),
            as_node(&rule(PASS), &forged),
        ];
        for decision in decisions {
            assert!(is_rejected(&decision), "{:#?}", decision.record.steps);
            let cause = if profile == STRONG { "a BCB that no manifest names" } else { UNFOUNDED };
            assert!(decision.record.detail.as_ref().unwrap().contains(cause), "{:?}", decision.record.detail);
        }
    }
}

#[test]
fn a_hidden_bib_goes_with_its_target_where_the_manifests_bear_that_out() {
    for profile in PROFILES {
        let by_source = profile.source("add: [{bib: 193, key: hmac}, {bcb: 193, key: aes}]", &extended());
        let signed = profile.source("add: {bib: 193, key: hmac}", &extended());
        for hidden in [by_source, profile.report(1, "add: {bcb: 193, key: aes}", &signed)] {
            let stripped = profile.report(2, "strip: {block: 193}", &hidden);
            assert_eq!(output(&profile.last("acceptor", PASS, &stripped)), plain());
        }
    }
}

#[test]
fn no_event_on_a_made_up_operation_removes_a_covered_block() {
    let accept = "require: {bib: 193, role: acceptor, key: hmac}";
    let bare = STRONG.report(1, accept, &STRONG.source("add: {bib: 193, key: hmac}", &extended()));
    let forged = made_up_bib(&bare, 2);
    let dangling = with_block(&bare, block_type::BIB, 0, "82 02 17 01 00 8202820900 828080");
    for (rule, bundle, reason) in [
        ("on_unexpected: strip_target".to_owned(), &forged, 14),
        (format!("on_failed: strip_target, {accept}"), &forged, 15),
        (format!("on_missing: strip_target, {accept}"), &bare, 12),
        ("on_conflicting: strip_target".to_owned(), &dangling, 16),
    ] {
        assert_rejected(&STRONG.reporter(2, &rule, bundle), reason, UNFOUNDED);
    }
    let cleaned = STRONG.reporter(2, "on_unexpected: strip_operation", &forged);
    assert_eq!((outcome(&cleaned), output(&cleaned)), (AuditOutcome::Unchanged, bare));
}

#[test]
fn a_change_to_an_uncovered_target_does_not_get_its_bib_removed() {
    let sent = SBAM.source("add: {bib: 193, key: hmac}", &extended());
    for action in ["strip_operation", "strip_target"] {
        let rule = format!("on_failed: {action}, require: {{bib: 193, role: verifier, key: hmac}}");
        assert_rejected(&SBAM.reporter(1, &rule, &tamper(&sent, 2)), 15, UNFOUNDED);
    }
}

#[test]
fn a_change_to_an_uncovered_block_in_a_scope_does_not_get_the_bib_removed() {
    let sent = STRONG.source(PASS, &crate::exit::with_cose_scope(&extended(), 2, true));
    let rule = "on_failed: strip_operation, require: {bib: payload, role: verifier, key: hmac}";
    assert_rejected(&STRONG.reporter(1, rule, &tamper(&sent, 2)), 15, UNFOUNDED);
}

#[test]
fn an_event_on_what_the_ledger_covers_is_acted_on_and_reported() {
    let sent = STRONG.source("add: {bib: 193, key: hmac}", &extended());
    for rule in [
        "on_unexpected: strip_target",
        "on_failed: strip_target, require: {bib: 193, role: verifier, key: hmac2}",
    ] {
        let verified = STRONG.verify(&STRONG.report(1, rule, &sent));
        assert_eq!(trail(&verified)[0], "BIB 3 on block 2 was removed by ipn:31.0, unchecked");
    }
}

#[test]
fn a_target_cannot_be_given_a_type_that_is_stripped() {
    let aged = builder().age(5).build();
    for (profile, target, bundle) in [(SBAM, "193", extended()), (STRONG, "age", aged)] {
        let sent = profile.source(&format!("add: {{bib: {target}, key: hmac}}"), &bundle);
        let retyped = put(&sent, BlockHeader { block_type: 194, number: 2, flags: 0 }, b"junk");
        assert_caught(&profile.reporter(1, "strip: {block: 194}", &retyped), "a target has another type");
        assert_caught(&profile.verify(&retyped), "a target has another type");
    }
}

#[test]
fn a_target_that_only_a_hidden_bib_names_is_not_stripped_unverified() {
    let signed = forward("add: {bib: [payload, 193], key: hmac, scope: security_header}", &extended());
    let sent = STRONG.source(PASS, &forward(ENCRYPT, &signed));
    let retyped = put(&sent, BlockHeader { block_type: 194, number: 2, flags: 0 }, b"junk");
    assert_rejected(
        &STRONG.reporter(1, &format!("{DECRYPT}, strip: {{block: 194}}"), &retyped),
        16,
        UNFOUNDED,
    );
    assert_rejected(
        &STRONG.reporter(
            1,
            &format!("{DECRYPT}, on_unexpected: strip_target, strip: {{bib: payload}}"),
            &retyped,
        ),
        14,
        UNFOUNDED,
    );
}

#[test]
fn a_forwarding_reporter_replaces_a_signed_previous_node_and_says_so() {
    for profile in PROFILES {
        let sent = profile.source(
            "add: {bib: previous_node, key: hmac}",
            &builder().previous_node(&Eid::ipn(7, 0)).build(),
        );
        let reported = as_node(&gateway_with(31, &profile.rule("reporter", "report-1", PASS), &KEYS), &sent);
        assert_eq!(
            trail(&profile.verify(&output(&reported)))[0],
            "BIB 3 on block 2 was removed by ipn:31.0, unchecked"
        );
    }
}

#[test]
fn an_unchecked_removal_counts_only_beside_the_ledger_that_the_reporter_saw() {
    let source = |ledger| output(&at(20, &SBAM.rule("source", ledger, SIGN), &plain()));
    let (honest, forged) = (
        source("ledger"),
        output(&at(66, &SBAM.rule("source", "rogue", PASS), &without(&source("ledger"), &[3, 4]))),
    );
    let reported = SBAM.report(1, "strip: {bib: payload}", &forged);
    assert_caught(
        &SBAM.verify(&transplant(&reported, &honest, &pairs(&honest)[0])),
        "other contents of the ledger",
    );
}

#[test]
fn anonymous_encryption_that_no_manifest_names_does_not_change_a_covered_block() {
    let mut set = audit_jwks();
    set["keys"].as_array_mut().unwrap().extend(crate::cose_support::private_jwks().iter().cloned());
    let keys = bpgate_bpsec::KeySet::from_jwks(&set.to_string()).unwrap();
    let reporter =
        |node, key, rule, bundle: &[u8]| at_with(node, &SBAM.rule("reporter", key, rule), &keys, bundle);
    let encrypt = "add: {bcb: payload, context: cose, key: p256, algorithm: ECDH-ES+A256KW}";
    let encrypted = output(&reporter(31, "report-1", encrypt, &SBAM.source(PASS, &plain())));
    assert_rejected(
        &reporter(32, "report-2", "require: {bcb: payload, role: acceptor, key: p256}", &encrypted),
        16,
        UNFOUNDED,
    );
}

#[test]
fn a_reporter_makes_the_verifiers_checks_that_need_no_key() {
    let sent = STRONG.source("add: {bib: [primary, payload], key: hmac}", &plain());
    let unbound = SBAM.report(1, ACCEPT_BIB, &sent);
    assert_caught(&STRONG.reporter(2, PASS, &unbound), "as profile strong demands");
    let ledgers_bib = holder(&sent, Service::Bib, pairs(&sent)[0][0]);
    for (from, to, cause) in
        [("8202821400", "8202821500", "different nodes"), ("820307", "820306", "does not cover the primary")]
    {
        let changed = hex::decode(hex::encode(data(&sent, ledgers_bib)).replacen(from, to, 1)).unwrap();
        assert_caught(
            &STRONG.reporter(1, PASS, &edit(&sent, |bundle| bundle.set_data(ledgers_bib, changed))),
            cause,
        );
    }
}

#[test]
fn the_trail_tells_a_verified_removal_from_an_unchecked_one() {
    for profile in PROFILES {
        let sent = profile.source("add: {bib: [primary, payload, 193], key: hmac}", &extended());
        let rule = "require: [{bib: primary, role: acceptor, key: hmac}, {bib: 193, role: verifier, key: hmac}], strip: {bib: [payload, 193]}";
        let record = profile.verify(&profile.report(1, rule, &sent)).record;
        let verified: Vec<_> = record.audit.unwrap().trail.iter().take(3).map(|line| line.verified).collect();
        assert_eq!(verified, [Some(true), Some(false), Some(true)]);

        let hidden = profile
            .source("add: [{bib: [payload, 193], key: hmac}, {bcb: [payload, 193], key: aes}]", &extended());
        let decrypt = "{bcb: [payload, 193], role: acceptor, key: aes}";
        for (rest, word) in [
            (format!("require: [{decrypt}, {{bib: [payload, 193], role: acceptor, key: hmac}}]"), "verified"),
            (
                format!(
                    "require: [{decrypt}, {{bib: 193, role: acceptor, key: hmac}}], strip: {{bib: payload}}"
                ),
                "unchecked",
            ),
        ] {
            let line = trail(&profile.verify(&profile.report(1, &rest, &hidden))).remove(0);
            assert_eq!(line, format!("BIB 3 was removed by ipn:31.0, {word}"));
        }
    }
}

#[test]
fn with_no_valid_key_a_verifier_rejects_even_made_up_pairs() {
    let reported = STRONG.report(1, ACCEPT_BIB, &STRONG.source(SIGN, &plain()));
    for keys in ["expired", "ledger, report_keys: expired"] {
        let decision = at(10, &STRONG.rule("verifier", keys, "on_failed: allow"), &reported);
        assert_caught(&decision, "key expired expired at 2020");
        assert!(decision.record.no_valid_key);
    }
}

#[test]
fn a_second_reporter_takes_a_targets_type_from_the_ledger_alone() {
    let signed = forward("add: {bib: [payload, 193], key: hmac, scope: security_header}", &extended());
    for profile in PROFILES {
        let sent = profile.source(PASS, &forward(ENCRYPT, &signed));
        let retyped = put(&sent, BlockHeader { block_type: 194, number: 2, flags: 0 }, &data(&sent, 2));
        let revealed = profile.report(1, DECRYPT, &retyped);
        assert_rejected(&profile.reporter(2, "strip: {block: 194}", &revealed), 16, UNFOUNDED);

        let by_two = profile.report(2, "strip: {block: 193}", &profile.report(1, DECRYPT, &sent));
        let by_one = profile.report(1, &format!("{DECRYPT}, strip: {{block: 193}}"), &sent);
        for honest in [by_one, by_two] {
            assert_eq!(outcome(&profile.verify(&honest)), AuditOutcome::Accounted);
        }
        // The source cannot know that the hidden BIB covers the block, so the audit does not demand it.
        assert_eq!(outcome(&profile.verify(&without(&sent, &[2]))), AuditOutcome::Intact);
    }
}

#[test]
fn an_unchecked_removal_is_bound_to_every_earlier_report() {
    let sent = SBAM.source(
        "add: [{bib: primary, key: hmac}, {bib: payload, key: hmac2}, {bcb: 193, key: aes}]",
        &extended(),
    );
    let first = SBAM.report(1, "require: {bib: primary, role: acceptor, key: hmac}", &sent);
    let second = SBAM.report(2, "require: {bcb: 193, role: acceptor, key: aes}", &first);
    let third = SBAM.report(1, "strip: {bib: payload}", &second);
    let pairs = pairs(&third);
    for [earlier, _] in &pairs[..3] {
        assert!(contains(&data(&third, pairs[3][0]), &bpgate_bpsec::sha256(&data(&third, *earlier))));
    }
    assert_eq!(outcome(&SBAM.verify(&third)), AuditOutcome::Accounted);
}
