use bpgate_bundle::DtnTime;
use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::symm::Cipher;
use serde_json::{Value, json};

use super::*;
use crate::{Algorithm, Context, Dialect, Service};

/// 32 bytes, in base64url.
const SECRET: &str = "c2l4dGVlbiBieXRlIGtleXNpeHRlZW4gYnl0ZSBrZXk";

/// A set of one symmetric key `a`, with more `members`.
fn load(members: Value) -> Result<KeySet, KeyFileError> {
    let mut jwk = json!({"kty": "oct", "kid": "a", "k": SECRET});
    jwk.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    jwk.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    KeySet::from_jwks(&json!({"keys": [jwk]}).to_string())
}

fn file(name: &str, bytes: &[u8]) -> Result<KeySet, KeyFileError> {
    let mut set = KeySet::default();
    set.add_file(name, bytes).map(|()| set)
}

fn usage(service: Service, as_source: bool, context: Context) -> Usage {
    Usage { service, as_source, context: Some(context), algorithm: None, dialect: Dialect::Rfc9172 }
}

/// Whether the key can add a BIB, check a BIB, add a BCB and check a BCB.
fn abilities(key: &Key, context: Context) -> [bool; 4] {
    [(Service::Bib, true), (Service::Bib, false), (Service::Bcb, true), (Service::Bcb, false)]
        .map(|(service, as_source)| key.suits(usage(service, as_source, context)).is_ok())
}

#[track_caller]
fn assert_says(message: impl ToString, part: &str) {
    let message = message.to_string();
    assert!(message.contains(part), "{message:?} should say {part:?}");
}

/// BSL writes only `kty`, `kid` and a padded `k`.
#[test]
fn a_bsl_key_serves_both_services() {
    let set = load(json!({"kid": "9100", "k": "GisaKxorGisaKxorGisaKw=="})).unwrap();
    let key = set.get("9100").unwrap();
    assert_eq!(key.secret().unwrap().expose(), [0x1a, 0x2b].repeat(8));
    assert_eq!(abilities(key, Context::Rfc9173), [true; 4]);
    assert_eq!(set.warnings(), [""; 0]);
}

#[test]
fn hardys_file_loads_with_its_compound_algorithms() {
    let Some(folder) = bpgate_skip::vectors("peers/hardy") else { return };
    let set = file("keys.json", &std::fs::read(folder.join("keys.json")).unwrap()).unwrap();
    assert_eq!((set.ids().count(), set.warnings()), (10, &[][..]));
    for (id, own, content) in [
        ("hs512", Algorithm::Hs512, None),
        ("hs384-a192kw", Algorithm::A192Kw, Some(Algorithm::Hs384)),
        ("a128gcm", Algorithm::A128Gcm, None),
        ("a256gcm-a256kw", Algorithm::A256Kw, Some(Algorithm::A256Gcm)),
    ] {
        let (key, signs) = (set.get(id).unwrap(), id.starts_with("hs"));
        assert_eq!((key.algorithm, key.content_algorithm), (Some(own), content), "{id}");
        assert_eq!(abilities(key, Context::Rfc9173), [signs, signs, !signs, !signs], "{id}");
    }
}

#[test]
fn each_spelling_of_base64_gives_the_same_bytes() {
    for text in ["-_-_-w", "-_-_-w==", "+/+/+w", "+/+/+w==", " +/+/+w==\n"] {
        let set = load(json!({"k": text})).unwrap();
        assert_eq!(set.get("a").unwrap().secret().unwrap().expose(), [0xfb, 0xff, 0xbf, 0xfb], "{text}");
    }
}

#[test]
fn alg_key_ops_and_use_limit_a_key_in_both_contexts() {
    for (members, expected) in [
        (json!({}), [true, true, true, true]),
        (json!({"alg": "HS256"}), [true, true, false, false]),
        (json!({"alg": "A256GCM"}), [false, false, true, true]),
        (json!({"alg": "A256KW"}), [true, true, true, true]),
        (json!({"alg": "A256KW", "enc": "A256GCM"}), [false, false, true, true]),
        (json!({"alg": "A256KW", "key_ops": ["unwrapKey"]}), [false, true, false, true]),
        (json!({"alg": "HS256", "key_ops": ["verify"]}), [false, true, false, false]),
        (json!({"key_ops": ["encrypt"]}), [false, false, true, false]),
        (json!({"key_ops": []}), [false; 4]),
        (json!({"use": "sig"}), [true, true, false, false]),
        (json!({"alg": "A128CBC-HS256"}), [false; 4]),
    ] {
        let set = load(members.clone()).unwrap();
        for context in Context::ALL {
            assert_eq!(abilities(set.get("a").unwrap(), context), expected, "{members} in {context:?}");
        }
    }
}

#[test]
fn key_id_is_the_audit_id() {
    assert_eq!(load(json!({"key_id": u64::MAX})).unwrap().get("a").unwrap().audit_id(), Some(u64::MAX));
    assert_eq!(load(json!({})).unwrap().get("a").unwrap().audit_id(), None);
}

#[test]
fn validity_includes_both_ends_and_the_narrower_spelling_wins() {
    // DTN time starts with the year 2000, at 946,684,800 seconds since 1970.
    let (start, end) = ("2000-01-01T00:00:10Z", "2000-01-01T00:00:20Z");
    for members in [
        json!({"not_before": start, "not_after": end}),
        json!({"nbf": 946_684_810, "exp": 946_684_820}),
        json!({"not_before": start, "nbf": 946_684_801, "not_after": 946_684_830, "exp": end}),
    ] {
        let set = load(members.clone()).unwrap();
        let valid =
            [9_999, 10_000, 20_000, 20_001].map(|time| set.get("a").unwrap().is_valid_at(DtnTime(time)));
        assert_eq!(valid, [false, true, true, false], "{members}");
    }
}

#[test]
fn a_faulty_key_is_an_error_that_does_not_quote_the_secret() {
    for (members, cause) in [
        (json!({"kid": null}), "no \"kid\""),
        (json!({"kty": null}), "no \"kty\""),
        (json!({"k": null}), "no \"k\""),
        (json!({"k": ""}), "it is empty"),
        (json!({"k": format!("{SECRET}!")}), "\"k\" must be base64url"),
        (json!({"alg": "A128GCM"}), "32 bytes, and A128GCM needs 16"),
        (json!({"alg": "ES256"}), "not a key for ES256"),
        (json!({"key_ops": "sign"}), "\"key_ops\" must be a list"),
        (json!({"key_id": -1}), "\"key_id\" must be an unsigned integer"),
        (json!({"key_id": "7"}), "\"key_id\" must be an unsigned integer"),
        (json!({"not_after": "next year"}), "\"not_after\" must be a UTC time"),
        (json!({"nbf": 2_000_000_000, "exp": 1_000_000_000}), "after its not_after"),
        (json!({"base_iv": SECRET}), "base IV has more than 12 bytes"),
    ] {
        let error = load(members).unwrap_err().to_string();
        assert_says(&error, cause);
        assert!(!error.contains(SECRET), "{error}");
    }
}

#[test]
fn a_repeated_kid_or_member_is_an_error_at_its_place() {
    let key = format!(r#"{{"kty": "oct", "kid": "a", "k": "{SECRET}"}}"#);
    let twice = KeySet::from_jwks(&format!("{{\"keys\": [\n{key},\n  {key}]}}")).unwrap_err();
    assert_eq!(twice.to_string(), "3:3: the key id \"a\" is repeated");
    assert_says(KeySet::from_jwks(&key).unwrap().add_jwks(&key).unwrap_err(), "is repeated");
    let member = KeySet::from_jwks(&key.replace("\"kid\"", "\"k\": \"AA\", \"kid\"")).unwrap_err();
    assert_says(member, "the member \"k\" is repeated");
}

#[test]
fn what_is_doubtful_loads_with_a_warning() {
    for (members, warning) in [
        (json!({"not_afer": 1}), "\"not_afer\" is ignored"),
        (json!({"alg": "HS512"}), "32 bytes, where 64 are advised"),
        (json!({"alg": "RS256"}), "\"RS256\" is not supported"),
        (json!({"kty": "EC", "crv": "secp256k1"}), "no supported curve"),
    ] {
        assert_says(load(members).unwrap().warnings().join("\n"), warning);
    }
}

#[test]
fn a_pair_survives_export_and_its_public_half_holds_no_secret() {
    for (algorithm, public_can) in [
        (Algorithm::Es512, [false, true, false, false]),
        (Algorithm::EdDsa, [false, true, false, false]),
        (Algorithm::EcdhEsA256Kw, [false, false, true, false]),
    ] {
        let key = Key::generate("a", algorithm).unwrap();
        let whole = KeySet::from_jwks(&key.to_jwk().unwrap()).unwrap();
        assert_eq!(whole.get("a").unwrap().to_jwk().unwrap(), key.to_jwk().unwrap());
        let public = KeySet::from_jwks(&key.to_public_jwk().unwrap()).unwrap();
        let public = public.get("a").unwrap();
        assert!(public.same_material(&key) && public.pair().unwrap().private.is_none());
        assert_eq!(abilities(public, Context::Cose), public_can, "{algorithm}");
        assert_eq!(abilities(&key, Context::Rfc9173), [false; 4]);
    }
}

#[test]
fn the_numbers_of_a_pair_must_belong_together() {
    let jwk = || -> Value {
        serde_json::from_str(&Key::generate("a", Algorithm::Es256).unwrap().to_jwk().unwrap()).unwrap()
    };
    for (member, cause) in [("d", "does not belong to its public part"), ("y", "not a valid key")] {
        let mut mixed = jwk();
        mixed[member] = jwk()[member].take();
        assert_says(KeySet::from_jwks(&mixed.to_string()).unwrap_err(), cause);
    }
}

#[test]
fn the_drafts_cose_key_set_and_jwk_set_hold_the_same_keys() {
    let Some(folder) = bpgate_skip::vectors("cose") else { return };
    let [cose, jwks] = ["keys.cose", "keys.json"].map(|name| std::fs::read(folder.join(name)).unwrap());
    let (set, jwks) = (file("keys.cose", &cose).unwrap(), file("keys.json", &jwks).unwrap());
    assert!(set.ids().eq(jwks.ids()));
    let different = set.iter().zip(jwks.iter()).filter(|(ours, theirs)| !ours.same_material(theirs));
    let unusable: &[&str] = if cfg!(ml_dsa) { &[] } else { &["ExampleA.10"] };
    assert_eq!(different.map(|(key, _)| key.id()).collect::<Vec<_>>(), unusable);
    assert!(file("keys.cose", cose.split_last().unwrap().1).is_err());
    assert_says(file("keys.bin", &cose).unwrap_err(), "must end in .cose");
}

#[test]
fn a_pem_file_is_one_key_named_after_the_file() {
    let ec = EcKey::generate(&EcGroup::from_curve_name(Nid::SECP384R1).unwrap()).unwrap();
    let (traditional, key) = (ec.private_key_to_pem().unwrap(), PKey::from_ec_key(ec).unwrap());
    let pkcs8 = key.private_key_to_pem_pkcs8().unwrap();
    for (pem, description) in [
        (&pkcs8, "P-384 private"),
        (&traditional, "P-384 private"),
        (&key.public_key_to_pem().unwrap(), "P-384 public"),
    ] {
        assert_eq!(file("keys/ours.pem", pem).unwrap().get("ours").unwrap().description(), description);
    }
    let encrypted = key.private_key_to_pem_pkcs8_passphrase(Cipher::aes_128_cbc(), b"phrase").unwrap();
    for (pem, cause) in [
        (encrypted, "is encrypted"),
        (pkcs8.repeat(2), "a second key"),
        (pkcs8.split_at(100).0.to_vec(), "no END line"),
        (Rsa::generate(1024).unwrap().public_key_to_pem().unwrap(), "RSA needs at least 2048"),
    ] {
        assert_says(file("ours.pem", &pem).unwrap_err(), cause);
    }
}

#[test]
fn an_ml_dsa_key_works_or_names_the_openssl_that_it_needs() {
    let set = load(json!({"kty": "AKP", "alg": "ML-DSA-87", "k": null, "priv": SECRET})).unwrap();
    let signs = set.get("a").unwrap().suits(usage(Service::Bib, true, Context::Cose));
    let generated = Key::generate("b", Algorithm::MlDsa87);
    if cfg!(ml_dsa) {
        assert_eq!((signs, generated.unwrap().description().as_str()), (Ok(()), "ML-DSA-87 private"));
    } else {
        assert_says(signs.unwrap_err(), "needs OpenSSL 3.5");
        assert_says(generated.unwrap_err(), "needs OpenSSL 3.5");
    }
}
