//! The warnings of `check`.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use bpgate_bpsec::KeySet;
use bpgate_policy::{RuleSet, Surroundings};

const KEYS: &str = r#"{"keys": [
    {"kty": "oct", "kid": "h", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE"},
    {"kty": "oct", "kid": "twin", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE"},
    {"kty": "oct", "kid": "e", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAI"},
    {"kty": "oct", "kid": "kek", "alg": "A256KW", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAM"}]}"#;

fn warnings(text: &str) -> Vec<String> {
    let keys = KeySet::from_jwks(KEYS).unwrap();
    let rules = RuleSet::parse_with_keys("rules.yaml", text.as_bytes(), &keys).unwrap();
    let surroundings =
        Surroundings { keys: Some(&keys), links: Some(&[["partner", "mission"], ["lab", "mission"]]) };
    rules.lint(surroundings).iter().map(ToString::to_string).collect()
}

fn of_rule(body: &str) -> Vec<String> {
    warnings(&format!("default: reject\nrules:\n  - {{name: r, {body}}}"))
}

#[test]
fn each_doubtful_rule_gets_its_warning() {
    for (body, cause) in [
        ("match: {from: partnr}", "did you mean `partner`?"),
        ("match: {from: partner, to: lab}", "no link joins"),
        ("match: {source: ipn:20.*}", "nothing authenticates it"),
        ("match: {source: ipn:20.*}, require: {bib: primary, role: present}", "nothing authenticates it"),
        (
            "match: {source: ipn:20.*}, require: {bib: payload, role: verifier, key: h}",
            "nothing authenticates it",
        ),
        (
            "match: {source: ipn:20.*}, require: {bib: 193, role: verifier, key: h, scope: primary}",
            "nothing authenticates it",
        ),
        (
            "match: {source: ipn:20.*}, on_missing: allow, require: {bib: primary, role: verifier, key: h}",
            "nothing authenticates it",
        ),
        (
            "match: {fragment: true}, require: {bib: payload, role: verifier, key: h}",
            "payload cannot be verified",
        ),
        ("match: {fragment: true}, add: {bib: payload, key: h}", "added to a fragment"),
        (
            "require: [{bcb: payload, role: present}, {bib: payload, role: verifier, key: h}]",
            "hidden by the BCB",
        ),
        ("require: {bcb: payload, role: verifier, key: e}, add: {bcb: payload, key: e}", "accept it first"),
        ("require: {bcb: payload, role: present}, add: {bib: payload, key: h}", "stays encrypted"),
        ("require: {bib: payload, role: verifier, key: h}, add: {bib: payload, key: h}", "is a conflict"),
        ("strip: {block: 193}, add: {bcb: 193, key: e}", "strips the blocks"),
        ("replay: reject", "verifies nothing"),
        (
            "match: {has_block: 193}, audit: {role: reporter, key: h}, strip: {bib: payload}",
            "matches on `has_block: 193`",
        ),
        (
            "match: {min_size: 99}, audit: {role: reporter, key: h}, on_unexpected: strip_target",
            "can steer a bundle",
        ),
        ("add: [{bib: payload, key: h}, {bcb: payload, key: h}]", "serves two purposes"),
        ("add: [{bib: payload, key: h}, {bcb: payload, key: twin}]", "as `h`"),
    ] {
        let found = of_rule(body);
        assert!(
            found.len() == 1 && found[0].starts_with("rules.yaml:3:") && found[0].contains(cause),
            "{body}: {found:?}"
        );
    }
    assert!(
        warnings("default: reject\nmode: monitor")[0].starts_with("rules.yaml:2:1: warning: monitor mode")
    );
}

#[test]
fn sound_rules_get_none() {
    for body in [
        "match: {from: mission, to: [lab, partner]}, mode: monitor",
        "match: {source: ipn:20.*}, action: reject",
        "match: {source: '*'}",
        "match: {has_block: 193}, audit: {role: reporter, key: h}, require: {bib: payload, role: acceptor, key: e}",
        "match: {source: ipn:20.*}, trust_source: true",
        "match: {source: ipn:20.*}, require: {bib: primary, role: verifier, key: h}",
        "match: {source: ipn:20.*}, require: {bcb: payload, role: acceptor, key: e, scope: primary}",
        "match: {source: ipn:20.*}, replay: reject, require: {bib: payload, role: verifier, key: h}",
        "match: {source: ipn:20.*}, audit: {role: verifier, key: h}",
        "require: [{bcb: payload, role: acceptor, key: e}, {bib: payload, role: verifier, key: h, scope: primary}], add: {bcb: payload, key: e}",
        "require: {bib: payload, role: verifier, key: h, scope: primary}, strip: {bib: payload}, add: {bib: payload, key: h}",
        "add: [{bib: payload, key: kek}, {bcb: payload, key: kek}]",
    ] {
        assert_eq!(of_rule(body), [""; 0], "{body}");
    }
}

#[test]
fn a_reporter_that_bundles_can_be_made_to_fall_through_to_is_named() {
    let file = |first: &str| {
        format!(
            "default: reject\naudit: {{role: reporter, key: h}}\nrules:
  - {{name: small, {first}}}
  - {{name: rest, match: {{from: partner}}, strip: {{bib: payload}}}}"
        )
    };
    let found = warnings(&file("match: {max_size: 1KiB}"));
    assert!(
        found.len() == 1 && found[0].contains("rule `small` before it matches on blocks or sizes"),
        "{found:?}"
    );
    assert_eq!(warnings(&file("match: {max_size: 1KiB, from: lab}")), [""; 0]);
}

#[test]
fn a_rule_that_several_shadow_together_names_them() {
    let found = warnings(
        "default: reject\nrules:
  - {name: low, match: {destination: 'ipn:[1-9].*'}}
  - {name: other, match: {destination: 'ipn:50.*'}}
  - {name: high, match: {destination: ['ipn:[10-19].*', 'dtn://ops/**']}}
  - {name: late, match: {destination: ['ipn:[5-15].1', 'dtn://ops/*/log']}, action: reject}
  - {name: partly, match: {destination: 'ipn:[5-20].1'}, action: reject}",
    );
    let expected = "rules.yaml:6:12: warning: rule `late` is never reached: it is shadowed by rule `low` (line 3) and rule `high` (line 5)";
    assert_eq!(found.iter().filter_map(|warning| warning.lines().next()).collect::<Vec<_>>(), [expected]);
}

#[test]
fn thousands_of_rules_are_decided() {
    let rules = (1..=1500).flat_map(|n| {
        [format!("destination: ipn:{n}.*"), format!("peer: ipn:{n}.0"), format!("destination: dtn://s{n}/**")]
    });
    let rules =
        rules.chain(["destination: 'ipn:[1-1500].7'".to_owned(), "destination: 'dtn://s*/**'".to_owned()]);
    let text: String = rules
        .enumerate()
        .map(|(at, matching)| format!("- {{name: r{at}, match: {{{matching}}}}}\n"))
        .collect();
    let found = warnings(&format!("default: reject\nrules:\n{text}"));
    assert!(found.len() == 1 && found[0].contains("rule `r4500` is never reached"), "{found:?}");
}
