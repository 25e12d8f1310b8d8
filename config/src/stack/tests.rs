//! Each caveat draws its warning, and its remedy draws none.

use std::fs;

use super::*;
use crate::tls::issue::{Identity, Request};

const KEYS: &str = r#"{"keys": [
  {"kty": "oct", "kid": "mac", "alg": "HS256", "k": "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWE"},
  {"kty": "oct", "kid": "aes", "alg": "A256GCM", "k": "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWI"},
  {"kty": "oct", "kid": "kek", "alg": "A256KW", "k": "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWM"},
  {"kty": "oct", "kid": "ledger", "alg": "HS256", "key_id": 7, "k": "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWQ"}
]}"#;
const TLS: &str = "tls: {cert: crt, key: key, ca: ca";

/// `near` and `far` are further keys of the side that listens and of the side that is dialled.
fn found(near: &str, far: &str, rules: &str) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    let authority = Identity::authority("ca").unwrap();
    let ours = authority.issue(Request::new("ipn:2.0")).unwrap();
    write("ca", &authority.certificate_pem().unwrap());
    write("crt", &ours.certificate_pem().unwrap());
    write("key", &ours.key_pem().unwrap());
    write("keys", KEYS.as_bytes());
    write("rules", rules.as_bytes());
    let sides = format!("{{zone: near, listen: h:1, {near}}}, {{zone: far, connect: h:2, {far}}}");
    let config =
        format!("node_id: ipn:2.0\nrules: rules\nkeys: keys\nlinks: [{{name: l, between: [{sides}]}}]");
    write("config", config.as_bytes());
    let loaded = Loaded::read(&folder.path().join("config")).unwrap_or_else(|error| panic!("{error:#}"));
    let found = warnings(&loaded);
    assert!(found.iter().all(|warning| loaded.warnings.contains(warning)));
    found.iter().map(ToString::to_string).collect()
}

#[track_caller]
fn expect(found: &[String], words: &str, case: &str) {
    assert_eq!(found.len(), usize::from(!words.is_empty()), "{case}: {found:#?}");
    assert!(found.iter().all(|warning| warning.contains(words)), "{case}: {found:#?}");
}

/// Each case is a stack, the body of a rule for one `direction`, and words of the one warning, if there is one.
fn check_rules(direction: &str, cases: &[(&str, &str, &str)]) {
    for (stack, body, words) in cases {
        let rules = format!("default: reject\nrules:\n- {{name: r, match: {{{direction}: far}}, {body}}}");
        expect(&found("", &format!("stack: {stack}"), &rules), words, body);
        expect(&found("", "", &rules), "", body);
    }
}

#[test]
fn what_a_next_hop_cannot_read() {
    const NARROW: &str = "scope: [target_header, security_header]";
    let hiding = |bib: &str| format!("{bib}, add: {{bcb: payload, key: aes}}");
    let verified = "require: {bib: payload, role: verifier, key: mac}";
    let audit = "audit: {role: source, key: ledger}";
    check_rules(
        "to",
        &[
            (
                "hdtn",
                "add: {bib: payload, key: mac, context: cose}",
                "rules:3:42: warning: rule `r` adds a COSE block, and HDTN in zone far",
            ),
            (
                "hdtn",
                "require: {bib: payload, role: verifier, key: mac, context: cose}",
                "passes a COSE block on",
            ),
            ("hdtn", "require: {bib: payload, role: acceptor, key: mac, context: cose}", ""),
            ("hdtn", "add: {bib: payload, key: kek}", "wraps an HS384 key with A256KW"),
            ("hdtn", "add: {bib: payload, key: kek, algorithm: HS256}", ""),
            ("hardy", "add: {bib: payload, key: kek}", ""),
            ("hdtn", "add: [{bib: payload, key: mac}, {bcb: payload, key: aes}]", "hidden BIB"),
            ("hdtn", "add: [{bib: primary, key: mac}, {bcb: payload, key: aes}]", ""),
            ("hdtn", &hiding(verified), "hidden BIB"),
            ("hdtn", &hiding(&verified.replace("verifier", "acceptor")), ""),
            ("hdtn", &hiding(&format!("{verified}, strip: {{bib: payload}}")), ""),
            ("hardy", &hiding(verified), ""),
            ("hdtn", audit, "key-id parameter"),
            ("hardy", audit, "key-id parameter"),
            ("hardy", "audit: {role: source, key: ledger, key_id_parameter: off}", ""),
            ("hdtn", "audit: {role: source, key: mac, context: cose}", "signs its audit with COSE"),
            ("hardy", "add: {bib: payload, key: mac, context: cose}", "no COSE context"),
            ("hardy", "add: {bib: payload, key: kek, dialect: ion-4.1}", "in the dialect"),
            ("hardy", "add: {bib: primary, key: mac, primary_form: bare}", "bare primary block"),
            ("ion", "add: {bcb: payload, key: aes}", "BCB with `primary` in scope"),
            ("ion", &format!("add: {{bcb: payload, key: aes, {NARROW}}}"), ""),
            ("ion", &format!("add: {{bib: payload, key: kek, {NARROW}}}"), "dialect: ion-4.1"),
            ("ion", &format!("add: {{bib: payload, key: kek, dialect: ion-4.1, {NARROW}}}"), ""),
            ("ion", "add: {bib: payload, key: kek, dialect: ion-4.1, scope: []}", "without `target_header`"),
            ("ion", "add: {bib: primary, key: kek, dialect: ion-4.1}", "BIB on `primary`"),
            ("dtn7", "add: {bcb: payload, key: aes}", "no BPSec"),
            ("dtn7", "add: {bib: payload, key: mac}", ""),
            ("dtn7", "conformance: strict", ""),
        ],
    );
}

#[test]
fn what_a_sender_writes() {
    check_rules(
        "from",
        &[
            ("ion", "require: {bib: payload, role: acceptor, key: kek}", "dialect: ion-4.1"),
            ("ion", "dialect: ion-4.1, require: {bib: payload, role: acceptor, key: kek}", ""),
            ("ion", "conformance: strict", "payload_bcb_not_replicated"),
            ("ion", "add: {bcb: payload, key: aes}", ""),
            ("hdtn", "conformance: strict, lapses: {shared_iv: allow}", "source_not_node_id"),
            ("hdtn", "lapses: {shared_iv: reject}", "shared_iv"),
            ("hdtn", "require: {bib: hop_count, role: verifier, key: mac}", "hop count"),
            ("hdtn", "require: {bib: payload, role: verifier, key: mac, context: cose}", "requires COSE"),
            ("hardy", "conformance: strict", ""),
            ("dtn7", "conformance: strict", "unprotected_primary"),
            ("dtn7", "conformance: strict, action: reject", ""),
        ],
    );
}

#[test]
fn only_rules_that_the_zones_bundles_can_reach_are_checked() {
    let cose = "{name: cose, add: {bib: payload, key: mac, context: cose}}";
    for (first, words) in [("{to: far}", ""), ("{to: far, source: ipn:1.1}", "COSE"), ("{to: near}", "COSE")]
    {
        let rules = format!("default: reject\nrules: [{{name: first, match: {first}}}, {cose}]");
        expect(&found("", "stack: hdtn", &rules), words, first);
    }
    let reports = "default: reject\nprotect_reports: {bib: payload, key: mac, context: cose}";
    expect(&found("stack: hdtn", "", reports), "", "no reports");
    expect(&found("stack: hdtn", "", &format!("{reports}\nreport: always")), "COSE", "reports");
    expect(&found("stack: dtn7", "stack: hardy", "default: forward"), "neither a CRC nor a BIB", "dtn7");
    let signing = "default: reject\nrules: [{name: r, add: {bib: primary, key: mac}}]";
    expect(&found("stack: dtn7", "stack: hardy", signing), "", "dtn7, signed");
}

#[test]
fn settings_that_a_stack_cannot_work_with() {
    for (near, words) in [
        ("stack: hdtn".into(), ""),
        ("stack: hardy".into(), ""),
        ("stack: ion".into(), ""),
        ("stack: dtn7, on_reject: refuse".into(), "link l, zone near: dtn7 sends a refused bundle again"),
        ("stack: hdtn, on_oversize: refuse".into(), "stops sending"),
        ("stack: hdtn, announce: 'dtn://far/'".into(), "ipn:N.0"),
        ("stack: hdtn, announce: gateway".into(), ""),
        ("stack: ion, tcpcl: 4".into(), "only TCPCLv3"),
        ("stack: hardy, tcpcl: 3".into(), "only TCPCLv4"),
        (format!("stack: dtn7, {TLS}}}"), "no TLS"),
        (format!("stack: hdtn, {TLS}}}"), "shows no certificate"),
        (format!("stack: hdtn, {TLS}, require_client_cert: false}}"), ""),
        (format!("stack: hardy, {TLS}, require_client_cert: false}}"), "checks the host"),
    ] {
        expect(&found(&near, "", "default: forward"), words, &near);
    }
    expect(&found("", &format!("stack: hdtn, {TLS}}}"), "default: forward"), "", "dialled");
}
