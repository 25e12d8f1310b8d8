//! COSE operations whose keys come in certificates.

use bpgate_bpsec::KeySet;
use bpgate_bundle::{DtnTime, Eid};
use bpgate_policy::{Arrival, Decision, Policy, RuleSet};
use serde_json::json;

use crate::cose_identity::*;
use crate::cose_support::*;
use crate::support::*;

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
