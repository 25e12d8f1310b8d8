//! The keys that drawn files name.

use std::sync::Arc;

use bpgate_bpsec::{Algorithm, Key, KeySet};
use serde_json::{Value, json};

pub struct Keys {
    pub gateway: KeySet,
    /// As `gateway`, with other bytes under the ids `h` and `e2`.
    pub rotated: KeySet,
    /// The private half of `theirs`.
    pub sender: Arc<Key>,
    our_public: Arc<Key>,
}

impl Keys {
    pub fn new() -> Self {
        let pair = |id| Key::generate(id, Algorithm::EcdhEsHkdf512).unwrap();
        let for_any_algorithm = |jwk: &str| {
            let mut jwk: Value = serde_json::from_str(jwk).unwrap();
            jwk.as_object_mut().unwrap().remove("alg");
            jwk
        };
        let (ours, theirs) = (for_any_algorithm(&pair("ours").to_jwk().unwrap()), pair("theirs"));
        let set = |keys: Vec<Value>| KeySet::from_jwks(&json!({"keys": keys}).to_string()).unwrap();
        let with = |h: &str, e2: &str| {
            let mut expired = symmetric("expired", "HS384", "x", 48);
            expired["not_after"] = json!("2020-01-01T00:00:00Z");
            let mut out = symmetric("out", "HS384", "o", 48);
            out["key_id"] = json!(7);
            set(vec![
                symmetric("h", "HS384", h, 48),
                symmetric("twin", "HS384", "a", 48),
                symmetric("h2", "HS384", "b", 48),
                for_any_algorithm(&symmetric("long", "HS512", "c", 64).to_string()),
                symmetric("e", "A256GCM", "e", 32),
                symmetric("e2", "A256GCM", e2, 32),
                symmetric("kek", "A256KW", "k", 32),
                symmetric("ledger", "HS384", "l", 48),
                symmetric("relay", "HS384", "r", 48),
                expired,
                out,
                ours.clone(),
                for_any_algorithm(&theirs.to_public_jwk().unwrap()),
            ])
        };
        let sender = set(vec![for_any_algorithm(&theirs.to_jwk().unwrap())]).get("theirs").unwrap().clone();
        let public = set(vec![ours.clone()]).get("ours").unwrap().to_public_jwk().unwrap();
        let our_public = set(vec![for_any_algorithm(&public)]).get("ours").unwrap().clone();
        Self { gateway: with("a", "f"), rotated: with("z", "y"), sender, our_public }
    }

    /// Each list of keys that can open or verify a block, with a name that is the same for the same bytes.
    pub fn all(&self) -> Vec<(String, Vec<Arc<Key>>)> {
        let rotated =
            ["h", "e2"].map(|id| (format!("new {id}"), vec![self.rotated.get(id).unwrap().clone()]));
        let usual = self
            .gateway
            .iter()
            .filter(|key| !key.is_slow())
            .map(|key| (key.id().to_owned(), vec![key.clone()]));
        let [ours, theirs] = ["ours", "theirs"].map(|id| self.gateway.get(id).unwrap().clone());
        let pairs = [
            ("to us", vec![ours.clone()]),
            ("from them to us", vec![ours, theirs]),
            ("to them", vec![self.sender.clone()]),
            ("from us to them", vec![self.sender.clone(), self.our_public.clone()]),
        ];
        usual.chain(rotated).chain(pairs.map(|(name, keys)| (name.to_owned(), keys))).collect()
    }
}

fn symmetric(id: &str, algorithm: &str, letter: &str, len: usize) -> Value {
    json!({"kty": "oct", "kid": id, "alg": algorithm, "k": letter.repeat((len * 4).div_ceil(3) - 1) + "A"})
}
