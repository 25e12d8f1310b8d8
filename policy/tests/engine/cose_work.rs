//! The work that one bundle can cause. It is counted, never timed.

use std::sync::Arc;

use bpgate_bpsec::{Key, KeySet, LocalParameters, SecuredBundle, SecurityError, Work};

use crate::cose_costly::*;
use crate::cose_identity::*;
use crate::cose_support::*;
use crate::support::*;

const PAST_THE_LIMIT: &str = "more work than the limit";

fn limited(bundle: &[u8]) -> SecuredBundle {
    let mut secured = SecuredBundle::new(parse(bundle));
    secured.limit_work(bundle.len());
    secured
}

fn verify(secured: &SecuredBundle, target: u64, keys: &KeySet) -> Result<(), SecurityError> {
    let keys: Vec<Arc<Key>> = keys.iter().cloned().collect();
    secured.verify_bib(target, &LocalParameters::new(&keys, NOW)).map(drop)
}

#[test]
fn an_untrusted_chain_is_validated_once_for_all_targets_and_signers() {
    let (trusted, root) = (issue(ROOT, None).as_ca(), issue(ROOT, None));
    let node = issue(NODE, Some(&issue(Profile { name: "agency", ..ROOT }, Some(&root))));
    let bundle = signed_under(&node.chain[..2], 250, &layer(None, EMPTY_MAP, b""));
    let secured = SecuredBundle::new(parse(&bundle));
    for target in 2..252 {
        assert!(verify(&secured, target, &trusted).unwrap_err().to_string().contains("not trusted"));
    }
    assert_eq!((secured.work().chain_validations, secured.work().public_key_operations), (1, 0));
    assert_rejected(
        &judge_with("require: {bib: 193, role: verifier, key: ca}", &trusted, &bundle),
        15,
        "not trusted",
    );
}

#[test]
fn a_trusted_chain_is_validated_once_and_vouches_under_no_other_ca() {
    let root = issue(ROOT, None);
    let own = files(&[("own.pem", issue(NODE, Some(&root)).key_and_chain())]);
    let rule = "add: {bib: [primary, payload, 193], key: own, context: cose, certificate: x5chain}";
    let secured = limited(&output(&judge_with(rule, &own, &with_blocks(6, b"x"))));
    (0..8).for_each(|target| verify(&secured, target, &root.as_ca()).unwrap());
    assert_eq!((secured.work().chain_validations, secured.work().public_key_operations), (1, 8));
    assert!(verify(&secured, 1, &issue(ROOT, None).as_ca()).unwrap_err().to_string().contains("not trusted"));
    let keys: Vec<_> = root.as_ca().iter().cloned().collect();
    let too_early = secured.verify_bib(1, &LocalParameters::new(&keys, day(-50)));
    assert!(
        too_early.is_ok() && secured.work().chain_validations == 3,
        "only its creation time is known to be good"
    );
}

#[test]
fn every_costly_bundle_is_stopped_at_the_limit_whatever_the_actions() {
    for Costly { name, rule, keys, bundle } in costly_bundles() {
        assert!(bundle.len() < 32 * 1024, "{name}: {} bytes", bundle.len());
        let decision = judge_with(&rule, &keys, &bundle);
        assert_eq!(decision.record.limit, Some("work"), "{name}: {:#?}", decision.record.steps);
        assert_rejected(&decision, 15, PAST_THE_LIMIT);
    }
}

#[test]
fn signatures_stop_before_the_limit_is_passed() {
    let root = issue(ROOT, None);
    let bundle = signed_under(&issue(NODE, Some(&root)).chain, 17, &layer(None, EMPTY_MAP, &[1; 96]));
    let secured = limited(&bundle);
    let outcomes = Vec::from_iter((2..19).map(|target| verify(&secured, target, &root.as_ca())));
    assert!(matches!(outcomes[0], Err(SecurityError::Failed(_))));
    assert!(outcomes[3..].iter().all(|outcome| *outcome == Err(SecurityError::WorkLimit)));
    let work = secured.work();
    assert!((16..48).contains(&work.public_key_operations) && work.cost <= Work::LIMIT, "{work:?}");
}

#[test]
fn made_up_signers_cannot_choose_what_goes_unchecked() {
    let keys = keys_holding(&["p384"]);
    let junk = vec![signed_by(|_| layer(Some(ES384), EMPTY_MAP, &[1; 96])); 4];
    let sign =
        |bundle: &[u8]| output(&judge_with("add: {bib: payload, key: p384, context: cose}", &keys, bundle));
    let plain = with_blocks(4, b"");
    let bundles =
        [with_operations(&sign(&plain), &[], SIGN, &junk), sign(&with_operations(&plain, &[], SIGN, &junk))];
    for (bundle, targets) in
        bundles.iter().flat_map(|bundle| [(bundle, "payload, 193"), (bundle, "193, payload")])
    {
        for action in ["allow", "strip_operation"] {
            let rule =
                format!("require: {{bib: [{targets}], role: acceptor, key: p384, on_failed: {action}}}");
            assert_rejected(&judge_with(&rule, &keys, bundle), 15, PAST_THE_LIMIT);
        }
    }
}

#[test]
fn a_curve_that_a_certificate_spells_out_never_reaches_openssl() {
    let root = issue(ROOT, None);
    let bundle = signed_under(&[with_explicit_curve(&root)], 1, &layer(None, EMPTY_MAP, b""));
    assert!(
        verify(&limited(&bundle), 2, &root.as_ca()).unwrap_err().to_string().contains("not on a named curve")
    );
}

#[test]
fn the_key_that_a_message_names_is_tried_first() {
    let (mut keys, ids) = (KeySet::default(), Vec::from_iter((10..60).map(|index| format!("k{index}"))));
    ids.iter().for_each(|id| keys.insert(Key::generate(id, "ES384".parse().unwrap()).unwrap()).unwrap());
    let bundle = added("bib: payload, key: k59", &keys);
    let secured = limited(&bundle);
    verify(&secured, 1, &keys).unwrap();
    assert_eq!(secured.work().public_key_operations, 1);
    assert_accepted(&format!("bib: payload, key: [{}]", ids.join(", ")), &keys, &bundle);
}

#[test]
fn honest_bundles_stay_within_the_limit_with_the_costliest_keys() {
    let keys = keys_holding(&["p521", "rsa", "ml87"]);
    let bundle = builder().block(193, 0, b"extension").payload(vec![7; 12 << 20]).build();
    for (signing, encrypting) in [("p521", "p521"), ("rsa", "rsa"), ("ml87", "aes")] {
        let encrypting = encrypting.replace("aes", "bytes32");
        let add = format!(
            "add: [{{bib: [primary, payload], key: {signing}, context: cose}}, {{bcb: payload, key: {encrypting}, context: cose}}]"
        );
        let require = format!(
            "require: [{{bib: [primary, payload], key: {signing}, role: acceptor}}, {{bcb: payload, key: {encrypting}, role: acceptor}}]"
        );
        let sent = output(&judge_with(&add, &keys, &bundle));
        let protected_anew = output(&judge_with(&format!("{require}, {add}"), &keys, &sent));
        assert_eq!(
            parse(&output(&judge_with(&require, &keys, &protected_anew))).payload(),
            parse(&bundle).payload()
        );
    }
}

#[test]
fn a_mac_on_each_of_the_most_blocks_stays_within_the_limit() {
    let keys = keys_holding(&[]);
    let sent = output(&judge_with(
        "add: {bib: 193, key: bytes32, algorithm: A256KW, context: cose}",
        &keys,
        &with_blocks(250, b"x"),
    ));
    let accepted = output(&accepting("bib: 193, key: [other32, bytes32]", &keys, &sent));
    assert_eq!(operations(&accepted), [""; 0]);
}

#[test]
fn work_is_not_limited_unless_the_caller_asks() {
    let keys = files(&[("own.pem", issue(NODE, None).bare_key())]);
    let secured = SecuredBundle::new(parse(&added("bib: payload, key: own", &keys)));
    while secured.work().cost <= Work::LIMIT {
        verify(&secured, 1, &keys).unwrap();
    }
    assert!(!secured.exceeded_work_limit());
}

#[test]
fn blocks_that_are_added_as_padding_do_not_choose_an_operation_that_fails() {
    let signed = crate::exit::with_cose_scope(&with_blocks(1, &[0; 20_000]), 2, true);
    let rule = "on_failed: strip_operation, require: {bib: payload, role: verifier, key: hmac}";
    assert_eq!(forward(rule, &signed), signed);
    let padded = (0..60).fold(signed, |bundle, _| with_block(&bundle, 222, 0, "00"));
    let decision = judge(rule, &padded);
    assert_rejected(&decision, 15, PAST_THE_LIMIT);
    assert_eq!(decision.record.limit, Some("work"));
}

#[test]
fn the_key_that_a_message_names_is_tried_first_among_two_or_more() {
    let keys = keys_holding(&["p384"]);
    let signed = added("bib: payload, key: p384", &keys);
    for ids in [&["sender", "p384"][..], &["sender", "stranger", "p384"]] {
        let (secured, listed) =
            (limited(&signed), Vec::from_iter(ids.iter().map(|id| keys.get(id).unwrap().clone())));
        secured.verify_bib(1, &LocalParameters::new(&listed, NOW)).unwrap();
        assert_eq!(secured.work().public_key_operations, 1, "{ids:?}");
    }
}

#[test]
fn only_public_key_work_is_slow() {
    for (key, is_slow) in [("p384", true), ("bytes48", false)] {
        let policy = policy_with(
            &format!("require: {{bib: payload, role: verifier, key: {key}}}"),
            &keys_holding(&[]),
        );
        assert_eq!(policy.is_slow_for(&arrival(), &mut plain().as_slice().into()), is_slow);
    }
}
