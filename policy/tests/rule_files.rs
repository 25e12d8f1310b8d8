//! Reading rule files: what they come to, and what is refused.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use std::time::Duration;

use bpgate_bpsec::{Context, Key, KeySet, Scope, Service};
use bpgate_bundle::{Bundle, BundleBuilder};
use bpgate_policy::rules::{Action, AuditRole, Event, Mode, Pace, Report, Role, Strip, Target, Verdict};
use bpgate_policy::{RuleSet, Traffic};

const KEYS: &str = r#"{"keys": [
    {"kty": "oct", "kid": "partner-hmac", "alg": "HS256", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE"},
    {"kty": "oct", "kid": "twin", "alg": "HS256", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE"},
    {"kty": "oct", "kid": "ledger", "alg": "HS256", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAI"},
    {"kty": "oct", "kid": "aes", "alg": "A256GCM", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAM"}]}"#;

fn load(text: &str) -> RuleSet {
    RuleSet::parse("rules.yaml", text.as_bytes()).unwrap()
}

fn errors(text: &str) -> String {
    RuleSet::parse_with_keys("rules.yaml", text.as_bytes(), &KeySet::from_jwks(KEYS).unwrap())
        .unwrap_err()
        .to_string()
}

#[test]
fn entries_are_expanded_and_ordered() {
    let rules = load(
        "version: 1\ndefault: reject\nrules:
  - name: telemetry
    require:
      - {BIB: [primary, 1], role: Verifier, security_source: ipn:20.0, key: [new, 2026], scope: primary}
      - {bcb: payload, role: acceptor, key: aes}
    strip: [{block: [193, hop_count]}, {bib: age}]
    add: [{bcb: payload, key: out, context: cose}, {bib: [primary, payload], key: sign, scope: []}]",
    );
    let rule = &rules.rules()[0].treatment;
    let required: Vec<_> =
        rule.require.iter().map(|entry| (entry.service, *entry.target, entry.role)).collect();
    let bib = |target| (Service::Bib, target, Role::Verifier);
    assert_eq!(
        required,
        [(Service::Bcb, Target::PAYLOAD, Role::Acceptor), bib(Target::Primary), bib(Target::PAYLOAD)]
    );
    assert_eq!(rule.require[1].keys.iter().map(|id| id.as_str()).collect::<Vec<_>>(), ["new", "2026"]);
    assert_eq!((rule.require[0].scope, rule.require[1].scope), (Scope::NONE, Scope::PRIMARY));
    assert_eq!(rule.strip, [Strip::Block(193), Strip::Block(10), Strip::Bib(Target::Block(7))]);
    let added: Vec<_> = rule.add.iter().map(|entry| (entry.service, entry.context, entry.scope)).collect();
    let bib = (Service::Bib, Context::Rfc9173, Scope::NONE);
    assert_eq!(added, [bib, bib, (Service::Bcb, Context::Cose, Scope::ALL)]);
    assert!(rule.add[0].is_like(&rule.add[1]) && !rule.add[1].is_like(&rule.add[2]));
}

#[test]
fn the_nearest_action_wins_and_one_that_cannot_apply_rejects() {
    let rules = load(
        "default: forward\non_failed: allow\non_missing: allow\nrules:
  - name: a
    on_missing: strip_target
    require:
      - {bcb: payload, role: acceptor, key: k}
      - {bib: 193, role: verifier, key: h}
      - {bib: payload, role: verifier, key: h, on_failed: strip_operation}",
    );
    let actions = |entry: usize| {
        [Event::Missing, Event::Failed].map(|e| rules.rules()[0].treatment.require[entry].events.action(e))
    };
    assert_eq!(actions(0), [Action::Reject, Action::Reject]);
    assert_eq!(actions(1), [Action::StripTarget, Action::Allow]);
    assert_eq!(actions(2), [Action::Reject, Action::StripOperation]);
    assert_eq!(Event::ALL.map(Event::reason), [12, 13, 14, 15, 16]);
}

#[test]
fn the_top_of_the_file_sets_rules_and_the_default_alike() {
    let rules = load(
        "default: forward\nmode: monitor\nreport: always\nreplay: reject\nkey_id_parameter: off\naudit_block_type: 200
rate: {bundles: 5/10s, bytes: 10 MiB / min}\naudit: {role: source, key: k}\nrules:
  - name: inherits
  - {name: own, mode: enforce, rate: off, audit: {role: verifier, key: k, report_keys: r, key_id_parameter: 99}}",
    );
    let [inherits, own] = [0, 1].map(|at| &rules.rules()[at].treatment);
    assert_eq!(inherits, &rules.default_rule().treatment);
    assert_eq!(
        (inherits.action, inherits.mode, inherits.report),
        (Verdict::Forward, Mode::Monitor, Report::Always)
    );
    let rate = inherits.rate.unwrap();
    assert_eq!(rate.bundles, Some(Pace { amount: 5, period: Duration::from_secs(10) }));
    assert_eq!(rate.bytes, Some(Pace { amount: 10 << 20, period: Duration::from_secs(60) }));
    assert_eq!((inherits.key_id_parameter, own.key_id_parameter), (None, Some(99)));
    let audit = own.audit.as_ref().unwrap();
    assert_eq!((audit.role, audit.block_type), (AuditRole::Verifier, 200));
    assert_eq!((own.mode, own.rate, own.reject_replay), (Mode::Enforce, None, true));
}

#[test]
fn every_key_of_match_must_hold() {
    let rules = load(
        "default: reject\nrules:
  - name: a
    match: {from: [x, y], to: z, peer: ipn:9.0, source: ipn:1.*, destination: ipn:2.1, report_to: ipn:3.1,
            fragment: false, admin_record: no, has_block: [193, hop_count], min_size: 100, max_size: 1 kB}",
    );
    let eid = |text: &str| text.parse().unwrap();
    let start =
        |source, destination| BundleBuilder::new(eid(source), eid(destination)).report_to(eid("ipn:3.1"));
    let good = || start("ipn:1.5", "ipn:2.1").hop_count(9, 0);
    let decide = |builder: BundleBuilder, size, from, to, peer: Option<&str>| {
        let bundle = Bundle::parse(builder.build().as_slice().into()).unwrap();
        rules.first_match(&Traffic::new(&bundle, size, from, to, peer.map(eid).as_ref()))
    };
    let peer = Some("ipn:9.0");
    assert_eq!(
        [100, 1000, 99, 1001].map(|size| decide(good(), size, "y", "z", peer)),
        [Some(0), Some(0), None, None]
    );
    assert_eq!([decide(good(), 100, "z", "z", peer), decide(good(), 100, "x", "x", peer)], [None, None]);
    assert_eq!([None, Some("ipn:8.0")].map(|peer| decide(good(), 100, "x", "z", peer)), [None, None]);
    for other in [
        start("ipn:2.5", "ipn:2.1").hop_count(9, 0),
        start("ipn:1.5", "ipn:2.2").hop_count(9, 0),
        start("ipn:1.5", "ipn:2.1"),
        good().report_to(eid("ipn:3.2")),
        good().fragment(0, 100),
        good().flags(2),
    ] {
        assert_eq!(decide(other, 100, "x", "z", peer), None);
    }
}

#[test]
fn what_could_fail_open_or_is_forbidden_is_an_error() {
    for (body, cause) in [
        ("match: ", "`match` has no value"),
        ("match: {source: []}", "empty list"),
        ("match: {from: 'a, b'}", "as a list"),
        ("match: {from: '*'}", "no wildcards"),
        ("match: {sorce: ipn:1.1}", "did you mean `source`?"),
        ("match: {min_size: 2, max_size: 1}", "nothing matches"),
        ("require: []", "empty list"),
        ("require: {bib: payload, role: verifier}", "needs a `key`"),
        ("require: {bib: payload, key: partner-hmac}", "`role` is missing"),
        ("require: {bib: payload, role: present, key: partner-hmac}", "would prove nothing"),
        ("require: {bib: payload, bcb: payload, role: present}", "either `bib` or `bcb`"),
        ("require: {bib: paylod, role: present}", "did you mean `payload`?"),
        ("require: {bib: [payload, 1], role: present}", "already named"),
        ("require: {bib: 0, role: present}", "must be from 1"),
        ("require: {bcb: primary, role: present}", "cannot target the primary block"),
        ("require: {bib: payload, role: present, on_missing: strip_target}", "cannot go on without"),
        ("require: {bib: payload, role: present, on_unexpected: reject}", "on the rule"),
        ("require: {bcb: payload, role: acceptor, key: aes, on_failed: allow}", "could not be decrypted"),
        (
            "require: {bcb: 193, role: acceptor, key: aes, on_unknown: strip_operation}",
            "could not be decrypted",
        ),
        ("require: {bcb: 193, role: present, on_missing: strip_operation}", "ciphertext that stays"),
        ("strip: {block: payload}", "cannot go on without"),
        ("strip: {block: 12}", "ciphertext that stays"),
        ("strip: {bcb: payload}", "ciphertext that stays"),
        ("strip: {}", "either `bib` or `block`"),
        ("add: {bcb: 12, key: aes}", "another BCB"),
        ("add: {bcb: bib, key: aes}", "with its target"),
        ("add: {bib: 11, key: partner-hmac}", "a security block"),
        ("add: {bcb: payload}", "`key` is missing"),
        ("add: {bcb: payload, key: aes, on_conflicting: allow}", "always rejects"),
        ("add: {bcb: payload, key: aes, dialect: ion-4.1}", "only to a BIB"),
        ("add: {bib: payload, key: partner-hmac, context: cose, dialect: ion-4.1}", "only to a BIB"),
        ("add: {bib: payload, key: partner-hmac, certificate: x5t}", "only with `context: cose`"),
        ("add: {bcb: payload, key: aes, sender_key: aes}", "only to a BCB with"),
        ("action: reject, add: {bcb: payload, key: aes}", "has no effect"),
        ("rate: {}", "needs `bundles`"),
        ("rate: {bundles: 100}", "such as `100/s`"),
        ("rate: {bundles: 0/s}", "for ever"),
        ("rate: {bytes: 10Mb/s}", "could mean bits"),
        ("audit: {role: source, key: ledger, report_keys: twin}", "only a verifier"),
        ("add: {bib: payload, key: partner-hmca}", "did you mean `partner-hmac`?"),
        ("add: {bib: payload, key: aes}", "it is for A256GCM"),
        ("require: {bcb: payload, role: verifier, key: partner-hmac}", "it is for HS256"),
        ("add: {bib: payload, key: partner-hmac, algorithm: HS512}", "cannot add this BIB"),
        ("audit: {role: source, key: aes}", "it is for A256GCM"),
        (
            "audit: {role: verifier, key: ledger, report_keys: [ledger]}",
            "is a report key and is also an audit key",
        ),
        ("audit: {role: source, key: twin}, add: {bib: payload, key: twin}", "must differ"),
        (
            "audit: {role: reporter, key: twin}, add: {bib: payload, key: partner-hmac}",
            "same bytes as `partner-hmac`",
        ),
    ] {
        let error = errors(&format!("default: reject\nrules:\n  - {{name: r, {body}}}\n"));
        assert!(error.starts_with("rules.yaml:3:") && error.contains(cause), "{body}: {error}");
        assert_eq!(error.matches(": error: ").count(), 1, "{body}: {error}");
    }
    assert!(errors("rules: []").contains("`default` is missing"));
    assert!(errors("version: 3\ndefault: reject").contains("`version` cannot be `3`"));
    assert!(
        errors("default: reject\nrules:\n- name: a\n- name: a")
            .contains("4:9: error: the rule on line 3 is named `a` too")
    );
}

#[test]
fn cose_entries_need_their_sender_key_and_certificate() {
    let mut keys = KeySet::default();
    for (id, algorithm) in [("static", "ECDH-SS+A256KW"), ("ephemeral", "ECDH-ES+A256KW"), ("sign", "ES256")]
    {
        keys.insert(Key::generate(id, algorithm.parse().unwrap()).unwrap()).unwrap();
    }
    for (entry, cause) in [
        ("bcb: payload, key: static", "needs a `sender_key` too"),
        ("bcb: payload, key: ephemeral, sender_key: static", "`static` would not be used"),
        ("bib: payload, key: sign, algorithm: esp256, certificate: x5t", "`sign` has no certificate"),
    ] {
        let rules = load(&format!("default: reject\nrules: {{name: r, add: {{context: cose, {entry}}}}}"));
        assert!(rules.check_keys(&keys).unwrap_err().to_string().contains(cause), "{entry}");
    }
}

#[test]
fn misspelt_words_and_key_ids_come_in_one_run() {
    let error = errors(
        "default: rejct\nrules:\n  - name: a\n    on_faild: allow\n    add: {bcb: payload, key: aess}",
    );
    let hints: Vec<_> = error.lines().filter_map(|line| line.strip_prefix("  help: did you mean ")).collect();
    assert_eq!(hints, ["`reject`?", "`on_failed`?", "`aes`?"]);
}

#[test]
fn a_key_file_given_as_rules_is_not_quoted() {
    assert_eq!(errors(KEYS), "rules.yaml: error: this file holds keys, which belong in a key file");
}

#[test]
fn the_revision_is_the_start_of_the_texts_sha256() {
    assert_eq!(load("default: reject\n").revision(), "92bd7be79e9a");
    assert_eq!(load("\u{feff}default: reject\r\n").revision(), "92bd7be79e9a");
}
