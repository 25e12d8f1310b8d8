//! Security blocks that stacks lay out in their own ways.

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bpgate_bpsec::{SecuredBundle, Service};
use bpgate_bundle::{CrcType, PAYLOAD_NUMBER, block_flags};
use bpgate_integration_tests::{Setup, bundles, keys};
use openssl::symm::{Cipher, encrypt_aead};

const BCB: u64 = 12;
const DECRYPT: &str = "{bcb: payload, role: acceptor, key: partner-aes}";

fn one_rule(rule: &str) -> String {
    format!("default: reject\nrules: [{{name: only, {rule}}}]")
}

/// A bundle whose BCB was written without our encoder: AES-256 by default, scope 0, and the tag after the ciphertext.
fn encrypted_with_iv_of(length: u8, plaintext: &[u8]) -> Result<Vec<u8>> {
    let secret = keys::jwk("partner-aes").get("k").and_then(|k| k.as_str().map(String::from));
    let key = URL_SAFE_NO_PAD.decode(secret.unwrap_or_default())?;
    let (iv, mut tag) = (Vec::from_iter(0..length), [0; 16]);
    let mut ciphertext = encrypt_aead(Cipher::aes_256_gcm(), &key, Some(&iv), &[0], plaintext, &mut tag)?;
    ciphertext.extend(tag);
    let head = [0x81, 0x01, 0x02, 0x01, 0x82, 0x02, 0x82, 0x14, 0x00, 0x82, 0x82, 0x01, 0x40 + length];
    let block = [&head[..], &iv, &[0x82, 0x04, 0x00, 0x81, 0x80]].concat();
    let bundle = bundles::numbered(length.into()).crc(CrcType::Crc32, CrcType::None);
    Ok(bundle.block(BCB, block_flags::REPLICATE, block).payload(ciphertext).build())
}

#[test]
fn an_iv_has_8_to_16_bytes() -> Result<()> {
    let rig = Setup::new(&one_rule(&format!("require: {DECRYPT}"))).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    for length in 8..=16 {
        let arrived = partner.deliver(&encrypted_with_iv_of(length, b"hello")?, &mut mission)?;
        assert_eq!(bundles::parse(&arrived)?.payload(), b"hello");
    }
    for length in [7, 17] {
        partner.send_and_await_ack(&encrypted_with_iv_of(length, b"hello")?)?;
    }
    rig.gateway.wait_for_metric("bpgate_bundles_total", &[("verdict", "reject")], 2)
}

/// RFC 9172 can be read to forbid each of these, but its own examples and Hardy need them.
#[test]
fn a_bib_hidden_by_its_own_source_passes_under_every_conformance() -> Result<()> {
    let plain = bundles::numbered(1).hop_count(9, 0).build();
    let hide =
        |targets| bundles::encrypt(&bundles::sign_blocks(&plain, "partner-hmac", targets)?, "partner-aes");
    // The second BIB also covers a block that stays plaintext, and is hidden whole.
    let hidden = [hide(&[PAYLOAD_NUMBER])?, hide(&[2, PAYLOAD_NUMBER])?];
    for conformance in ["interoperable", "strict", "ccsds"] {
        let require = format!("[{DECRYPT}, {{bib: payload, role: acceptor, key: partner-hmac}}]");
        let rig =
            Setup::new(&one_rule(&format!("conformance: {conformance}, require: {require}"))).start()?;
        let (mut partner, mut mission) = rig.connect()?;
        for bundle in &hidden {
            assert_eq!(bundles::parse(bundle)?.blocks_of_type(BCB).count(), 2);
            assert_eq!(bundles::parse(&partner.deliver(bundle, &mut mission)?)?.payload(), b"bundle 1");
        }
    }
    Ok(())
}

/// HDTN cannot read a BCB whose only target is a BIB.
#[test]
fn accepting_or_stripping_the_bib_leaves_the_one_bcb_that_hdtn_reads() -> Result<()> {
    let signed = bundles::sign_blocks(&bundles::numbered(1).build(), "partner-hmac", &[PAYLOAD_NUMBER])?;
    for removal in ["require: {bib: payload, role: acceptor, key: partner-hmac}", "strip: {bib: payload}"] {
        let rule = format!("{removal}, add: {{bcb: payload, key: mission-aes}}");
        let rig = Setup::new(&one_rule(&rule)).start()?;
        let (mut partner, mut mission) = rig.connect()?;
        let arrived = SecuredBundle::new(bundles::parse(&partner.deliver(&signed, &mut mission)?)?);
        let operations = Vec::from_iter(arrived.operations().map(|it| (it.service, it.target)));
        assert_eq!(operations, [(Service::Bcb, PAYLOAD_NUMBER)]);
    }
    Ok(())
}
