//! Test keys. Each follows from its id, so both ends of a test have it, and none is secret.

use std::sync::Arc;

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bpgate_bpsec::{Key, KeySet};
use openssl::sha::sha256;
use serde_json::{Value, json};

pub const STANDARD: &[&str] = &["partner-hmac", "partner-aes", "mission-hmac", "mission-aes"];

/// An AES-256-GCM key if the id ends in `-aes`, and an HMAC-SHA-256 key otherwise.
pub fn jwk(id: &str) -> Value {
    let alg = if id.ends_with("-aes") { "A256GCM" } else { "HS256" };
    json!({"kty": "oct", "kid": id, "alg": alg, "k": URL_SAFE_NO_PAD.encode(sha256(id.as_bytes()))})
}

pub fn jwks(ids: &[&str]) -> String {
    set_of(ids.iter().map(|id| jwk(id)))
}

pub fn set_of(jwks: impl IntoIterator<Item = Value>) -> String {
    json!({"keys": Vec::from_iter(jwks)}).to_string()
}

pub fn key(id: &str) -> Result<Arc<Key>> {
    KeySet::from_jwks(&jwks(&[id]))?.get(id).cloned().context("the key did not load")
}
