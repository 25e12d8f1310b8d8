//! A rule vouches only for what it proved: version 2, its errors, the warnings of both versions, and the attacks.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use bpgate_bpsec::{Algorithm, Key, KeySet, Scope};
use bpgate_bundle::{Bundle, BundleBuilder, DtnTime, Eid, Reason};
use bpgate_policy::{Arrival, Outcome, Policy, RuleSet, Surroundings};

const NOW: DtnTime = DtnTime(800_000_000_000);
const EXCESS: &str = "protects more than it proved";

/// `ours` is a private key without an `alg`, and `theirs` a public one.
fn keys() -> KeySet {
    let pair = |id| Key::generate(id, Algorithm::EcdhEsHkdf512).unwrap();
    let pairs = [pair("ours").to_jwk().unwrap().to_string(), pair("theirs").to_public_jwk().unwrap()];
    let pairs = pairs.join(",").replace(r#""alg": "ECDH-ES+HKDF-512", "#, "");
    let mut keys = KeySet::from_jwks(&format!(r#"{{"keys": [{pairs}]}}"#)).unwrap();
    keys.insert(pair("ephemeral")).unwrap();
    for id in ["h", "out", "ledger", "control", "standard"] {
        keys.insert(Key::generate(id, Algorithm::Hs384).unwrap()).unwrap();
    }
    keys.insert(Key::generate("e", Algorithm::A256Gcm).unwrap()).unwrap();
    keys.insert(Key::generate("ion", Algorithm::A256Kw).unwrap()).unwrap();
    keys
}

fn file(version: u8, body: &str) -> String {
    format!("version: {version}\ndefault: reject\nrules:\n  - {{name: r, {body}}}\n")
}

fn warnings(text: &str, keys: &KeySet) -> Vec<String> {
    let rules = RuleSet::parse_with_keys("rules.yaml", text.as_bytes(), keys).unwrap();
    rules.lint(Surroundings { keys: Some(keys), links: None }).iter().map(ToString::to_string).collect()
}

#[test]
fn only_version_2_puts_the_primary_block_in_the_scope_of_what_is_verified() {
    let entries = "require: [{bcb: payload, role: acceptor, key: e}, {bib: payload, role: verifier, key: h},
        {bib: 193, role: present}, {bib: 194, role: verifier, key: h, scope: []},
        {bib: 195, role: verifier, key: h, scope: target_header}]";
    let scopes = |text: String| -> Vec<Scope> {
        let rules = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap();
        rules.rules()[0].treatment.require.iter().map(|entry| entry.scope).collect()
    };
    let [none, primary, header] = [Scope::NONE, Scope::PRIMARY, Scope::TARGET_HEADER];
    assert_eq!(scopes(file(2, entries)), [primary, primary, none, none, header]);
    assert_eq!(scopes(file(1, entries)), [none, none, none, none, header]);
    assert_eq!(scopes(file(1, entries).replace("version: 1\n", "")), [none, none, none, none, header]);
}

#[test]
fn protecting_more_than_was_proved_is_a_warning_in_version_1_and_an_error_in_version_2() {
    let keys = keys();
    let accept = |more: &str| format!("require: {{bib: payload, role: acceptor, key: h, {more}}}");
    let (unbound, bound, sign) =
        (accept("scope: []"), accept("scope: primary"), "add: {bib: payload, key: out}");
    let decrypt = |more: &str| format!("require: {{bcb: payload, role: acceptor, scope: primary, {more}}}");
    for (body, cause) in [
        (format!("{unbound}, {sign}"), "signs the payload together with the primary block"),
        (format!("{}, add: {{bib: 1, key: out, if_present: keep}}", accept("on_failed: strip_operation").replace("acceptor", "verifier")), "lets it through"),
        (
            "require: {bib: previous_node, role: acceptor, key: h, scope: primary}, add: {bib: previous_node, key: out}".into(),
            "require `scope: primary` on the payload",
        ),
        (format!("{unbound}, {sign}, dialect: ion-4.1"), "ties the two"),
        (format!("{unbound}, add: {{bib: payload, key: ion, dialect: ion-4.1}}"), "ties the two"),
        (format!("{unbound}, add: {{bib: payload, key: out, context: cose, scope: primary}}"), "ties the two"),
        (format!("{unbound}, add: {{bcb: payload, key: e}}"), "encrypts the payload together with"),
        (format!("{unbound}, add: {{bib: primary, key: out, scope: []}}"), "signs the primary block, but nothing"),
        (format!("{unbound}, audit: {{role: source, key: ledger}}"), "in an audit ledger together with"),
        (format!("{}, {sign}", accept("scope: [target_header, security_header]")), "ties the two"),
        (format!("require: {{bib: [primary, payload], role: acceptor, key: h, scope: []}}, {sign}"), "ties the two"),
        (format!("require: {{bib: primary, role: acceptor, key: h}}, {sign}"), "nothing verifies it"),
        (format!("{bound}, add: {{bib: 193, key: out}}"), "each block of type 193, but nothing verifies it"),
        ("require: {bib: 193, role: verifier, key: h, scope: primary}, add: {bib: primary, key: out}".into(), "nothing verifies it"),
        ("audit: {role: acceptor, key: ledger}, add: {bib: 193, key: out}".into(), "nothing verifies it"),
        (format!("{bound}, {sign}, on_missing: allow"), "`on_missing: allow` lets it through"),
        (format!("{bound}, {sign}, on_unknown: strip_operation"), "`on_unknown: strip_operation`"),
        (format!("{}, {sign}", accept("scope: primary, on_failed: strip_operation")), "`on_failed: strip_operation`"),
        (format!("{}, {sign}", decrypt("key: e, on_missing: allow")), "`on_missing: allow`"),
        (format!("{}, {sign}", decrypt("key: ours")), "anonymous encryption"),
        (format!("{}, {sign}", decrypt("key: [e, ours], algorithm: A256GCM")), "anonymous encryption"),
        (format!("{}, {sign}", decrypt("key: [ephemeral, theirs]")), "anonymous encryption"),
        (format!("{}, {sign}", decrypt("key: ours, algorithm: ECDH-ES+A256KW")), "anonymous encryption"),
        (
            "require: [{bib: primary, role: verifier, key: h}, {bib: payload, role: present, scope: primary}],
             add: {bcb: payload, key: e}".into(),
            "`role: present` proves nothing",
        ),
    ] {
        let found = warnings(&file(1, &body), &keys);
        assert!(found.len() == 1 && found[0].contains(EXCESS) && found[0].contains(cause), "{body}: {found:?}");
        let errors = RuleSet::parse_with_keys("rules.yaml", file(2, &body).as_bytes(), &keys).unwrap_err();
        assert_eq!(errors.len(), 1, "{body}: {errors}");
        assert!(errors.to_string().contains(": error: rule `r` protects more") && errors.to_string().contains(cause));
        for version in [1, 2] {
            assert_eq!(warnings(&file(version, &format!("sign_unverified: true, {body}")), &keys), [""; 0]);
        }
    }
}

#[test]
fn what_the_top_of_the_file_sets_counts_too() {
    let keys = keys();
    for (top, body) in [
        (
            "on_failed: allow",
            "require: {bib: payload, role: acceptor, key: h}, add: {bib: payload, key: out}",
        ),
        ("audit: {role: source, key: ledger}", "require: {bib: payload, role: verifier, key: h, scope: []}"),
        ("audit: {role: verifier, key: ledger}", "add: {bib: 193, key: out}"),
    ] {
        let text = format!("{top}\n{}", file(2, body));
        let errors = RuleSet::parse_with_keys("rules.yaml", text.as_bytes(), &keys).unwrap_err();
        assert!(errors.to_string().contains(EXCESS), "{text}: {errors}");
    }
}

#[test]
fn what_only_the_keys_show_stops_the_policy_from_loading() {
    let text = file(2, "require: {bcb: payload, role: acceptor, key: ours}, add: {bib: payload, key: out}");
    let rules = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap();
    let errors = Policy::new(rules, &keys(), Eid::ipn(2, 0)).unwrap_err();
    assert!(errors.to_string().contains("anonymous encryption"), "{errors}");
}

#[test]
fn a_misspelt_entry_is_one_error() {
    let body = "require: [{bib: primary, role: verifier, key: h}, {bib: payload, role: aceptor, key: h}],
        add: {bib: payload, key: out}";
    assert_eq!(RuleSet::parse("rules.yaml", file(2, body).as_bytes()).unwrap_err().len(), 1);
}

#[test]
fn rules_that_protect_only_what_they_proved_load_in_silence() {
    let keys = keys();
    for body in [
        "add: [{bib: [primary, payload, 193], key: out}, {bcb: payload, key: e}], audit: {role: source, key: ledger}",
        "require: {bib: payload, role: acceptor, key: h}, add: {bib: [primary, payload], key: out}, expired: reject",
        "require: {bib: payload, role: acceptor, key: h, scope: []}, add: {bib: payload, key: out, scope: target_header}",
        "require: {bib: [primary, payload], role: acceptor, key: h, scope: []}, add: {bib: [primary, payload], key: out, scope: []}",
        "require: {bib: 193, role: acceptor, key: h, on_failed: strip_target}, add: {bib: 193, key: out}",
        "require: {bib: payload, role: acceptor, key: h}, on_conflicting: strip_operation, add: {bib: payload, key: out}",
        "require: {bcb: payload, role: acceptor, key: [ours, theirs]}, add: {bib: payload, key: out}, match: {source: ipn:1.*}",
        "require: [{bcb: payload, role: acceptor, key: ours, security_source: ipn:1.0}, {bib: payload, role: acceptor, key: h}], add: {bib: payload, key: out}",
        "require: {bib: payload, role: acceptor, key: h, scope: []}, audit: {role: reporter, key: ledger}",
        "audit: {role: acceptor, key: ledger}, add: {bib: [primary, payload], key: out}, replay: reject",
        "expired: reject",
    ] {
        assert_eq!(warnings(&file(2, body), &keys), [""; 0], "{body}");
    }
}

#[test]
fn both_versions_warn_of_trust_in_what_is_not_proved() {
    let keys = keys();
    let both = "require: {bib: [primary, payload], role: verifier, key: h, scope: []}";
    let anonymous = "require: {bcb: payload, role: acceptor, key: ours, scope: primary}";
    for (body, cause) in [
        (format!("{both}, replay: reject"), "has `replay: reject`, but an old payload passes"),
        (format!("{both}, expired: reject"), "has `expired: reject`, but an old payload passes"),
        (format!("{both}, replay: reject, expired: reject, sign_unverified: true"), "ties the payload"),
        (
            "require: {bib: primary, role: verifier, key: h}, replay: reject".into(),
            "nothing verifies the payload",
        ),
        (
            "require: {bib: payload, role: verifier, key: h, scope: []}, expired: reject".into(),
            "ties the payload",
        ),
        (format!("{anonymous}, expired: reject"), "only anonymous encryption covers the payload"),
        (format!("{anonymous}, replay: reject"), "anonymous encryption authenticates nothing"),
        (
            format!("{anonymous}, match: {{source: ipn:1.*}}"),
            "only anonymous encryption covers the primary block",
        ),
        (anonymous.replace("scope: primary", "security_source: ipn:1.0"), "trusts the security source"),
        (
            "require: {bib: payload, role: present, scope: primary}, match: {source: ipn:1.*}".into(),
            "`role: present`",
        ),
    ] {
        for version in [1, 2] {
            let found = warnings(&file(version, &body), &keys);
            assert!(found.len() == 1 && found[0].contains(cause), "{body}: {found:?}");
        }
    }
}

fn evaluate(
    text: &str,
    node: u32,
    keys: &KeySet,
    [from, to]: [&str; 2],
    bundle: &[u8],
) -> Result<Vec<u8>, Reason> {
    let rules = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap();
    let policy = Policy::new(rules, keys, Eid::ipn(node, 0)).unwrap();
    let decision = policy.evaluate(&Arrival::new(from, to, NOW), bundle.into()).unwrap();
    match decision.outcome {
        Outcome::Forward(cleared) => Ok(cleared.to_vec()),
        Outcome::Reject { .. } => Err(decision.record.reason.unwrap()),
    }
}

fn draft(source: u32, sequence: u64, payload: &str) -> Vec<u8> {
    BundleBuilder::new(Eid::ipn(source, 1), Eid::ipn(42, 1)).created(NOW, sequence).payload(payload).build()
}

fn signed(entries: &str, keys: &KeySet, bundle: &[u8]) -> Vec<u8> {
    evaluate(&file(2, &format!("add: {entries}")), 1, keys, ["a", "b"], bundle).unwrap()
}

/// `fresh`, with the payload and the BIB on the payload taken from `old`. It needs no key.
fn spliced(fresh: &[u8], old: &[u8], payload_bib: u64) -> Vec<u8> {
    let [mut fresh, old] = [fresh, old].map(|bytes| Bundle::parse(bytes.into()).unwrap());
    [1, payload_bib]
        .into_iter()
        .for_each(|number| fresh.set_data(number, old.block(number).unwrap().data.to_vec()));
    fresh.encode().to_vec()
}

#[test]
fn an_old_command_under_a_fresh_primary_block_does_not_go_up() {
    let (keys, rules) = (keys(), include_str!("../../rules/command-uplink.yaml"));
    let uplink =
        |rules: &str, bundle: &[u8]| evaluate(rules, 2, &keys, ["ground", "space"], bundle).map(drop);
    let commands = |scope: &str| {
        let entries =
            format!("[{{bib: primary, key: control}}, {{bib: payload, key: control, scope: {scope}}}]");
        let [old, fresh] = [(1, "fire thruster"), (2, "ping")]
            .map(|(at, text)| signed(&entries, &keys, &draft(1, at, text)));
        (spliced(&fresh, &old, 3), fresh)
    };
    let (forged, honest) = commands("[target_header, security_header]");
    assert_eq!(uplink(&rules.replace("version: 2", "version: 1"), &forged), Ok(()), "the attack is real");
    assert_eq!([&forged, &honest].map(|bundle| uplink(rules, bundle)), [Err(Reason::MISSING_SECURITY); 2]);
    let (forged, honest) = commands("primary");
    assert_eq!(
        [&forged, &honest].map(|bundle| uplink(rules, bundle)),
        [Err(Reason::FAILED_SECURITY), Ok(())]
    );
}

#[test]
fn the_ion_bridge_does_not_sign_rewritten_addresses() {
    let (keys, rules) = (keys(), include_str!("../../rules/ion-bridge.yaml"));
    let downstream = file(2, "require: {bib: payload, role: verifier, key: standard}, replay: reject");
    let cross = |rules: &str, bundle: &[u8]| {
        let bridged = evaluate(rules, 2, &keys, ["ion", "standard"], bundle)?;
        evaluate(&downstream, 3, &keys, ["a", "b"], &bridged).map(drop)
    };
    let from_ion = |scope: &str| {
        let entry = format!("{{bib: payload, key: ion, dialect: ion-4.1, scope: {scope}}}");
        let [honest, other] = [3, 1].map(|source| signed(&entry, &keys, &draft(source, 0, "valve 3 open")));
        (spliced(&other, &honest, 2), honest)
    };
    let (forged, _) = from_ion("[target_header, security_header]");
    assert_eq!(cross(&rules.replace("version: 2", "version: 1"), &forged), Ok(()), "the attack is real");
    assert_eq!(cross(rules, &forged), Err(Reason::MISSING_SECURITY));
    let (forged, honest) = from_ion("[primary, target_header, security_header]");
    assert_eq!([&forged, &honest].map(|bundle| cross(rules, bundle)), [Err(Reason::FAILED_SECURITY), Ok(())]);
}
