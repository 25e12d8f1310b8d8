//! The demo's keys and certificates, made afresh for each run and kept in memory.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bpgate_bpsec::{Algorithm, Key, KeySet, random_bytes};
use bpgate_bundle::DtnTime;
use bpgate_config::TlsSettings;
use bpgate_config::tls::Tls;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, DnType, IsCa, KeyPair};
use zeroize::Zeroizing;

const VALIDITY: Duration = Duration::from_secs(90 * 86_400);
const SUBJECT_ALT_NAME: [u64; 4] = [2, 5, 29, 17];
/// The DER of id-on-bundleEID, 1.3.6.1.5.5.7.8.11.
const BUNDLE_EID: [u8; 10] = [6, 8, 0x2b, 6, 1, 5, 5, 7, 8, 11];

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
    let mut authority = parameters("bpgate demo authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let issue = |node_id: &str| -> Result<_> {
        let (mut node, key) = (parameters(node_id), KeyPair::generate()?);
        node.custom_extensions.push(CustomExtension::from_oid_content(&SUBJECT_ALT_NAME, names(node_id)));
        let (cert, key) = (node.signed_by(&key, &authority)?.pem(), Zeroizing::new(key.serialize_pem()));
        let files = [("cert", &cert), ("key", &*key), ("ca", &authority.pem())];
        let read = |path: &Path| {
            let (_, text) = files.iter().find(|(name, _)| path == Path::new(name)).context("no such file")?;
            Ok(Zeroizing::new(text.as_bytes().to_vec()))
        };
        Ok(Arc::new(Tls::load_with(&TlsSettings::new("cert".into(), "key".into(), "ca".into()), &read)?))
    };
    let [first, second] = node_ids.map(issue);
    Ok([first?, second?])
}

fn parameters(name: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.not_after = (SystemTime::now() + VALIDITY).into();
    parameters
}

/// One `otherName` (RFC 9174 section 4.4.2.1), for a short node ID. rcgen cannot write its IA5String.
fn names(node_id: &str) -> Vec<u8> {
    let der = |tag: u8, content: &[u8]| [&[tag, content.len() as u8], content].concat();
    let value = der(0xa0, &der(0x16, node_id.as_bytes()));
    der(0x30, &der(0xa0, &[BUNDLE_EID.as_slice(), &value].concat()))
}
