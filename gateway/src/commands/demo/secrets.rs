//! The demo's keys and certificates, made afresh for each run and kept in memory.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bpgate_bpsec::{Algorithm, Key, KeySet, random_bytes};
use bpgate_bundle::DtnTime;
use bpgate_config::TlsSettings;
use bpgate_config::tls::Tls;
use bpgate_config::tls::issue::{Identity, Request};
use zeroize::Zeroizing;

const VALIDITY: Duration = Duration::from_secs(90 * 86_400);

pub(super) fn keys() -> Result<KeySet> {
    let not_after = DtnTime::from(SystemTime::now() + VALIDITY).unix_millis() / 1000;
    let symmetric = [
        ("partner-aes", "A256GCM"),
        ("mission-aes", "A256GCM"),
        ("partner-hmac", "HS256"),
        ("partner-ledger", "HS256"),
    ];
    let mut keys = KeySet::default();
    for (kid, alg) in symmetric {
        let k = Zeroizing::new(BASE64_URL_SAFE_NO_PAD.encode(random_bytes(32)?));
        let members = format!(
            r#"{{"keys": [{{"kty": "oct", "kid": "{kid}", "alg": "{alg}", "not_after": {not_after}, "k": ""#
        );
        keys.add_jwks(&Zeroizing::new([members.as_str(), &k, "\"}]}"].concat()))?;
    }
    keys.insert(Key::generate("gateway-ecdsa", Algorithm::Es384)?).map_err(anyhow::Error::msg)?;
    Ok(keys)
}

/// TLS material for each of these nodes, under one authority.
pub(super) fn certificates(node_ids: [&str; 2]) -> Result<[Arc<Tls>; 2]> {
    let authority = Identity::authority("bpgate demo authority")?;
    let list = authority.revoke(&authority.issue(Request::new("ipn:99.0"))?)?;
    let issue = |node_id: &str| -> Result<_> {
        let node = authority.issue(Request::new(node_id))?;
        let read = |path: &Path| match path.to_str() {
            Some("cert") => node.certificate_pem().map(Zeroizing::new),
            Some("key") => node.key_pem(),
            Some("crl") => Ok(Zeroizing::new(list.clone())),
            _ => authority.certificate_pem().map(Zeroizing::new),
        };
        let settings = TlsSettings::new("cert".into(), "key".into(), "ca".into());
        Ok(Arc::new(Tls::load_with(&TlsSettings { crls: vec!["crl".into()], ..settings }, &read)?))
    };
    let [first, second] = node_ids.map(issue);
    Ok([first?, second?])
}
