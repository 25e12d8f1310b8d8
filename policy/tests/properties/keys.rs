//! Symmetric keys, as bytes for the oracle and as a key set for the gateways.

use std::sync::LazyLock;

use bpgate_bpsec::KeySet;
use serde_json::json;

pub const HMAC: &str = "HS256";
pub const AES: &str = "A256GCM";
pub const KEY_WRAP: &str = "A256KW";

pub struct Key {
    pub id: &'static str,
    pub algorithm: &'static str,
    pub bytes: [u8; 32],
}

pub struct Keys {
    /// Those that have not expired.
    pub valid: Vec<Key>,
    pub set: KeySet,
}

/// The keys of the rules that are drawn. Sources use the first four, and gateways the rest. No rule trusts the attacker's.
pub static KEYS: LazyLock<Keys> = LazyLock::new(|| {
    Keys::new(&[
        ("hmac", HMAC),
        ("hmac2", HMAC),
        ("aes", AES),
        ("aes2", AES),
        ("gateway-hmac", HMAC),
        ("gateway-aes", AES),
        ("ledger", HMAC),
        ("report", HMAC),
        ("attackers-own", HMAC),
        ("expired-hmac", HMAC),
        ("expired-aes", AES),
        ("expired-audit", HMAC),
    ])
});

impl Keys {
    pub fn new(names: &[(&'static str, &'static str)]) -> Self {
        let (mut valid, mut jwks) = (Vec::new(), Vec::new());
        for &(id, algorithm) in names {
            let bytes = openssl::sha::sha256(id.as_bytes());
            let text = openssl::base64::encode_block(&bytes).replace('+', "-").replace('/', "_");
            let mut jwk = json!({"kty": "oct", "kid": id, "alg": algorithm, "k": text.trim_end_matches('=')});
            if id.starts_with("expired") {
                jwk["not_after"] = json!("2020-01-01T00:00:00Z");
            } else {
                valid.push(Key { id, algorithm, bytes });
            }
            jwks.push(jwk);
        }
        Self { valid, set: KeySet::from_jwks(&json!({"keys": jwks}).to_string()).unwrap() }
    }

    pub fn get(&self, id: &str) -> &Key {
        self.valid.iter().find(|key| key.id == id).unwrap()
    }
}
