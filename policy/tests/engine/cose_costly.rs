//! Small bundles that ask for as much COSE work as they can. Making them takes no key that the gateway trusts.

use bpgate_bpsec::{Key, KeySet};
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{Eid, block_type};
use openssl::bn::BigNum;
use openssl::ec::{Asn1Flag, EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::sign::Signer;
use openssl::x509::{X509, X509Name};

use crate::cose_identity::*;
use crate::cose_support::*;
use crate::support::*;

pub const SIGN: u64 = 98;
const ENCRYPT: u64 = 96;
const MAC0: u64 = 17;
pub const ES384: i64 = -51;
const NULL: u8 = 0xf6;
pub const EMPTY_MAP: &[u8] = &[0xa0];

/// A bundle with the payload and `count` blocks of type 193, numbered from 2.
pub fn with_blocks(count: u64, data: &[u8]) -> Vec<u8> {
    (0..count).fold(builder(), |builder, _| builder.block(193, 0, data)).build()
}

/// Adds a COSE block that has one operation for each message, on the blocks from number 2.
pub fn with_operations(bundle: &[u8], parameters: &[u8], result: u64, messages: &[Vec<u8>]) -> Vec<u8> {
    let mut data = Vec::new();
    data.put(&Vec::from_iter(2..2 + messages.len() as u64)[..]);
    data.extend([3, u8::from(!parameters.is_empty())]);
    Eid::ipn(2, 0).encode(&mut data);
    if !parameters.is_empty() {
        data.extend([0x81, 0x82].iter().chain(parameters));
    }
    data.put_array(messages.len());
    for message in messages {
        data.extend([0x81, 0x82]);
        data.put_uint(result);
        data.put_bytes(message);
    }
    let code = if result == ENCRYPT { block_type::BCB } else { block_type::BIB };
    edit(bundle, |bundle| _ = bundle.add(code, 0, data).unwrap())
}

fn protected(algorithm: i64) -> Vec<u8> {
    let (mut map, mut out) = (vec![0xa1, 1], Vec::new());
    map.put(algorithm);
    out.put_bytes(&map);
    out
}

/// A signer or recipient.
pub fn layer(algorithm: Option<i64>, unprotected: &[u8], value: &[u8]) -> Vec<u8> {
    let mut out = [&[0x83], &algorithm.map_or(vec![0x40], protected)[..], unprotected].concat();
    out.put_bytes(value);
    out
}

/// A COSE_Sign with the most signers that are allowed.
pub fn signed_by(signer: impl FnMut(u8) -> Vec<u8>) -> Vec<u8> {
    [0x84, 0x40, 0xa0, NULL, 0x90].into_iter().chain((0..16).flat_map(signer)).collect()
}

fn encrypted_for(recipient: &[u8]) -> Vec<u8> {
    [&[0x84], &protected(3)[..], &[0xa1, 5, 0x4c], &[0; 12], &[NULL, 0x90], &recipient.repeat(16)].concat()
}

/// A header map with one x5chain, and with ESP384 if it is to be the protected map of every signer.
fn x5chain(chain: &[Vec<u8>], with_algorithm: bool) -> Vec<u8> {
    let mut map = if with_algorithm { vec![0xa2, 1, 0x38, 50, 0x18, 33] } else { vec![0xa1, 0x18, 33] };
    map.put_array(chain.len());
    chain.iter().for_each(|der| map.put_bytes(der));
    map
}

/// The parameter that gives every signer `chain`, and ESP384 unless it names another algorithm.
pub fn shared_chain(chain: &[X509]) -> Vec<u8> {
    let mut parameter = vec![3];
    parameter.put_bytes(&x5chain(&Vec::from_iter(chain.iter().map(|link| link.to_der().unwrap())), true));
    parameter
}

/// `targets` operations of 16 signers each, under one chain.
pub fn signed_under(chain: &[X509], targets: u64, signer: &[u8]) -> Vec<u8> {
    let messages = vec![signed_by(|_| signer.to_vec()); targets as usize];
    with_operations(&with_blocks(targets, b""), &shared_chain(chain), SIGN, &messages)
}

/// A certificate whose key spells out its curve.
pub fn with_explicit_curve(issuer: &Identity) -> X509 {
    let mut curve = EcGroup::from_curve_name(Nid::SECP384R1).unwrap();
    curve.set_asn1_flag(Asn1Flag::EXPLICIT_CURVE);
    let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();
    certify(NODE, &key, Some(issuer), &key)
}

/// A certificate whose subject is one set of `count` attributes, in the reverse of their order.
pub fn with_long_name(count: u16, signer: &Identity) -> Vec<u8> {
    let attribute = |index: u16| [&[0x30, 9, 6, 3, 0x55, 4, 45, 0x14, 2], &index.to_be_bytes()[..]].concat();
    let wrap = |tag, body: Vec<u8>| [&[tag, 0x82], &(body.len() as u16).to_be_bytes()[..], &body].concat();
    let name = wrap(0x30, wrap(0x31, (0..count).rev().flat_map(attribute).collect()));
    let (mut builder, model) = (X509::builder().unwrap(), &signer.chain[0]);
    builder.set_subject_name(&X509Name::from_der(&name).unwrap()).unwrap();
    builder.set_not_before(model.not_before()).unwrap();
    builder.set_not_after(model.not_after()).unwrap();
    builder.set_pubkey(&signer.key).unwrap();
    builder.sign(&signer.key, openssl::hash::MessageDigest::sha384()).unwrap();
    builder.build().to_der().unwrap()
}

pub struct Costly {
    pub name: String,
    /// It takes every failure, so that nothing but the limit ends the work.
    pub rule: String,
    pub keys: KeySet,
    pub bundle: Vec<u8>,
}

fn verifying(name: &str, entry: &str, keys: &KeySet, bundle: Vec<u8>) -> Costly {
    let action = if entry.starts_with("bcb") { "strip_target" } else { "allow" };
    let rule = format!("require: {{{entry}, role: verifier, on_failed: {action}}}");
    Costly { name: name.into(), rule, keys: keys.clone(), bundle }
}

pub fn costly_bundles() -> Vec<Costly> {
    [signatures(), recipients(), certificates(), hashing(), additions()].into_iter().flatten().collect()
}

fn signatures() -> Vec<Costly> {
    let keys = keys_holding(&[]);
    let kinds = [
        ("p256", -9, 64, 26),
        ("p384", ES384, 96, 17),
        ("p521", -52, 132, 13),
        ("ed25519", -8, 64, 26),
        ("ed448", -8, 114, 15),
    ];
    Vec::from(kinds.map(|(key, algorithm, len, targets)| {
        // Each is well formed, so that OpenSSL cannot refuse it early.
        let by_stranger =
            |key: PKey<_>| Signer::new_without_digest(&key).unwrap().sign_oneshot_to_vec(b"x").unwrap();
        let signature = match key {
            "ed25519" => by_stranger(PKey::generate_ed25519().unwrap()),
            "ed448" => by_stranger(PKey::generate_ed448().unwrap()),
            _ => vec![1; len],
        };
        let messages = vec![signed_by(|_| layer(Some(algorithm), EMPTY_MAP, &signature)); targets];
        let bundle = with_operations(&with_blocks(targets as u64, b""), &[], SIGN, &messages);
        verifying(&format!("{key} signers"), &format!("bib: 193, key: {key}"), &keys, bundle)
    }))
}

fn recipients() -> Vec<Costly> {
    let curves = [("p256", 1, 15), ("p384", 2, 12), ("p521", 3, 10), ("x25519", 4, 24), ("x448", 5, 18)];
    let keys = keys_holding(&["p256", "p384", "p521", "x25519", "x448", "rsa"]);
    let agreements = curves.map(|(key, curve, targets)| {
        let jwk = private_jwks().iter().find(|jwk| jwk["kid"] == key).unwrap();
        let mut headers = vec![
            0xa1,
            0x20,
            if curve < 4 { 0xa4 } else { 0xa3 },
            1,
            if curve < 4 { 2 } else { 1 },
            0x20,
            curve,
        ];
        for (label, text) in [(0x21, "x"), (0x22, "y")].map(|(label, name)| (label, jwk[name].as_str())) {
            let Some(text) = text else { continue };
            let padded = text.replace('-', "+").replace('_', "/") + &"=".repeat((4 - text.len() % 4) % 4);
            headers.push(label);
            headers.put_bytes(&openssl::base64::decode_block(&padded).unwrap());
        }
        // ECDH-ES+A256KW, whose key then fails to unwrap.
        (key, layer(Some(-31), &headers, &[0; 24]), targets)
    });
    let transport = ("rsa", layer(None, &[0xa1, 1, 0x38, 41], &[1; 384]), 4);
    let all = agreements.into_iter().chain([transport]).map(|(key, recipient, targets)| {
        let messages = vec![encrypted_for(&recipient); targets];
        let bundle = with_operations(&with_blocks(targets as u64, &[0; 16]), &[], ENCRYPT, &messages);
        verifying(&format!("{key} recipients"), &format!("bcb: 193, key: {key}"), &keys, bundle)
    });
    all.collect()
}

fn certificates() -> Vec<Costly> {
    let (root, false_root) = (issue(ROOT, None), issue(ROOT, None));
    let (node, stranger) = (issue(NODE, Some(&root)), issue(NODE, Some(&false_root)));
    let one_operation = |message| with_operations(&with_blocks(1, b""), &[], SIGN, &[message]);
    let own_chain = |der: Vec<u8>| layer(Some(ES384), &x5chain(&[der], false), b"");
    let varied = |target: u8| {
        signed_by(|signer| {
            let mut der = stranger.chain[0].to_der().unwrap();
            *der.last_chunk_mut().unwrap() = [target, signer];
            own_chain(der)
        })
    };
    let odd = |byte| BigNum::from_slice(&[byte; 384]).unwrap();
    let long_exponent = PKey::from_rsa(Rsa::from_public_components(odd(0xfd), odd(0xef)).unwrap()).unwrap();
    let long_exponent = certify(NODE, &long_exponent, Some(&root), &root.key);
    let long_name = signed_by(|signer| match signer {
        0 => own_chain(with_long_name(2800, &stranger)),
        _ => layer(Some(ES384), EMPTY_MAP, b""),
    });
    let long_names = signed_by(|signer| match signer {
        0..8 => own_chain(with_long_name(300 + u16::from(signer), &stranger)),
        _ => layer(Some(ES384), EMPTY_MAP, b""),
    });
    let long_source = edit(&signed_under(&node.chain[..1], 250, &layer(None, EMPTY_MAP, b"")), |bundle| {
        let (mut data, mut source) = (bundle.block(252).unwrap().data.to_vec(), vec![0x82, 9]);
        source.put(&[&[0_u64][..]; 500][..]);
        let place = data.windows(5).position(|window| window == [0x82, 2, 0x82, 2, 0]).unwrap();
        data.splice(place..place + 5, source);
        bundle.set_data(252, data);
    });
    let bundles = [
        ("a long security source", long_source),
        ("a copied chain", signed_under(&node.chain, 17, &layer(None, EMPTY_MAP, &[1; 96]))),
        (
            "a chain for each signer",
            with_operations(&with_blocks(4, b""), &[], SIGN, &[0, 1, 2, 3].map(varied)),
        ),
        ("a long RSA exponent", signed_under(&[long_exponent], 4, &layer(Some(-38), EMPTY_MAP, &[1; 384]))),
        ("a long name", one_operation(long_name)),
        ("a long name for each signer", one_operation(long_names)),
    ];
    bundles.map(|(name, bundle)| verifying(name, "bib: 193, key: ca", &root.as_ca(), bundle)).into()
}

/// Each MAC is tried with each of 24 keys.
fn hashing() -> Vec<Costly> {
    let (mut keys, ids) = (KeySet::default(), Vec::from_iter((0..24).map(|index| format!("k{index}"))));
    ids.iter().for_each(|id| keys.insert(Key::generate(id, "HS512".parse().unwrap()).unwrap()).unwrap());
    let entry = format!("bib: 193, key: [{}]", ids.join(", "));
    let mac = [&[0x84], &protected(7)[..], &[0xa0, NULL, 0x40]].concat();
    // The scope has the data of the payload.
    let large = edit(&with_blocks(32, b""), |bundle| bundle.set_data(1, vec![0; 29_000]));
    let covering = with_operations(&large, &[5, 0xa1, 1, 2], MAC0, &vec![mac.clone(); 32]);
    // The algorithm is critical, 4,000 times over.
    let (mut headers, mut parameter) = (vec![0xa2, 1, 7, 2], vec![3]);
    headers.put(&[1_u64; 4000][..]);
    parameter.put_bytes(&headers);
    let critical = with_operations(&with_blocks(250, b""), &parameter, MAC0, &vec![mac; 250]);
    let (mut headers, mut parameter) = (vec![0xa1, 0x33], vec![4]);
    headers.put_bytes(&[0; 26_000]);
    parameter.put_bytes(&headers);
    // Each recipient derives a key with HKDF-SHA-512 from the shared salt.
    let deriving = vec![encrypted_for(&layer(Some(-11), EMPTY_MAP, b"")); 24];
    let salted = with_operations(&with_blocks(24, &[0; 16]), &parameter, ENCRYPT, &deriving);
    vec![
        verifying("a large block in each scope", &entry, &keys, covering),
        verifying("many items in a header", &entry, &keys, critical),
        verifying(
            "a long salt",
            "bcb: 193, key: [bytes32, other32, bytes48, bytes64]",
            &keys_holding(&[]),
            salted,
        ),
    ]
}

/// The gateway is asked to protect each of many blocks.
fn additions() -> Vec<Costly> {
    let keys = keys_holding(&["p384", "p521", "rsa", "ml87"]);
    let entries = [
        "bib: 193, key: p384",
        "bib: 193, key: p521",
        "bib: 193, key: rsa",
        "bib: 193, key: ml87",
        "bcb: 193, key: p384",
        "bcb: 193, key: p521",
    ];
    Vec::from(entries.map(|entry| Costly {
        name: entry.into(),
        rule: format!("add: {{context: cose, {entry}}}"),
        keys: keys.clone(),
        bundle: with_blocks(120, b""),
    }))
}
