//! Keys for the COSE tests, and the second implementation in `cose_peer.py`.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use bpgate_bpsec::{Key, KeySet};
use bpgate_policy::Decision;
use openssl::pkey::PKey;
use serde_json::{Value, json};

use crate::support::*;

/// Whether the linked OpenSSL has ML-DSA.
pub fn has_ml_dsa() -> bool {
    openssl::version::number() >= 0x3050_0000
}

/// Fresh keys without an `alg`, named for their types.
static JWKS: LazyLock<Vec<Value>> = LazyLock::new(|| {
    let generated = [
        ("bytes16", "A128GCM"),
        ("bytes24", "A192KW"),
        ("bytes32", "A256GCM"),
        ("other32", "A256GCM"),
        ("bytes48", "HS384"),
        ("bytes64", "HS512"),
        ("p256", "ES256"),
        ("p384", "ES384"),
        ("sender", "ES384"),
        ("stranger", "ES384"),
        ("p521", "ES512"),
        ("rsa", "PS384"),
        ("ed25519", "EdDSA"),
        ("ml44", "ML-DSA-44"),
        ("ml65", "ML-DSA-65"),
        ("ml87", "ML-DSA-87"),
    ];
    let generated = generated.into_iter().filter(|(id, _)| has_ml_dsa() || !id.starts_with("ml"));
    let mut keys: Vec<_> =
        generated.map(|(id, alg)| jwk_of(&Key::generate(id, alg.parse().unwrap()).unwrap())).collect();
    let others = [
        ("ed448", PKey::generate_ed448()),
        ("x25519", PKey::generate_x25519()),
        ("x448", PKey::generate_x448()),
    ];
    keys.extend(others.map(|(id, key)| {
        let mut set = KeySet::default();
        set.add_file(id, &key.unwrap().private_key_to_pem_pkcs8().unwrap()).unwrap();
        jwk_of(set.get(id).unwrap())
    }));
    keys
});

fn jwk_of(key: &Key) -> Value {
    let mut jwk: Value = serde_json::from_str(&key.to_jwk().unwrap()).unwrap();
    if jwk["kty"] != "AKP" {
        jwk.as_object_mut().unwrap().remove("alg");
    }
    jwk
}

pub fn private_jwks() -> &'static [Value] {
    &JWKS
}

/// The symmetric keys, the `private` pairs whole, and the public halves of the other pairs.
pub fn keys_holding(private: &[&str]) -> KeySet {
    let mut keys = JWKS.clone();
    for jwk in keys.iter_mut().filter(|jwk| !private.iter().any(|id| jwk["kid"] == *id)) {
        let secret = ["d", "p", "q", "dp", "dq", "qi", "priv"];
        jwk.as_object_mut().unwrap().retain(|name, _| !secret.contains(&name.as_str()));
    }
    KeySet::from_jwks(&json!({"keys": keys}).to_string()).unwrap()
}

/// A plain bundle after an `add` entry of the COSE context.
#[track_caller]
pub fn added(entry: &str, keys: &KeySet) -> Vec<u8> {
    output(&judge_with(&format!("add: {{context: cose, {entry}}}"), keys, &plain()))
}

pub fn accepting(entry: &str, keys: &KeySet, bundle: &[u8]) -> Decision {
    judge_with(&format!("require: {{role: acceptor, {entry}}}"), keys, bundle)
}

#[track_caller]
pub fn assert_accepted(entry: &str, keys: &KeySet, bundle: &[u8]) {
    let accepted = output(&accepting(entry, keys, bundle));
    assert_eq!((parse(&accepted).payload(), block_types(&accepted)), (PAYLOAD, vec![1]), "{entry}");
}

/// The answers of `cose_peer.py`. Without `BPGATE_PYTHON` the test is skipped, or fails if `CI` is set.
pub fn ask_peer(keys: &[Value], jobs: &[Value]) -> Option<Vec<String>> {
    let Some(python) = std::env::var_os("BPGATE_PYTHON") else {
        bpgate_skip::skip("BPGATE_PYTHON");
        return None;
    };
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/engine/cose_peer.py");
    let mut command = Command::new(python);
    let mut peer = command.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    peer.stdin.take().unwrap().write_all(json!({"keys": keys, "jobs": jobs}).to_string().as_bytes()).unwrap();
    let answer = peer.wait_with_output().unwrap();
    assert!(answer.status.success(), "cose_peer.py failed");
    Some(serde_json::from_slice(&answer.stdout).unwrap())
}

pub fn open_job(bundle: &[u8]) -> Value {
    json!({"open": hex::encode(bundle)})
}
