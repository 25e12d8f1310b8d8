//! What rules and keys take of the COSE context, and what a bundle cannot talk them into.

use bpgate_bpsec::{KeySet, SecuredBundle};
use bpgate_bundle::cbor::Writer;
use serde_json::json;

use crate::cose_support::*;
use crate::support::*;

#[test]
fn one_rule_accepts_rfc_9173_and_adds_cose() {
    let old = "add: [{bib: payload, key: bytes48}, {bcb: payload, key: bytes32}]";
    let old = output(&judge_with(old, &keys_holding(&[]), &plain()));
    let crossing = "require: [{bib: payload, role: acceptor, key: bytes48, context: rfc9173}, \
        {bcb: payload, role: acceptor, key: bytes32, context: rfc9173}], \
        add: [{bib: [primary, payload], key: ed25519, context: cose}, {bcb: payload, key: p384, context: cose}]";
    let new = output(&judge_with(crossing, &keys_holding(&["ed25519"]), &old));
    let contexts: Vec<_> = SecuredBundle::new(parse(&new)).operations().map(|op| op.context_id).collect();
    assert_eq!(contexts, [3; 3], "a BIB on the primary block, and BCBs on the payload and its BIB");

    let far = "require: [{bib: [primary, payload], role: acceptor, key: ed25519, context: cose}, \
        {bcb: payload, role: acceptor, key: p384, context: cose}]";
    let delivered = output(&judge_with(far, &keys_holding(&["p384"]), &new));
    assert_eq!((parse(&delivered).payload(), block_types(&delivered)), (PAYLOAD, vec![1]));
}

#[test]
fn a_rule_that_names_a_context_takes_no_other() {
    let keys = keys_holding(&[]);
    let old = output(&judge_with("add: {bib: payload, key: bytes48}", &keys, &plain()));
    let new = added("bib: payload, key: bytes48", &keys);
    for (bundle, own, other) in [(old, "rfc9173", "cose"), (new, "cose", "rfc9173")] {
        assert_accepted("bib: payload, key: bytes48", &keys, &bundle);
        assert_accepted(&format!("bib: payload, key: bytes48, context: {own}"), &keys, &bundle);
        let decision = accepting(&format!("bib: payload, key: bytes48, context: {other}"), &keys, &bundle);
        assert_rejected(&decision, 13, &format!("only {other} is accepted"));
    }
}

#[test]
fn a_weak_algorithm_is_taken_only_where_it_is_named() {
    let keys = keys_holding(&["rsa", "p384"]);
    for (entry, weak) in [
        ("bib: payload, key: bytes48", "HS256"),
        ("bib: payload, key: rsa", "PS256"),
        ("bcb: payload, key: bytes32", "direct+HKDF-SHA-256"),
        ("bcb: payload, key: p384", "A128GCM"),
        ("bcb: payload, key: p384", "ECDH-ES+A128KW"),
        ("bcb: payload, key: p384", "ECDH-ES+HKDF-256"),
        ("bcb: payload, key: rsa", "RSA-OAEP-256"),
    ] {
        let named = format!("{entry}, algorithm: {weak}");
        let bundle = added(&named, &keys);
        assert_accepted(&named, &keys, &bundle);
        assert_rejected(&accepting(entry, &keys, &bundle), 15, &format!("stronger than {weak}"));
    }
}

#[test]
fn the_algorithm_of_a_key_or_a_rule_is_the_only_one_taken() {
    let keys = keys_holding(&["rsa", "p384"]);
    for (service, key, used, bound) in [
        ("bib", "bytes64", "HS384", "HS512"),
        ("bib", "rsa", "PS384", "PS512"),
        ("bcb", "bytes32", "A256GCM", "A256KW"),
        ("bcb", "bytes32", "A256KW", "direct+HKDF-SHA-512"),
        ("bcb", "p384", "ECDH-ES+A256KW", "ECDH-ES+HKDF-512"),
    ] {
        let entry = format!("{service}: payload, key: {key}");
        let bundle = added(&format!("{entry}, algorithm: {used}"), &keys);
        assert_accepted(&entry, &keys, &bundle);
        let by_rule = accepting(&format!("{entry}, algorithm: {bound}"), &keys, &bundle);
        assert_rejected(&by_rule, 15, &format!("the rule names {bound}"));

        let mut jwk = private_jwks().iter().find(|jwk| jwk["kid"] == key).unwrap().clone();
        jwk["alg"] = json!(bound);
        let by_key = accepting(&entry, &KeySet::from_jwks(&jwk.to_string()).unwrap(), &bundle);
        assert_rejected(&by_key, 15, &format!("it is for {bound}, not for {used}"));
    }
}

#[test]
fn a_public_key_is_never_the_secret_of_a_mac() {
    let keys = keys_holding(&[]);
    let public = private_jwks().iter().find(|jwk| jwk["kid"] == "p384").unwrap()["x"].clone();
    let as_secret =
        KeySet::from_jwks(&json!({"kty": "oct", "kid": "p384", "k": public}).to_string()).unwrap();
    let bundle = added("bib: payload, key: p384", &as_secret);
    assert_rejected(&accepting("bib: payload, key: p384", &keys, &bundle), 15, "not a key for HS384");
}

#[test]
fn a_rule_that_names_the_sender_takes_no_other_and_no_anonymous_one() {
    let (senders, ours) = (keys_holding(&["sender", "stranger"]), keys_holding(&["p384"]));
    let from = |id| {
        added(&format!("bcb: payload, key: p384, algorithm: ECDH-SS+HKDF-512, sender_key: {id}"), &senders)
    };
    let entry = "bcb: payload, key: [p384, sender]";
    assert_accepted(entry, &ours, &from("sender"));
    assert_rejected(&accepting(entry, &ours, &from("stranger")), 15, "does not match");
    let anonymous = added("bcb: payload, key: p384", &senders);
    assert_rejected(&accepting(entry, &ours, &anonymous), 15, "takes only ECDH-SS");
}

#[test]
fn anonymous_encryption_does_not_authenticate_the_primary_block() {
    let keys = keys_holding(&["p384", "rsa", "sender"]);
    let judge = |key: &str, bundle: &[u8]| {
        let rule = format!("replay: reject, require: {{bcb: payload, role: acceptor, key: {key}}}");
        judge_with(&rule, &keys, bundle)
    };
    for key in ["p384", "rsa"] {
        assert_rejected(&judge(key, &added(&format!("bcb: payload, key: {key}"), &keys)), 12, "primary");
    }
    let known = added("bcb: payload, key: p384, algorithm: ECDH-SS+HKDF-512, sender_key: sender", &keys);
    assert_eq!(parse(&output(&judge("[p384, sender]", &known))).payload(), PAYLOAD);
}

#[test]
fn a_narrow_aad_scope_counts_as_missing() {
    let keys = keys_holding(&["p384"]);
    let bundle = added("bib: payload, key: p384, scope: [target_header]", &keys);
    assert_accepted("bib: payload, key: p384, scope: [target_header]", &keys, &bundle);
    assert_rejected(&accepting("bib: payload, key: p384, scope: [primary]", &keys, &bundle), 12, "narrower");
}

#[test]
fn each_encryption_has_its_own_iv() {
    let keys = keys_holding(&[]);
    let encrypt = || parse(&added("bcb: payload, key: bytes32", &keys)).payload().to_vec();
    assert_ne!(encrypt(), encrypt());
}

/// A BIB on the payload from `ipn:10.0`. The parameters and the message are in hex.
fn with_message(parameters: &str, result: u64, message: &str) -> Vec<u8> {
    let mut encoded = Vec::new();
    encoded.put_uint(result);
    encoded.put_bytes(&hex::decode(message.replace(' ', "")).unwrap());
    let flags = u8::from(!parameters.is_empty());
    with_block(
        &plain(),
        11,
        0,
        &format!("8101 03 0{flags} 8202820a00 {parameters} 818182 {}", hex::encode(encoded)),
    )
}

#[test]
fn a_faulty_message_is_rejected_with_its_cause() {
    const MAC0: &str = "84 43a10106 a0 f6 40";
    let many = format!("85 43a10106 a0 f6 40 91 {}", "83 40 a10125 40".repeat(17));
    let cases = [
        ("", 17, MAC0, 15, "the MAC does not match"),
        ("", 16, MAC0, 13, "no COSE message for a BIB"),
        ("", 17, "d1 84 43a10106 a0 f6 40", 15, "the COSE message"),
        ("", 17, "84 43a10106 a0 f6 40 00", 15, "the COSE message"),
        ("", 17, "84 43a10106 a0 4100 40", 15, "not detached"),
        ("", 17, "84 40 a0 f6 40", 15, "names no algorithm"),
        ("", 17, "84 40 a10106 f6 40", 15, "the algorithm is not protected"),
        ("", 17, "84 43a10104 a0 f6 40", 13, "algorithm 4 is not known"),
        ("", 17, "84 43a10103 a0 f6 40", 15, "A256GCM is not an algorithm for"),
        ("", 18, MAC0, 15, "not a signature algorithm"),
        ("", 17, "84 45a201060105 a0 f6 40", 15, "repeats a label"),
        ("", 17, "84 43a10106 a10105 f6 40", 15, "both protected and unprotected"),
        ("", 17, "84 48a301060281171700 a0 f6 40", 13, "critical header 23"),
        ("", 17, "84 46a20106028104 a10440 f6 40", 15, "not among the protected"),
        ("", 17, "84 43a10106 a1028101 f6 40", 15, "critical headers is not protected"),
        ("", 17, "84 43a10106 a13440 f6 40", 15, "PartyU"),
        ("", 97, "85 43a10106 a0 f6 40 80", 15, "no signer or recipient"),
        ("", 97, &many, 15, "more than 16"),
        ("", 97, "85 43a10106 a0 f6 40 81 84 40 a10125 40 80", 13, "more than two layers"),
        ("", 97, "85 43a10106 a0 f6 40 81 83 43a1012a a0 40", 15, "no salt"),
        ("", 97, "85 43a10106 a0 f6 40 81 83 43a10125 a0 40", 15, "cannot protect"),
        ("81 820640", 17, MAC0, 13, "parameter 6"),
        ("82 820340 820340", 17, MAC0, 15, "parameter 3 is repeated"),
        ("82 820343a10440 820443a10440", 17, MAC0, 15, "both protected and unprotected"),
        ("81 8205a10701", 17, MAC0, 15, "block 7, which is not there"),
        ("81 8205a12201", 17, MAC0, 13, "key -3"),
        ("81 8205a10000", 17, MAC0, 15, "no flags"),
        ("81 8205a200010001", 17, MAC0, 15, "repeats a key"),
        ("81 8205a12002", 17, MAC0, 15, "cannot have the data of block 1"),
    ];
    let keys = keys_holding(&[]);
    for (parameters, result, message, reason, cause) in cases {
        let decision =
            accepting("bib: payload, key: bytes48", &keys, &with_message(parameters, result, message));
        assert_rejected(&decision, reason, cause);
    }
}

#[test]
fn the_aad_has_the_security_source_in_the_form_that_the_block_has() {
    use bpgate_bundle::cbor::Writer;
    use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};

    let bytes = |text: &str| hex::decode(text.replace(' ', "")).unwrap();
    let key = bpgate_bpsec::Key::symmetric("mac", "HS256".parse().ok(), vec![7; 32].into());
    let mut keys = bpgate_bpsec::KeySet::default();
    keys.insert(key).unwrap();
    // ipn:20.0 in three elements, and ipn:977000.1.0 in two.
    for source in ["8202 83 00 14 00", "8202 82 1b000ee86800000001 00"] {
        let mut structure = bytes("84 644d414330 43a10105");
        structure.put_bytes(&bytes(&format!("{source} a0 40")));
        structure.put_bytes(PAYLOAD);
        let mut signer = Signer::new(MessageDigest::sha256(), &PKey::hmac(&[7; 32]).unwrap()).unwrap();
        let tag = hex::encode(signer.sign_oneshot_to_vec(&structure).unwrap());
        let bib = format!("8101 03 01 {source} 818205a0 81818211 5829 8443a10105a0f65820{tag}");
        let rule = "require: {bib: payload, role: acceptor, key: mac}";
        assert_eq!(block_types(&output(&judge_with(rule, &keys, &with_block(&plain(), 11, 0, &bib)))), [1]);
    }
}

#[test]
fn a_recipient_of_an_unknown_kind_does_not_keep_a_later_key_from_being_tried() {
    let keys = keys_holding(&[]);
    let sent = added("bcb: payload, key: bytes32, algorithm: A256KW", &keys);
    let bcb = crate::audit_support::holder(&sent, bpgate_bpsec::Service::Bcb, 1);
    let stranger = [&hex::decode("8340a20119270f0447").unwrap()[..], b"other32", &[0x40]].concat();
    let two = edit(&sent, |bundle| {
        let mut data = bundle.block(bcb).unwrap().data.to_vec();
        let message = data.windows(3).position(|bytes| bytes == [0x18, 96, 0x58]).unwrap();
        let recipients = data.windows(3).position(|bytes| bytes == [0xf6, 0x81, 0x83]).unwrap() + 1;
        data[message + 3] += u8::try_from(stranger.len()).unwrap();
        data[recipients] = 0x82;
        bundle.set_data(bcb, [data, stranger].concat());
    });
    for list in ["[other32, bytes32]", "[bytes32, other32]"] {
        assert_accepted(&format!("bcb: payload, key: {list}"), &keys, &two);
    }
    assert_rejected(&accepting("bcb: payload, key: other32", &keys, &two), 13, "9999");
}
