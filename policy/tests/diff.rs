//! What `diff` reports.
#![allow(clippy::unwrap_used)]

use bpgate_bpsec::KeySet;
use bpgate_policy::{Diff, RuleSet};
use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::x509::extension::BasicConstraints;
use openssl::x509::{X509, X509Name};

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
        (
            "lapses: {shared_iv: reject}".into(),
            "action: forward".into(),
            "lapse shared_iv was reject, is now allow",
        ),
        (
            "action: forward".into(),
            "lapses: {clear_bib: allow}".into(),
            "clear_bib was a conflict, is now allow",
        ),
        (
            "conformance: strict".into(),
            "conformance: strict, lapses: {long_form: allow}".into(),
            "long_form was reject",
        ),
        ("action: forward".into(), "hidden_bibs_cover: ciphertext".into(), "hidden_bibs_cover was anything"),
        ("expired: reject".into(), "action: forward".into(), "expired was reject"),
        ("replay: reject".into(), "action: forward".into(), "replay was reject"),
        (
            "rate: {bundles: 2/min}".into(),
            "rate: {bundles: 2/s}".into(),
            "rate of bundles was 2 in 60s, is now 2 in 1s",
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
fn what_looks_stricter_and_lets_more_through_is_more_permissive() {
    let verify = |more: &str| format!("require: {{bib: payload, role: verifier, key: k, {more}}}");
    let decrypt = "require: {bcb: payload, role: acceptor, key: k}";
    let sign = "add: {bib: payload, key: k}";
    for (old, new, effect) in [
        (
            "rate: {bundles: 10/s}",
            "rate: {bundles: 36000/h}",
            "a burst of 36000 bundles now passes at once, where 10 did",
        ),
        ("rate: {bytes: 10kB/s}", "rate: {bytes: 1MB/h}", "a burst of 1000000 bytes"),
        ("require: {bcb: payload, role: present}", decrypt, "the payload now leaves decrypted"),
        ("action: forward", decrypt, "the payload now leaves decrypted"),
        (&format!("mode: monitor, {decrypt}"), decrypt, "the payload now leaves decrypted"),
        (
            "on_unexpected: reject",
            "on_unexpected: reject, require: {bib: payload, role: present, on_missing: allow}",
            "now passes, where `on_unexpected: reject` applied",
        ),
        ("on_unexpected: reject", "on_unexpected: reject, strip: {bib: payload}", "no longer unexpected"),
        (
            "on_unexpected: reject",
            "on_unexpected: reject, audit: {role: verifier, key: k}",
            "no longer unexpected",
        ),
        ("action: forward", sign, "the gateway now signs the payload"),
        (&format!("mode: monitor, {sign}"), sign, "the gateway now signs the payload"),
        ("action: forward", "audit: {role: source, key: k}", "signs a ledger"),
        ("add: {bib: payload, key: k, scope: []}", sign, "scope was [], is now [primary"),
        (
            "add: {bib: 1, key: k, if_present: keep}",
            "add: {bib: 1, key: k, if_present: replace}",
            "is now replace",
        ),
        (&verify("on_missing: allow"), &verify("on_missing: allow, scope: primary"), "scope was []"),
        (
            &verify("on_missing: allow"),
            &verify("on_missing: allow, security_source: ipn:1.0"),
            "security_source was",
        ),
        ("replay: reject", &format!("replay: reject, {}", verify("")), "could not authenticate may now pass"),
    ] {
        let report = diff(&one_rule(old), &one_rule(new));
        assert!(report.starts_with("More permissive (1)") && report.contains(effect), "{new}: {report}");
    }
}

#[test]
fn a_second_bcb_may_hide_a_bib_that_the_first_would_have_broken() {
    let report = diff(&one_rule("add: {bcb: 193, key: k}"), &one_rule("add: {bcb: [193, payload], key: k}"));
    assert!(report.starts_with("Treated differently (1)"), "{report}");
}

#[test]
fn plain_tightening_is_more_restrictive() {
    let verify = |more: &str| format!("require: {{bib: payload, role: verifier, {more}}}");
    for (old, new) in [
        ("action: forward", verify("key: k").as_str()),
        ("require: {bib: payload, role: present}", &verify("key: k")),
        (&verify("key: [k, l]"), &verify("key: k")),
        (&verify("key: k"), &verify("key: k, scope: primary, security_source: ipn:1.0, algorithm: HS512")),
        (&verify("key: k, on_failed: allow"), &verify("key: k")),
        ("action: forward", "add: {bcb: payload, key: k}"),
        ("action: forward", "on_unexpected: reject, conformance: strict, expired: reject"),
        ("rate: {bundles: 36000/h}", "rate: {bundles: 10/s}"),
        (&format!("mode: monitor, {}", verify("key: k")), &verify("key: k")),
    ] {
        let report = diff(&one_rule(old), &one_rule(new));
        assert!(report.starts_with("More restrictive (1)"), "{new}: {report}");
    }
    let old = one_rule(&verify("key: k"));
    assert!(diff(&old, &format!("version: 2\n{old}")).starts_with("More restrictive (1)"));
}

#[test]
fn a_change_that_cannot_be_ranked_says_so() {
    for (old, new) in [
        ("on_unexpected: allow", "on_unexpected: strip_operation"),
        ("add: {bib: primary, key: k}", "add: {bib: primary, key: k, primary_form: bare}"),
        (
            "require: {bcb: 1, role: acceptor, key: [ours, theirs]}",
            "require: {bcb: 1, role: acceptor, key: ours}",
        ),
        (
            "require: {bib: 1, role: verifier, key: k}",
            "require: {bib: 1, role: verifier, key: k, algorithm: HS256}",
        ),
        ("add: [{bcb: 1, key: k}, {bcb: 193, key: l}]", "add: [{bcb: 193, key: l}, {bcb: 1, key: k}]"),
    ] {
        let report = diff(&one_rule(old), &one_rule(new));
        assert!(
            report.starts_with("Treated differently (1)") && report.contains("cannot tell"),
            "{new}: {report}"
        );
    }
}

#[test]
fn splitting_a_rule_multiplies_its_allowance() {
    let file = |rate: &str, sources: &[&str]| {
        let rules =
            sources.iter().map(|source| format!("- {{name: '{source}', match: {{source: '{source}'}}}}\n"));
        format!("default: reject\nrate: {{bundles: {rate}}}\nrules:\n{}", rules.collect::<String>())
    };
    let (whole, halves) = (file("10/s", &["ipn:[1-2].*"]), ["ipn:1.*", "ipn:2.*"]);
    let report = diff(&whole, &file("10/s", &halves));
    assert!(
        report.starts_with("More permissive (2)") && report.contains("is now 2, which together"),
        "{report}"
    );
    assert!(diff(&whole, &file("5/s", &halves)).starts_with("More restrictive (2)"));
    assert!(diff(&file("10/s", &halves), &whole).starts_with("More restrictive (2)"));
    assert_eq!(diff(&file("10/s", &halves), &file("10/s", &["ipn:2.*", "ipn:1.*"])), SAME);
}

fn certificate_authority(name: &str) -> Vec<u8> {
    let key = EcKey::generate(&EcGroup::from_curve_name(Nid::SECP384R1).unwrap()).unwrap();
    let (key, mut subject) = (PKey::from_ec_key(key).unwrap(), X509Name::builder().unwrap());
    subject.append_entry_by_text("CN", name).unwrap();
    let (subject, mut builder) = (subject.build(), X509::builder().unwrap());
    builder.set_version(2).unwrap();
    builder.set_subject_name(&subject).unwrap();
    builder.set_issuer_name(&subject).unwrap();
    builder.set_pubkey(&key).unwrap();
    builder.set_not_before(&Asn1Time::from_unix(1_700_000_000).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::from_unix(2_100_000_000).unwrap()).unwrap();
    builder.append_extension(BasicConstraints::new().critical().ca().build().unwrap()).unwrap();
    builder.sign(&key, MessageDigest::sha384()).unwrap();
    builder.build().to_pem().unwrap()
}

fn key_set(files: &[(&str, &[u8])]) -> KeySet {
    let mut keys = KeySet::default();
    files.iter().for_each(|(name, bytes)| keys.add_file(name, bytes).unwrap());
    keys
}

#[test]
fn a_ca_file_with_one_more_certificate_is_another_key() {
    let one = certificate_authority("partner");
    let two = [one.clone(), certificate_authority("stranger")].concat();
    let keys = key_set(&[("one.pem", &one), ("copy.pem", &one), ("two.pem", &two)]);
    let trusting = |id| one_rule(&format!("require: {{bib: payload, role: verifier, key: {id}}}"));
    assert_eq!(diff_with(&trusting("one"), &trusting("copy"), Some(&keys)), SAME);
    assert!(diff_with(&trusting("one"), &trusting("two"), Some(&keys)).starts_with("More permissive"));
    let rules = RuleSet::parse("rules.yaml", trusting("ca").as_bytes()).unwrap();
    let [before, unchanged, after] = [&one, &one, &two].map(|pem| key_set(&[("ca.pem", pem)]));
    assert!(Diff::with_keys(&rules, &before, &rules, &unchanged).is_empty());
    assert!(Diff::with_keys(&rules, &before, &rules, &after).to_string().starts_with("More permissive"));
}

#[test]
fn a_key_that_changed_under_its_id_is_a_difference() {
    let keys = |members: &str| {
        KeySet::from_jwks(&format!(r#"{{"keys": [{{"kty": "oct", "kid": "k", {members}}}]}}"#)).unwrap()
    };
    let before = keys(r#""k": "AAAAAAAAAAAAAAAAAAAAAA", "not_after": "2027-01-01T00:00:00Z""#);
    for after in [
        r#""k": "AAAAAAAAAAAAAAAAAAAAAQ", "not_after": "2027-01-01T00:00:00Z""#,
        r#""k": "AAAAAAAAAAAAAAAAAAAAAA""#,
    ] {
        for (body, heading) in [
            ("require: {bib: payload, role: verifier, key: k}", "More permissive"),
            ("add: {bcb: payload, key: k}", "Treated differently"),
        ] {
            let rules = RuleSet::parse("rules.yaml", one_rule(body).as_bytes()).unwrap();
            let report = Diff::with_keys(&rules, &before, &rules, &keys(after)).to_string();
            assert!(report.starts_with(heading) && report.contains("`k` has other bytes"), "{report}");
        }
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
