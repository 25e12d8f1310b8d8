//! COSE operations whose keys come in certificates.

use bpgate_bpsec::KeySet;
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{DtnTime, Eid};
use bpgate_policy::{Arrival, Decision, Policy, RuleSet};
use openssl::asn1::{Asn1Object, Asn1Time};
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};
use serde_json::json;

use crate::cose_support::*;
use crate::support::*;

const BUNDLE_EID: &str = "1.3.6.1.5.5.7.8.11";
const BUNDLE_SECURITY: &str = "1.3.6.1.5.5.7.3.35";
const IA5_STRING: u8 = 0x16;

#[derive(Clone, Copy)]
struct Profile {
    name: &'static str,
    is_ca: bool,
    node_id: Option<&'static str>,
    purpose: &'static str,
    /// Its key usage is keyAgreement, in place of digitalSignature.
    agrees: bool,
    /// Its validity, in days from `NOW`.
    days: (i64, i64),
}

const NODE: Profile = Profile {
    name: "node",
    is_ca: false,
    node_id: Some("ipn:2.0"),
    purpose: BUNDLE_SECURITY,
    agrees: false,
    days: (-10, 10),
};
const ROOT: Profile = Profile { name: "root", is_ca: true, node_id: None, days: (-100, 100), ..NODE };

struct Identity {
    key: PKey<Private>,
    /// Its own certificate first.
    chain: Vec<X509>,
}

fn day(offset: i64) -> DtnTime {
    DtnTime(NOW.0.saturating_add_signed(offset * 86_400_000))
}

fn issue(profile: Profile, issuer: Option<&Identity>) -> Identity {
    let curve = EcGroup::from_curve_name(Nid::SECP384R1).unwrap();
    let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();
    let mut subject = X509Name::builder().unwrap();
    subject.append_entry_by_nid(Nid::COMMONNAME, profile.name).unwrap();
    let (subject, mut builder) = (subject.build(), X509::builder().unwrap());
    let time = |offset| Asn1Time::from_unix((day(offset).unix_millis() / 1000) as _).unwrap();
    builder.set_version(2).unwrap();
    builder.set_serial_number(&BigNum::from_u32(1).unwrap().to_asn1_integer().unwrap()).unwrap();
    builder.set_subject_name(&subject).unwrap();
    builder.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.chain[0].subject_name())).unwrap();
    builder.set_not_before(&time(profile.days.0)).unwrap();
    builder.set_not_after(&time(profile.days.1)).unwrap();
    builder.set_pubkey(&key).unwrap();
    let (mut constraints, mut usage) = (BasicConstraints::new(), KeyUsage::new());
    match profile {
        Profile { is_ca: true, .. } => (constraints.ca(), usage.key_cert_sign()).1,
        Profile { agrees: true, .. } => usage.key_agreement(),
        _ => usage.digital_signature(),
    };
    builder.append_extension(constraints.critical().build().unwrap()).unwrap();
    builder.append_extension(usage.critical().build().unwrap()).unwrap();
    builder.append_extension(ExtendedKeyUsage::new().other(profile.purpose).build().unwrap()).unwrap();
    if let Some(id) = profile.node_id {
        let (mut names, der) =
            (SubjectAlternativeName::new(), [&[IA5_STRING, id.len() as u8], id.as_bytes()]);
        names.critical().other_name2(Asn1Object::from_str(BUNDLE_EID).unwrap(), &der.concat());
        builder.append_extension(names.build(&builder.x509v3_context(None, None)).unwrap()).unwrap();
    }
    builder.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha384()).unwrap();
    let issuers = issuer.into_iter().flat_map(|issuer| issuer.chain.clone());
    Identity { key, chain: std::iter::once(builder.build()).chain(issuers).collect() }
}

impl Identity {
    fn certificate(&self) -> Vec<u8> {
        self.chain[0].to_pem().unwrap()
    }

    fn bare_key(&self) -> Vec<u8> {
        self.key.private_key_to_pem_pkcs8().unwrap()
    }

    fn key_and_chain(&self) -> Vec<u8> {
        let chain = self.chain.iter().flat_map(|certificate| certificate.to_pem().unwrap());
        self.bare_key().into_iter().chain(chain).collect()
    }

    fn signed(&self, settings: &str) -> Vec<u8> {
        added(&format!("bib: payload, key: own, {settings}"), &files(&[("own.pem", self.key_and_chain())]))
    }

    /// Signs with the bare key, so that no check of the source applies, and sends `chain` unprotected.
    fn signed_sending(&self, chain: &[X509]) -> Vec<u8> {
        let bundle = added("bib: payload, key: own", &files(&[("own.pem", self.bare_key())]));
        let (mut headers, mut parameters) = (vec![0xa1, 0x18, 33], vec![0x82, 0x82, 4]);
        headers.put_array(chain.len());
        chain.iter().for_each(|certificate| headers.put_bytes(&certificate.to_der().unwrap()));
        parameters.put_bytes(&headers);
        edit(&bundle, |bundle| {
            let mut data = bundle.block(2).unwrap().data.to_vec();
            let list = data.windows(3).position(|window| window == [0x81, 0x82, 5]).unwrap();
            data.splice(list..=list, parameters);
            bundle.set_data(2, data);
        })
    }

    fn as_ca(&self) -> KeySet {
        files(&[("ca.pem", self.certificate())])
    }
}

fn files(files: &[(&str, Vec<u8>)]) -> KeySet {
    let mut keys = KeySet::default();
    files.iter().for_each(|(name, bytes)| keys.add_file(name, bytes).unwrap());
    keys
}

fn judge_on(offset: i64, rule: &str, keys: &KeySet, bundle: &[u8]) -> Decision {
    policy_with(rule, keys).evaluate(&Arrival::new("partner", "mission", day(offset)), bundle.into()).unwrap()
}

const BY_CA: &str = "bib: payload, key: ca";

#[test]
fn an_x5chain_is_validated_up_to_a_configured_ca() {
    let root = issue(ROOT, None);
    let agency = issue(Profile { name: "agency", ..ROOT }, Some(&root));
    let node = issue(NODE, Some(&agency));
    let bundle = node.signed("certificate: x5chain");
    assert_accepted(BY_CA, &root.as_ca(), &bundle);
    assert_accepted(BY_CA, &agency.as_ca(), &bundle);
    assert_accepted(BY_CA, &root.as_ca(), &node.signed_sending(&node.chain[..2]));
    assert_rejected(&accepting(BY_CA, &root.as_ca(), &tamper(&bundle, 1)), 15, "signature does not match");
    // This root has the same name, and the chain brings the real one along.
    assert_rejected(&accepting(BY_CA, &issue(ROOT, None).as_ca(), &bundle), 15, "not trusted");
    let gapped = node.signed_sending(&node.chain[..1]);
    assert_rejected(&accepting(BY_CA, &root.as_ca(), &gapped), 15, "not trusted");
    let unnamed = node.signed("certificate: none");
    assert_rejected(&accepting(BY_CA, &root.as_ca(), &unnamed), 15, "names no certificate");
}

#[test]
fn an_x5t_finds_a_certificate_in_the_cas_file_or_a_pinned_one() {
    let root = issue(ROOT, None);
    let node = issue(NODE, Some(&root));
    let bundle = node.signed("certificate: x5t");
    let known = |ca: &Identity| files(&[("ca.pem", [ca.certificate(), node.certificate()].concat())]);
    assert_accepted(BY_CA, &known(&root), &bundle);
    assert_accepted("bib: payload, key: pinned", &files(&[("pinned.pem", node.certificate())]), &bundle);
    assert_rejected(&accepting(BY_CA, &root.as_ca(), &bundle), 15, "neither in the operation nor");
    assert_rejected(&accepting(BY_CA, &known(&issue(ROOT, None)), &bundle), 15, "not trusted");
}

#[test]
fn the_peer_finds_the_signer_by_our_x5t_and_x5chain() {
    let (alone, root) = (issue(NODE, None), issue(ROOT, None));
    let node = issue(NODE, Some(&root));
    let x5c = openssl::base64::encode_block(&node.chain[0].to_der().unwrap());
    let bundles = [
        node.signed("certificate: x5t"),
        node.signed("certificate: x5chain"),
        alone.signed("certificate: x5chain"),
    ];
    let keys = [json!({"kty": "oct", "kid": "only its certificate is used", "k": "", "x5c": [x5c]})];
    let Some(answers) = ask_peer(&keys, &bundles.map(|bundle| open_job(&bundle))) else { return };
    assert_eq!(answers, vec![format!("Sign1 -51 {}", hex::encode(PAYLOAD)); 3]);
}

#[test]
fn a_certificate_must_be_the_security_sources_and_fit_its_use() {
    let root = issue(ROOT, None);
    for (profile, cause) in [
        (Profile { node_id: Some("ipn:3.0"), ..NODE }, "names ipn:3.0, not the security source ipn:2.0"),
        (Profile { node_id: None, ..NODE }, "names no bundle EID"),
        (Profile { purpose: "serverAuth", ..NODE }, "lacks id-kp-bundleSecurity"),
        (Profile { agrees: true, ..NODE }, "lacks digitalSignature"),
        (Profile { is_ca: true, ..NODE }, "a CA's, not a node's"),
        (Profile { days: (-10, -1), ..NODE }, "expired"),
        (Profile { days: (1, 10), ..NODE }, "not yet valid"),
    ] {
        let node = issue(profile, Some(&root));
        assert_rejected(&accepting(BY_CA, &root.as_ca(), &node.signed_sending(&node.chain)), 15, cause);
    }
}

#[test]
fn a_node_can_neither_issue_a_certificate_nor_borrow_one() {
    let root = issue(ROOT, None);
    let other = issue(Profile { name: "other", node_id: Some("ipn:3.0"), ..NODE }, Some(&root));
    let made_up = issue(NODE, Some(&other));
    assert_rejected(
        &accepting(BY_CA, &root.as_ca(), &made_up.signed_sending(&made_up.chain)),
        15,
        "not trusted",
    );
    let borrowed = other.signed_sending(&issue(NODE, Some(&root)).chain);
    assert_rejected(&accepting(BY_CA, &root.as_ca(), &borrowed), 15, "signature does not match");
}

#[test]
fn a_pinned_certificate_speaks_only_for_its_node() {
    let other = issue(Profile { node_id: Some("ipn:3.0"), ..NODE }, None);
    let pinned = files(&[("pinned.pem", other.certificate())]);
    let decision = accepting("bib: payload, key: pinned", &pinned, &other.signed("certificate: none"));
    assert_rejected(&decision, 15, "not the security source ipn:2.0");
}

#[test]
fn another_nodes_certificate_is_never_sent() {
    let keys = files(&[("own.pem", issue(NODE, None).key_and_chain())]);
    let text =
        "default: reject\nrules: {name: r, add: {bib: payload, key: own, context: cose, certificate: x5t}}";
    let policy = Policy::new(RuleSet::parse("rules.yaml", text.as_bytes()).unwrap(), &keys, Eid::ipn(3, 0));
    let fault = policy.unwrap().evaluate(&arrival(), plain().as_slice().into()).err().unwrap();
    assert!(fault.to_string().contains("not the security source ipn:3.0"), "{fault}");
}

#[test]
fn a_certificate_must_be_valid_now_or_at_an_authenticated_creation_time() {
    let root = issue(ROOT, None);
    let (node, ca) = (issue(NODE, Some(&root)), root.as_ca());
    let sign = |created, scope| {
        let rule =
            format!("add: {{bib: payload, key: own, context: cose, certificate: x5chain, scope: [{scope}]}}");
        let bundle = builder().created(created, 0).age(1).build();
        output(&judge_with(&rule, &files(&[("own.pem", node.key_and_chain())]), &bundle))
    };
    let check = |offset, bundle: Vec<u8>| {
        judge_on(offset, &format!("require: {{role: verifier, {BY_CA}}}"), &ca, &bundle)
    };
    output(&check(20, sign(NOW, "primary")));
    output(&check(0, sign(day(-20), "primary")));
    output(&check(0, sign(DtnTime(0), "primary")));
    assert_rejected(&check(20, sign(NOW, "target_header")), 15, "expired");
    assert_rejected(&check(20, sign(day(15), "primary")), 15, "expired");
    assert_rejected(&check(20, sign(DtnTime(0), "primary")), 15, "expired");
}

#[test]
fn the_sender_of_ecdh_ss_can_be_certified() {
    let (root, agreeing) = (issue(ROOT, None), Profile { agrees: true, ..NODE });
    let (sender, recipient) = (issue(agreeing, Some(&root)), issue(agreeing, Some(&root)));
    let sending = files(&[("own.pem", sender.key_and_chain()), ("far.pem", recipient.certificate())]);
    let receiving = |ca: Vec<u8>| files(&[("own.pem", recipient.key_and_chain()), ("ca.pem", ca)]);
    let entry = "bcb: payload, key: [own, ca]";
    for (form, known) in [("x5chain", Vec::new()), ("x5t", sender.certificate())] {
        let add = format!(
            "bcb: payload, key: far, algorithm: ECDH-SS+HKDF-512, sender_key: own, certificate: {form}"
        );
        let bundle = added(&add, &sending);
        assert_accepted(entry, &receiving([root.certificate(), known.clone()].concat()), &bundle);
        let foreign = receiving([issue(ROOT, None).certificate(), known].concat());
        assert_rejected(&accepting(entry, &foreign, &bundle), 15, "not trusted");
    }
    let anonymous = added("bcb: payload, key: far, certificate: x5t", &sending);
    assert_accepted("bcb: payload, key: own", &receiving(root.certificate()), &anonymous);
    assert_rejected(&accepting(entry, &receiving(root.certificate()), &anonymous), 15, "takes only ECDH-SS");
}
