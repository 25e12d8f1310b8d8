use std::process::Command;

use crate::sandbox::{BINARY, Run, Sandbox, bundle, repository};

const RULES: &str = "
default: reject
rules:
  - {name: old, match: {from: old}, dialect: draft-21, require: {bib: payload, role: acceptor, key: mac}}
  - {name: watch, match: {from: watched}, mode: monitor, action: reject}
  - name: seal
    match: {from: a}
    require: {bib: payload, role: acceptor, key: mac}
    add: [{bib: payload, key: other-mac}, {bcb: payload, key: aes}]
";
const SIGNED: &str =
    "{source: ipn:1.1, destination: ipn:3.1, payload: hi, security: {bib: payload, key: mac}}";

fn sandbox_with(case: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("r.yaml", RULES).write("r.test.yaml", format!("cases:\n  - {{name: it, to: b, {case}}}"));
    sandbox
}

fn run(case: &str) -> Run {
    sandbox_with(case).run("test r.test.yaml")
}

#[test]
fn the_ready_rule_sets_pass_their_tests_and_have_no_warnings() {
    let (sandbox, folder) = (Sandbox::new(), repository().join("rules"));
    let on = |arguments: &[&str], path| {
        sandbox.execute(Command::new(BINARY).args(arguments).arg(path), b"").unwrap()
    };
    on(&["test", "--deny-unreached"], folder.clone()).exits(0);
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let rule_files: Vec<_> = paths
        .filter(|path| {
            path.to_str().unwrap().ends_with(".yaml") && !path.to_str().unwrap().ends_with(".test.yaml")
        })
        .collect();
    assert!(rule_files.len() >= 6);
    for path in rule_files {
        assert!(path.with_extension("test.yaml").exists(), "{path:?}");
        on(&["check", "--deny-warnings", "--rules"], path).exits(0);
    }
}

#[test]
fn every_expectation_can_hold_and_can_fail() {
    let security = "security: [{bcb: payload, key: aes}, {bib: payload, key: other-mac}]";
    let pairs = [
        ("rule: seal", "rule: old", "rule: expected old, got seal"),
        ("mode: enforce", "mode: monitor", "mode: expected monitor"),
        ("events: []", "events: failed", "events: expected [failed], got []"),
        ("report: false", "report: true", "report: expected true"),
        ("unchanged: false", "unchanged: true", "unchanged: expected true"),
        (
            "blocks: [primary, bcb, bib, bcb, payload]",
            "blocks: [bcb, payload]",
            "got [payload, bib, bcb, bcb]",
        ),
        ("security: {bcb: payload}", "security: []", "security: expected [], got [BCB on payload]"),
        (security, &security.replace("other-mac", "mac"), "the BIB on payload is not by key mac"),
        (security, &security.replace("aes", "mac"), "the BCB on payload is not by key mac"),
        (
            &format!("{security}, payload: hi"),
            &format!("{security}, payload: ho"),
            r#"expected "ho", got "hi""#,
        ),
        (security, "payload: hi", "got ciphertext"),
    ];
    let expecting = |keys: &str| run(&format!("from: a, bundle: {SIGNED}, expect: {{{keys}}}"));
    for (right, wrong, complaint) in pairs {
        expecting(&format!("verdict: forward, {right}")).exits(0).prints("1 case passed, 0 failed.");
        expecting(&format!("verdict: forward, {wrong}"))
            .exits(1)
            .prints("FAIL it (line 2)")
            .prints(complaint);
    }
    expecting("verdict: reject, reason: 15").exits(1).prints("verdict: expected reject, got forward");
}

#[test]
fn a_rejection_must_be_the_one_that_is_expected() {
    let expecting =
        |from, keys| run(&format!("from: {from}, bundle: {SIGNED}, expect: {{verdict: reject, {keys}}}"));
    expecting("typo", "reason: failed")
        .exits(1)
        .prints("got 10 (traffic pared)")
        .prints("5. No rule matches");
    expecting("typo", "rule: default").exits(2).complains("give the `reason` too");
    expecting("watched", "reason: 10").exits(1).prints("mode: expected enforce, got monitor");
    expecting("watched", "reason: 10, mode: monitor").exits(0);
}

#[test]
fn a_case_that_cannot_do_what_it_says_is_an_error() {
    let rejected = "expect: {verdict: reject, reason: 15}";
    for (case, complaint) in [
        (format!("bundle: {}", SIGNED.replace("mac", "mack")), "did you mean `mac`?"),
        (format!("bundle: {SIGNED}, path: {{tamper: 193}}"), "no block of type 193"),
        (format!("bundle: {SIGNED}, path: {{strip: {{bib: primary}}}}"), "no BIB on primary"),
        (format!("bundle: {SIGNED}, replayd: true"), "did you mean `replayed`?"),
        ("bundle: absent.cbor".into(), "cannot read absent.cbor"),
    ] {
        run(&format!("from: a, {case}, {rejected}"))
            .exits(2)
            .complains("r.test.yaml:2:")
            .complains(complaint);
    }
    let sandbox = sandbox_with("");
    sandbox.write("r.test.yaml", "cases: []").run("test r.test.yaml").exits(2).complains("empty list");
    sandbox.write("lone.yaml", RULES).run("test lone.yaml").exits(2).complains("lone.test.yaml");
    sandbox.write("none/x", "").run("test none").exits(2).complains("holds no NAME.test.yaml");
}

#[test]
fn a_bundle_that_never_arrives_fails_its_case() {
    let rejected = "expect: {verdict: reject, reason: 10}";
    run(&format!("from: x, bundle: {SIGNED}, path: {{rules: r.yaml, from: x, to: y}}, {rejected}"))
        .exits(1)
        .prints("on the way, under r.yaml, the bundle is not forwarded");
    run(&format!("from: x, bundle: {SIGNED}, replayed: true, {rejected}"))
        .exits(1)
        .prints("the first copy is not");
}

#[test]
fn the_slips_of_all_cases_come_in_one_run() {
    let case = |bundle| {
        format!("\n  - {{name: it, from: a, to: b, bundle: {bundle}, expect: {{verdict: forward}}}}")
    };
    let cases = [SIGNED.replace("key: mac", "key: mak"), "absent.cbor".into()].map(case).concat();
    let sandbox = sandbox_with("");
    let run = sandbox.write("r.test.yaml", format!("cases:{cases}")).run("test").exits(2);
    run.complains("did you mean `mac`?").complains("cannot read ./absent.cbor");
}

#[test]
fn a_case_that_passes_by_a_misspelt_zone_draws_a_warning() {
    let from =
        |zone| run(&format!("from: {zone}, bundle: {SIGNED}, expect: {{verdict: reject, reason: denied}}"));
    from("wached").exits(0).complains("r.test.yaml:2:29: warning").complains("did you mean `watched`?");
    from("elsewhere").exits(0).without_complaint();
}

#[test]
fn unreached_rules_are_listed_over_all_the_tests_of_a_file() {
    let sandbox = sandbox_with(&format!("from: a, bundle: {SIGNED}, expect: {{verdict: forward}}"));
    sandbox.run("test r.test.yaml").exits(0).prints("No case reaches 2 rules:").prints("r.yaml:4: old");
    sandbox.write("plain.cbor", bundle("ipn:1.1", "ipn:3.1").build());
    let case =
        "{name: file, from: old, to: b, bundle: plain.cbor, expect: {verdict: reject, reason: missing}}";
    sandbox.write("more.test.yaml", format!("rules: r.yaml\ncases: {case}"));
    sandbox
        .run("test --deny-unreached .")
        .exits(1)
        .prints("No case reaches 1 rule:")
        .prints("2 cases passed");
}

#[test]
fn draft_21_blocks_are_read_only_in_that_dialect() {
    let old = SIGNED.replace("key: mac", "key: mac, dialect: draft-21, scope: none");
    run(&format!("from: old, bundle: {old}, expect: {{verdict: forward, security: []}}")).exits(0);
    run(&format!("from: a, bundle: {old}, expect: {{verdict: reject, reason: conflicting}}")).exits(0);
}

#[test]
fn public_key_operations_get_throw_away_keys_too() {
    let sandbox = sandbox_with("");
    let signed = SIGNED.replace("key: mac", "key: mac, context: cose");
    let case = format!("{{name: it, from: a, to: b, bundle: {signed}, expect: {{verdict: forward}}}}");
    sandbox.write(
        "r.yaml",
        "default: reject\nrules: {name: signed, require: {bib: payload, role: verifier, key: mac}}",
    );
    sandbox
        .write("r.test.yaml", format!("key_algorithms: {{mac: ES384}}\ncases: {case}"))
        .run("test r.yaml")
        .exits(0);
}
