//! Each algorithm of the COSE context, against a second implementation.

use serde_json::{Value, json};

use crate::cose_support::*;
use crate::cose_vectors::Draft;
use crate::support::*;

/// A key, the rule's `algorithm`, and the message and code points that they must come to.
const CASES: [(&str, &str, &str); 40] = [
    ("bytes32", "", "Mac0 5"),
    ("bytes48", "", "Mac0 6"),
    ("bytes64", "", "Mac0 7"),
    ("bytes32", "A256KW", "Mac 6 -5"),
    ("bytes32", "direct+HKDF-SHA-512", "Mac 6 -11"),
    ("p256", "", "Sign1 -9"),
    ("p384", "", "Sign1 -51"),
    ("p521", "", "Sign1 -52"),
    ("rsa", "PS256", "Sign1 -37"),
    ("rsa", "", "Sign1 -38"),
    ("rsa", "PS512", "Sign1 -39"),
    ("ed25519", "", "Sign1 -8"),
    ("ed448", "", "Sign1 -8"),
    ("ml44", "", "Sign1 -48"),
    ("ml65", "", "Sign1 -49"),
    ("ml87", "", "Sign1 -50"),
    ("bytes16", "", "Encrypt0 1"),
    ("bytes32", "", "Encrypt0 3"),
    ("bytes16", "A128KW", "Encrypt 3 -3"),
    ("bytes24", "A192KW", "Encrypt 3 -4"),
    ("bytes32", "A256KW", "Encrypt 3 -5"),
    ("bytes32", "direct+HKDF-SHA-256", "Encrypt 3 -10"),
    ("bytes32", "direct+HKDF-SHA-512", "Encrypt 3 -11"),
    ("p256", "ECDH-ES+HKDF-256", "Encrypt 3 -25"),
    ("p384", "", "Encrypt 3 -26"),
    ("p384", "A128GCM", "Encrypt 1 -26"),
    ("p521", "", "Encrypt 3 -26"),
    ("x25519", "", "Encrypt 3 -26"),
    ("x448", "", "Encrypt 3 -26"),
    ("p256", "ECDH-ES+A128KW", "Encrypt 3 -29"),
    ("p384", "ECDH-ES+A256KW", "Encrypt 3 -31"),
    ("p521", "ECDH-ES+A256KW", "Encrypt 3 -31"),
    ("x25519", "ECDH-ES+A256KW", "Encrypt 3 -31"),
    ("p384", "ECDH-SS+HKDF-256", "Encrypt 3 -27"),
    ("p384", "ECDH-SS+HKDF-512", "Encrypt 3 -28"),
    ("p384", "ECDH-SS+A128KW", "Encrypt 3 -32"),
    ("p384", "ECDH-SS+A256KW", "Encrypt 3 -34"),
    ("rsa", "RSA-OAEP-256", "Encrypt 3 -41"),
    ("rsa", "", "Encrypt 3 -42"),
    ("rsa", "A128GCM", "Encrypt 1 -42"),
];

struct Case {
    bundle: Vec<u8>,
    /// The `require` entry that takes it, and the private key that this needs.
    entry: String,
    private: &'static str,
    message: &'static str,
}

/// Each end has only the private keys that are its own.
fn cases() -> impl Iterator<Item = Case> {
    CASES.into_iter().filter(|(key, ..)| has_ml_dsa() || !key.starts_with("ml")).map(
        |(key, named, message)| {
            let (service, source_holds, private) =
                if message.starts_with("Encrypt") { ("bcb", "sender", key) } else { ("bib", key, "") };
            let algorithm = if named.is_empty() { String::new() } else { format!(", algorithm: {named}") };
            let (add_keys, require_keys) = match named.contains("-SS") {
                true => (format!("{key}, sender_key: sender"), format!("[{key}, sender]")),
                false => (key.to_owned(), key.to_owned()),
            };
            let bundle = added(
                &format!("{service}: payload, key: {add_keys}{algorithm}"),
                &keys_holding(&[source_holds]),
            );
            Case {
                bundle,
                entry: format!("{service}: payload, key: {require_keys}{algorithm}"),
                private,
                message,
            }
        },
    )
}

#[test]
fn each_algorithm_is_accepted_by_the_next_gateway_and_fails_once_damaged() {
    for Case { bundle, entry, private, .. } in cases() {
        let keys = keys_holding(&[private]);
        assert_accepted(&entry, &keys, &bundle);
        assert_rejected(&accepting(&entry, &keys, &tamper(&bundle, 1)), 15, "does not match");
    }
}

#[test]
fn the_peer_opens_the_twelve_examples_and_no_damaged_one() {
    let Some(draft) = Draft::open() else { return };
    let mut jwks: Value = serde_json::from_slice(&draft.read("keys.json")).unwrap();
    // The base IV of example A.4, which only the COSE key set has.
    jwks["keys"][3]["base_iv"] = draft.jwk("ExampleA.4")["base_iv"].clone();
    let examples = draft.examples();
    let jobs =
        examples.iter().flat_map(|example| [open_job(&example.bytes), open_job(&tamper(&example.bytes, 1))]);
    let Some(answers) = ask_peer(jwks["keys"].as_array().unwrap(), &jobs.collect::<Vec<_>>()) else { return };
    for (example, answers) in examples.iter().zip(answers.chunks(2)) {
        let target = if example.name == "a11.cbor" { "8201662f2f7372632f" } else { "6568656c6c6f" };
        assert!(answers[0].ends_with(target) && answers[1].starts_with("Invalid"), "{answers:?}");
    }
}

#[test]
fn the_peer_opens_what_we_emit_for_each_algorithm() {
    let cases: Vec<_> = cases().collect();
    let jobs: Vec<_> = cases.iter().map(|case| open_job(&case.bundle)).collect();
    let Some(answers) = ask_peer(private_jwks(), &jobs) else { return };
    let expected = cases.iter().map(|case| format!("{} {}", case.message, hex::encode(PAYLOAD)));
    assert_eq!(answers, expected.collect::<Vec<_>>());
}

#[test]
fn the_peer_opens_each_scope_and_several_targets() {
    let keys = keys_holding(&["p384"]);
    let scopes =
        ["", "primary", "target_header", "security_header", "primary, target_header, security_header"];
    let bundles =
        scopes.map(|scope| added(&format!("bib: [primary, payload], key: p384, scope: [{scope}]"), &keys));
    let Some(answers) = ask_peer(private_jwks(), &bundles.each_ref().map(|bundle| open_job(bundle))) else {
        return;
    };
    let expected = bundles.map(|bundle| {
        let primary = hex::encode(parse(&bundle).canonical_primary());
        format!("Sign1 -51 {primary}; Sign1 -51 {}", hex::encode(PAYLOAD))
    });
    assert_eq!(answers, expected);
}

fn protect_job(message: &str, content: i64, layers: &[(&str, i64)]) -> Value {
    let layers = layers.iter().map(|(kid, alg)| json!({"kid": kid, "alg": alg, "sender": "sender"}));
    json!({"protect": hex::encode(plain()), "as": message, "alg": content, "layers": layers.collect::<Vec<_>>()})
}

#[test]
fn any_one_of_ten_signers_is_enough() {
    let signers = [
        ("p256", -7),
        ("p256", -9),
        ("p384", -35),
        ("p521", -36),
        ("p521", -52),
        ("rsa", -39),
        ("ed25519", -19),
        ("ed448", -53),
        ("sender", -51),
        if has_ml_dsa() { ("ml87", -50) } else { ("ed448", -8) },
    ];
    let Some(answers) = ask_peer(private_jwks(), &[protect_job("Sign", 0, &signers)]) else { return };
    let (bundle, keys) = (hex::decode(&answers[0]).unwrap(), keys_holding(&[]));
    for (key, _) in signers {
        let entry = format!("bib: payload, key: {key}");
        assert_accepted(&entry, &keys, &bundle);
        assert_rejected(&accepting(&entry, &keys, &tamper(&bundle, 1)), 15, "the signature does not match");
    }
    assert_rejected(&accepting("bib: payload, key: stranger", &keys, &bundle), 15, "key stranger");
}

#[test]
fn any_one_of_ten_recipients_can_decrypt() {
    let recipients = [
        ("bytes16", -3),
        ("bytes24", -4),
        ("bytes32", -5),
        ("other32", -5),
        ("p256", -29),
        ("p256", -31),
        ("p521", -31),
        ("rsa", -42),
        ("sender", -31),
        ("p384", -31),
    ];
    let Some(answers) = ask_peer(private_jwks(), &[protect_job("Encrypt", 3, &recipients)]) else { return };
    let bundle = hex::decode(&answers[0]).unwrap();
    for (key, code) in recipients {
        let algorithm = if code == -4 { ", algorithm: A192KW" } else { "" };
        assert_accepted(&format!("bcb: payload, key: {key}{algorithm}"), &keys_holding(&[key]), &bundle);
    }
    let stranger = accepting("bcb: payload, key: stranger", &keys_holding(&["stranger"]), &bundle);
    assert_rejected(&stranger, 15, "key stranger");
}

#[test]
fn the_peers_direct_derived_and_static_recipients_are_accepted() {
    let cases = [
        ("Mac", 6, ("bytes48", -6), "bib: payload, key: bytes48"),
        ("Mac", 7, ("bytes32", -5), "bib: payload, key: bytes32"),
        ("Mac", 7, ("bytes32", -11), "bib: payload, key: bytes32"),
        ("Encrypt", 3, ("bytes32", -6), "bcb: payload, key: bytes32"),
        ("Encrypt", 3, ("p384", -26), "bcb: payload, key: p384"),
        ("Encrypt", 3, ("p384", -28), "bcb: payload, key: [p384, sender]"),
        ("Encrypt", 3, ("p384", -34), "bcb: payload, key: [p384, sender]"),
    ];
    let jobs = cases.map(|(message, content, layer, _)| protect_job(message, content, &[layer]));
    let Some(answers) = ask_peer(private_jwks(), &jobs) else { return };
    let (keys, bundles) = (keys_holding(&["p384"]), answers.iter().map(|text| hex::decode(text).unwrap()));
    for (bundle, (.., entry)) in bundles.zip(cases) {
        assert_accepted(entry, &keys, &bundle);
        // The message brings the sender's static key along, which proves nothing.
        for other in ["p384", "[p384, stranger]"].iter().filter(|_| entry.contains("sender")) {
            let decision = accepting(&format!("bcb: payload, key: {other}"), &keys, &bundle);
            assert_rejected(&decision, 15, "not among the rule's keys");
        }
    }
}

/// Anyone can choose the key of such a MAC.
#[test]
fn a_mac_whose_key_came_by_public_key_encryption_is_refused() {
    let layers = [("rsa", -42), ("p384", -26)];
    let jobs = layers.map(|layer| protect_job("Mac", 6, &[layer]));
    let Some(answers) = ask_peer(private_jwks(), &jobs) else { return };
    for (bundle, (key, _)) in answers.iter().zip(layers) {
        let decision = accepting(
            &format!("bib: payload, key: {key}"),
            &keys_holding(&[key]),
            &hex::decode(bundle).unwrap(),
        );
        assert_rejected(&decision, 15, "it cannot carry a key for HS384");
    }
}
