//! Expired keys and expired bundles.

use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use serde_json::json;

use crate::support::*;

fn keys_with(id: &str, member: &str, time: &str) -> KeySet {
    let mut set = jwks();
    set["keys"].as_array_mut().unwrap().iter_mut().find(|key| key["kid"] == id).unwrap()[member] =
        json!(time);
    KeySet::from_jwks(&set.to_string()).unwrap()
}

#[test]
fn with_no_valid_verifying_key_the_bundle_is_rejected_whatever_the_actions_say() {
    let honest = forward("add: [{bib: payload, key: hmac}, {bcb: 193, key: aes}]", &extended());
    let made_up = with_block(
        &with_block(&extended(), 11, 0, "8101 01 00 8202820900 8180"),
        12,
        0,
        "8102 02 00 8202820900 8180",
    );
    for (entry, id) in
        [("bib: payload, on_failed: allow", "hmac"), ("bcb: 193, on_failed: strip_target", "aes")]
    {
        for (member, time, cause) in [
            ("not_after", "2020-01-01T00:00:00Z", "expired at 2020-01-01T00:00:00"),
            ("not_before", "2030-01-01T00:00:00Z", "is not valid before 2030-01-01T00:00:00"),
        ] {
            for (bundle, role) in [(&honest, "verifier"), (&made_up, "acceptor")] {
                let rule = format!("require: {{{entry}, role: {role}, key: {id}}}");
                let decision = judge_with(&rule, &keys_with(id, member, time), bundle);
                assert_rejected(&decision, 15, &format!("key {id} {cause}"));
                assert_eq!(serde_json::to_value(&decision.record).unwrap()["no_valid_key"], true);
            }
        }
    }
}

#[test]
fn a_key_that_is_still_valid_makes_a_failure_an_ordinary_one() {
    let signed = forward("add: {bib: payload, key: hmac}", &plain());
    let decision =
        judge("on_failed: allow, require: {bib: payload, role: verifier, key: [expired, hmac2]}", &signed);
    assert_eq!(output(&decision), signed);
    assert!(serde_json::to_value(&decision.record).unwrap().get("no_valid_key").is_none());
}

#[test]
fn a_key_is_valid_at_both_ends_of_its_period() {
    let signed = forward("add: {bib: payload, key: hmac}", &plain());
    for member in ["not_before", "not_after"] {
        let keys = keys_with("hmac", member, &NOW.to_string());
        assert_eq!(
            output(&judge_with("require: {bib: payload, role: verifier, key: hmac}", &keys, &signed)),
            signed
        );
    }
}

#[test]
fn an_expired_key_of_an_add_entry_is_a_fault_and_no_verdict() {
    let policy = policy_with("add: {bib: primary, key: expired}", &keys());
    let fault = policy.evaluate(&arrival(), plain().as_slice().into()).unwrap_err();
    assert!(fault.to_string().contains("expired"), "{fault}");
    let signed = forward("add: {bib: payload, key: hmac}", &plain());
    assert_eq!(forward("add: {bib: payload, key: [expired, hmac]}", &plain()), signed);
}

#[test]
fn a_bundle_whose_age_cannot_be_read_counts_as_expired() {
    let clockless = builder().created(DtnTime(0), 0).lifetime(1000);
    let aged = clockless.clone().age(5).build();
    let encrypted = forward("add: {bcb: age, key: aes}", &aged);
    let claimed = with_block(&aged, 12, 0, "8102 02 00 8202820900 8180");
    for bundle in [&clockless.build(), &encrypted, &claimed] {
        assert_rejected(&judge("expired: reject", bundle), 1, "no readable age");
        assert_eq!(&forward("", bundle), bundle);
    }
    assert_eq!(forward("expired: reject, require: {bcb: age, role: acceptor, key: aes}", &encrypted), aged);
}

#[test]
fn one_expired_end_of_an_ecdh_ss_pair_is_no_fault() {
    let made_up = with_block(&plain(), 12, 1, "8101 03 00 8202820900 8180");
    for expired in ["p384", "sender"] {
        let mut keys = crate::cose_support::private_jwks().to_vec();
        for key in &mut keys {
            if key["kid"] == "sender" {
                key.as_object_mut().unwrap().remove("d");
            }
            if key["kid"] == expired {
                key["not_after"] = json!("2020-01-01T00:00:00Z");
            }
        }
        let keys = KeySet::from_jwks(&json!({"keys": keys}).to_string()).unwrap();
        let rule = "require: {bcb: payload, role: acceptor, key: [p384, sender], context: cose}";
        assert_rejected(&judge_with(rule, &keys, &made_up), 15, &format!("key {expired} expired at"));
    }
}

#[test]
fn the_replay_id_has_the_expiry_even_where_the_rule_takes_expired_bundles() {
    let signed = forward("add: {bib: [primary, payload], key: hmac}", &plain());
    let id = |more: &str| {
        let rule =
            format!("replay: reject, require: {{bib: [primary, payload], role: verifier, key: hmac}}{more}");
        judge(&rule, &signed).record.replay.unwrap()
    };
    let (lax, strict) = (id(""), id(", expired: reject"));
    assert!(strict.forget_after.is_some());
    assert_eq!((lax.forget_after, lax.expires), (None, strict.forget_after));
}
