//! What we sign and encrypt, checked by the hardy-bpv7 crate.

use hardy_bpv7::bpsec::key::KeySet;
use hardy_bpv7::bundle::ParsedBundle;
use serde_json::{Value, json};

use crate::support::*;

const SCOPES: [&str; 8] = [
    "none",
    "primary",
    "target_header",
    "security_header",
    "[primary, target_header]",
    "[primary, security_header]",
    "[target_header, security_header]",
    "[primary, target_header, security_header]",
];

/// One of our keys, with the members by which Hardy picks it.
fn key(kid: &str, alg: &str, enc: Option<&str>) -> Value {
    let mut key = jwks()["keys"].as_array().unwrap().iter().find(|key| key["kid"] == kid).unwrap().clone();
    key["alg"] = json!(alg);
    key["key_ops"] = match enc {
        Some(_) => json!(["decrypt", "unwrapKey"]),
        None => json!(["verify", "unwrapKey"]),
    };
    if let Some(enc) = enc {
        key["enc"] = json!(enc);
    }
    key
}

fn key_set(keys: &[Value]) -> KeySet {
    serde_json::from_value(json!({"keys": keys})).unwrap()
}

#[test]
fn hardy_verifies_every_hmac_variant_and_scope() {
    let variants = [("hmac", "HS256"), ("hmac384", "HS384"), ("hmac512", "HS512"), ("kek", "HS384+A256KW")];
    for (kid, alg) in variants {
        let keys = key_set(&[key(kid, alg, None)]);
        for scope in SCOPES {
            let signed = forward(
                &format!("add: {{bib: [primary, payload, 193], key: {kid}, scope: {scope}}}"),
                &extended(),
            );
            let parsed = ParsedBundle::parse_with_keys(&signed, &keys).unwrap();
            assert!(!parsed.non_canonical);
            for target in 0..3 {
                let verified = parsed.bundle.verify_block(target, &signed, &keys);
                assert!(matches!(verified, Ok(true)), "{kid}, {scope}, block {target}: {verified:?}");
            }
            let tampered = tamper(&signed, 1);
            let parsed = ParsedBundle::parse_with_keys(&tampered, &keys);
            assert!(parsed.and_then(|parsed| parsed.bundle.verify_block(1, &tampered, &keys)).is_err());
        }
    }
}

#[test]
fn hardy_decrypts_every_aes_variant_and_scope() {
    let variants = [
        ("aes", "dir", "A256GCM"),
        ("aes128", "dir", "A128GCM"),
        ("kek", "A256KW", "A256GCM"),
        ("kek128", "A128KW", "A128GCM"),
    ];
    for (kid, alg, enc) in variants {
        let keys = key_set(&[key(kid, alg, Some(enc))]);
        for scope in SCOPES {
            let encrypted =
                forward(&format!("add: {{bcb: [payload, 193], key: {kid}, scope: {scope}}}"), &extended());
            let bundle = ParsedBundle::parse_with_keys(&encrypted, &keys).unwrap().bundle;
            assert_eq!(bundle.decrypt_block_data(1, &encrypted, &keys).unwrap().as_ref(), PAYLOAD);
            assert_eq!(bundle.decrypt_block_data(2, &encrypted, &keys).unwrap().as_ref(), b"extension");
        }
    }
}

#[test]
fn hardy_reads_a_hidden_bib_and_both_halves_of_a_split_one() {
    let keys = key_set(&[key("hmac", "HS256", None), key("aes", "dir", Some("A256GCM"))]);
    let signed =
        forward("add: {bib: [payload, 193], key: hmac, scope: [primary, target_header]}", &extended());
    let split = forward("add: {bcb: payload, key: aes}", &signed);
    let hidden = forward("add: [{bib: [payload, 193], key: hmac}, {bcb: payload, key: aes}]", &extended());
    for bytes in [split, hidden] {
        let bundle = ParsedBundle::parse_with_keys(&bytes, &keys).unwrap().bundle;
        assert_eq!(bundle.decrypt_block_data(1, &bytes, &keys).unwrap().as_ref(), PAYLOAD);
        assert!(bundle.verify_block(1, &bytes, &keys).unwrap());
        assert!(bundle.verify_block(2, &bytes, &keys).unwrap());
    }
}
