//! The only way for the tests of docs/conformance.md to reach the engine, which is under `conformance: ccsds`.

use std::cell::Cell;

use bpgate_bundle::Lapse;
use bpgate_policy::Decision;
use hardy_bpv7::bpsec::key::KeySet;
use hardy_bpv7::bundle::ParsedBundle;
use serde_json::json;

use crate::support;
pub use crate::support::{
    PAYLOAD, assert_rejected, block_types, builder, edit, events, extended, operations, output, parse, plain,
    tamper, with_block,
};

pub const CONTEXTS: [&str; 2] = ["rfc9173", "cose"];

pub struct Gateway {
    forwarded_security: Cell<bool>,
}

/// Fails unless the test sees some bundle with a security block forwarded, so that it cannot rest on bundles that
/// `ccsds` would reject anyway.
pub fn under_ccsds(test: impl FnOnce(&Gateway)) {
    let gateway = Gateway { forwarded_security: Cell::new(false) };
    test(&gateway);
    assert!(gateway.forwarded_security.get(), "no bundle with a security block was forwarded");
}

impl Gateway {
    /// For a bundle that has no lapse, so that the outcome is owed to something else.
    #[track_caller]
    pub fn judge(&self, rule: &str, bundle: &[u8]) -> Decision {
        let decision = support::judge(&format!("conformance: ccsds, {rule}"), bundle);
        assert!(decision.record.lapses.is_empty(), "{:?}", Vec::from_iter(decision.record.lapses.iter()));
        if decision.record.reason.is_none() {
            let types = [block_types(bundle), block_types(&output(&decision))].concat();
            self.forwarded_security
                .set(self.forwarded_security.get() || types.contains(&11) || types.contains(&12));
        }
        decision
    }

    #[track_caller]
    pub fn forward(&self, rule: &str, bundle: &[u8]) -> Vec<u8> {
        output(&self.judge(rule, bundle))
    }

    #[track_caller]
    pub fn assert_passes_unchanged(&self, rule: &str, bundle: &[u8]) {
        assert_eq!(self.forward(rule, bundle), bundle);
    }

    #[track_caller]
    pub fn assert_conflict(&self, bundle: &[u8], cause: &str) {
        assert_rejected(&self.judge("", bundle), 16, cause);
    }

    /// The bundle has this lapse and no other, and is rejected for it whatever the actions say.
    #[track_caller]
    pub fn assert_lapse(&self, bundle: &[u8], lapse: Lapse) {
        let decision = support::judge("conformance: ccsds, on_conflicting: allow", bundle);
        assert_eq!(Vec::from_iter(decision.record.lapses.iter()), [lapse]);
        assert_rejected(&decision, if lapse.is_bpsec() { 16 } else { 8 }, &lapse.to_string());
    }
}

pub fn data(bundle: &[u8], number: u64) -> Vec<u8> {
    parse(bundle).block(number).unwrap().data.to_vec()
}

/// A security block from `ipn:9.0`, with no parameters and an empty list of results for each target.
pub fn asb(context: u8, targets: &[u8]) -> String {
    let (count, results) = (0x80 + targets.len(), "80".repeat(targets.len()));
    format!("{count:02x}{} {context:02x} 00 8202820900 {count:02x}{results}", hex::encode(targets))
}

/// [`extended`] with a BIB (11) or a BCB (12) on each list of targets. They are numbered from 3.
pub fn with_security(blocks: &[(u64, &[u8])]) -> Vec<u8> {
    blocks.iter().fold(extended(), |bundle, &(block_type, targets)| match block_type {
        11 => with_block(&bundle, 11, 0, &asb(1, targets)),
        _ => with_block(&bundle, 12, 1, &asb(2, targets)),
    })
}

fn hardy_keys() -> KeySet {
    let jwks = support::jwks();
    let key = |kid: &str| {
        jwks["keys"].as_array().unwrap().iter().find(|key| key["kid"] == kid).unwrap()["k"].clone()
    };
    let hmac = json!({"kty": "oct", "k": key("hmac"), "alg": "HS256", "key_ops": ["verify"]});
    let aes = json!({"kty": "oct", "k": key("aes"), "alg": "dir", "enc": "A256GCM", "key_ops": ["decrypt"]});
    serde_json::from_value(json!({"keys": [hmac, aes]})).unwrap()
}

/// Whether the hardy-bpv7 crate finds a good BIB on the block, under the key `hmac`.
pub fn hardy_verifies(bundle: &[u8], number: u64) -> bool {
    let keys = hardy_keys();
    let parsed = ParsedBundle::parse_with_keys(bundle, &keys);
    matches!(parsed.and_then(|parsed| parsed.bundle.verify_block(number, bundle, &keys)), Ok(true))
}

/// The block as the hardy-bpv7 crate decrypts it, under the key `aes`.
pub fn hardy_decrypts(bundle: &[u8], number: u64) -> Vec<u8> {
    let keys = hardy_keys();
    let parsed = ParsedBundle::parse_with_keys(bundle, &keys).unwrap();
    parsed.bundle.decrypt_block_data(number, bundle, &keys).unwrap().as_ref().to_vec()
}
