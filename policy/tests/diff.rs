//! What `diff` reports.
#![allow(clippy::unwrap_used)]

use bpgate_bpsec::KeySet;
use bpgate_policy::{Diff, RuleSet};

const SAME: &str = "No difference: the two files treat all traffic alike.";

fn diff_with(old: &str, new: &str, keys: Option<&KeySet>) -> String {
    let [old, new] = [("old.yaml", old), ("new.yaml", new)]
        .map(|(name, text)| RuleSet::parse(name, text.as_bytes()).unwrap());
    let diff = Diff::new(&old, &new, keys);
    assert_eq!(diff.is_empty(), diff.to_string() == SAME);
    diff.to_string()
}

fn diff(old: &str, new: &str) -> String {
    diff_with(old, new, None)
}

fn one_rule(body: &str) -> String {
    format!("default: reject\nrules: {{name: r, {body}}}")
}

#[test]
fn what_became_more_permissive_comes_first_with_an_example() {
    let old =
        "default: reject\nrules:\n  - {name: partners, match: {from: partner, source: 'ipn:[20-29].*'}}";
    let new =
        "default: reject\nrules:\n  - {name: partners, match: {from: partner, source: 'ipn:[21-30].*'}}";
    let expected = "\
More permissive (1)

  traffic: {from: partner, source: ipn:[21-30].*} that no earlier rule takes
  earlier: rule `partners` (old.yaml:3)
  was:     the default (old.yaml:1)
  now:     rule `partners` (new.yaml:3)
  looser:  was rejected, is now forwarded with nothing required
  example: from: partner, source: ipn:30.1, destination: ipn:1.1

More restrictive (1)

  traffic: {from: partner, source: ipn:[20-29].*} that no earlier rule takes
  earlier: rule `partners` (new.yaml:3)
  was:     rule `partners` (old.yaml:3)
  now:     the default (new.yaml:1)
  tighter: was forwarded with nothing required, is now rejected
  example: from: partner, source: ipn:20.1, destination: ipn:1.1

2 classes of traffic are treated differently.";
    assert_eq!(diff(old, new), expected);
}

#[test]
fn rewriting_to_the_same_effect_shows_nothing() {
    let old = "default: reject\non_failed: strip_operation\nrules:
  - name: a
    match: {destination: ['ipn:[1-20].*', 'dtn://ops/**']}
    require: {bib: [primary, payload], role: verifier, key: [k, l], security_source: 'ipn:[1-2].*'}
    strip: {block: [193, 194]}
  - {name: plain, match: {destination: ipn:50.*}}";
    let new = "default: forward\nx-same: &same
  strip: [{block: 194}, {bib: 193}, {block: 193}]
  require:
    - {bib: 1, role: verifier, key: [l, k], on_failed: strip_operation, security_source: [ipn:1.*, 'ipn:2.[0-4]', 'ipn:2.[5+]']}
    - {bib: primary, role: verifier, key: [l, k], on_failed: strip_operation, security_source: [ipn:1.*, ipn:2.*]}
rules:
  - {<<: *same, name: b, match: {destination: ['ipn:0.[11-20].*', 'dtn://ops/*']}}
  - {<<: *same, name: c, match: {destination: ['ipn:[1-10].*', 'dtn://ops/*/**']}}
  - {name: d, match: {destination: ['dtn:**', 'ipn:[51+].*', 'ipn:[0-49].*']}, action: reject}
  - {name: e, match: {destination: 'ipn:**'}}
  - {name: f, action: reject, conformance: strict}";
    assert_eq!(diff(old, new), SAME);
    assert_eq!(diff(new, old), SAME);
}

#[test]
fn each_loosening_is_named_and_its_reverse_is_not_one() {
    let verify = |more: &str| format!("require: {{bib: payload, role: verifier, key: k, {more}}}");
    for (strict, loose, effect) in [
        (verify(""), "action: forward".to_owned(), "require {bib: payload}: this entry is gone"),
        (verify(""), "require: {bib: payload, role: present}".into(), "role was verifier, is now present"),
        (
            verify(""),
            "require: {bib: payload, role: verifier, key: [k, l]}".into(),
            "the key `l` is now trusted",
        ),
        (verify(""), verify("on_missing: allow"), "on_missing was reject, is now allow"),
        (verify("scope: primary"), verify(""), "scope was [primary], is now []"),
        (verify("context: cose"), verify(""), "context was cose, is now any"),
        (verify("algorithm: HS512"), verify(""), "algorithm was HS512, is now any"),
        (
            verify("security_source: ipn:1.0"),
            verify("security_source: ipn:1.*"),
            "security_source was ipn:1.0, is now ipn:1.*",
        ),
        (
            "require: {bcb: 1, role: verifier, key: k}".into(),
            "require: {bcb: 1, role: acceptor, key: k}".into(),
            "is now acceptor",
        ),
        (
            "add: {bcb: payload, key: k}".into(),
            "action: forward".into(),
            "add {bcb: payload}: this entry is gone",
        ),
        (
            "add: {bcb: payload, key: k}".into(),
            "add: {bcb: payload, key: k, if_present: keep}".into(),
            "is now keep",
        ),
        (
            "require: {bib: 1, role: present}".into(),
            "require: {bib: 1, role: present, on_conflicting: allow}".into(),
            "on_conflicting was reject",
        ),
        ("strip: {block: 193}".into(), "action: forward".into(), "strip {block: 193}: this entry is gone"),
        ("action: reject".into(), "action: reject, mode: monitor".into(), "mode was enforce, is now monitor"),
        (
            "action: forward".into(),
            "action: reject, mode: monitor".into(),
            "mode was enforce, is now monitor",
        ),
        ("on_unexpected: reject".into(), "action: forward".into(), "on_unexpected was reject"),
        ("conformance: ccsds".into(), "conformance: strict".into(), "conformance was ccsds"),
        ("expired: reject".into(), "action: forward".into(), "expired was reject"),
        ("replay: reject".into(), "action: forward".into(), "replay was reject"),
        (
            "rate: {bundles: 60/min}".into(),
            "rate: {bundles: 2/s}".into(),
            "rate of bundles was 60 in 60s, is now 2 in 1s",
        ),
        ("report: never".into(), "report: always".into(), "report was never"),
        ("audit: {role: verifier, key: k}".into(), "audit: off".into(), "audit: is no longer"),
        (
            "audit: {role: verifier, key: k}".into(),
            "audit: {role: verifier, key: k, report_keys: r}".into(),
            "report key `r` is now",
        ),
    ] {
        let report = diff(&one_rule(&strict), &one_rule(&loose));
        assert!(report.starts_with("More permissive (1)") && report.contains(effect), "{loose}: {report}");
        let reverse = diff(&one_rule(&loose), &one_rule(&strict));
        assert!(reverse != SAME && !reverse.contains("More permissive"), "{strict}: {reverse}");
    }
}

#[test]
fn the_top_of_the_file_governs_malformed_bundles_even_if_every_rule_overrides_it() {
    let old = one_rule("mode: enforce");
    let report = diff(&old, &format!("mode: monitor\n{old}"));
    assert!(report.starts_with("More permissive (1)\n\n  traffic: bundles that do not parse"), "{report}");
}

#[test]
fn with_keys_another_id_of_one_key_is_no_difference() {
    let key = |id, last| {
        format!(r#"{{"kty": "oct", "kid": "{id}", "alg": "A128GCM", "k": "AAAAAAAAAAAAAAAAAAAAA{last}"}}"#)
    };
    let keys = KeySet::from_jwks(&format!(
        r#"{{"keys": [{}, {}, {}]}}"#,
        key("a", 'A'),
        key("b", 'A'),
        key("c", 'Q')
    ))
    .unwrap();
    let [a, b, c] =
        ["a", "b, algorithm: A128GCM", "c"].map(|id| one_rule(&format!("add: {{bcb: payload, key: {id}}}")));
    assert_eq!(diff_with(&a, &b, Some(&keys)), SAME);
    assert!(diff_with(&a, &c, Some(&keys)).contains("key was `a`, is now `c`"));
    assert!(diff(&a, &b).starts_with("Treated differently"));
}

#[test]
fn one_edit_among_thousands_of_rules_is_found() {
    let file = |edited: usize| {
        let rule = |n| match n % 2 {
            _ if n == edited => format!("source: 'ipn:[{n},9999].*'"),
            0 => format!("source: ipn:{n}.*"),
            _ => format!("destination: dtn://s{n}/**"),
        };
        let rules: String =
            (1..3000).map(|n| format!("- {{name: r{n}, match: {{{}}}}}\n", rule(n))).collect();
        format!("default: reject\nrules:\n{rules}")
    };
    let report = diff(&file(0), &file(1500));
    assert!(
        report.contains("example: source: ipn:9999.1")
            && report.ends_with("1 class of traffic is treated differently."),
        "{report}"
    );
}

#[test]
fn a_long_list_is_the_same_as_a_rule_for_each_of_its_patterns() {
    let patterns: Vec<_> =
        (1..400).flat_map(|n| [format!("dtn://s{n}/**"), format!("ipn:{}.*", 2 * n)]).collect();
    let each: String =
        patterns.iter().map(|one| format!("- {{name: '{one}', match: {{source: {one}}}}}\n")).collect();
    let list = one_rule(&format!("match: {{source: {patterns:?}}}"));
    assert_eq!(diff(&list, &format!("default: reject\nrules:\n{each}")), SAME);
}
