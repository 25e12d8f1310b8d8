use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

const SIGNED: &str = "default: reject\nrules:\n  - name: in\n    match: {from: partner}\n    require: {bib: payload, role: verifier, key: k}\n";
const KEYS: &str = r#"{"keys": [{"kty": "oct", "kid": "k", "alg": "HS256", "k": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAE"}]}"#;
const CONFIG: &str = "node_id: ipn:2.0\nrules: a.yaml\nshadow_rules: b.yaml\nkeys: keys.json\nlinks:
  - {name: l, between: [{zone: partner, listen: '127.0.0.1:4556'}, {zone: mission, connect: '127.0.0.1:4557'}]}\n";

/// `a.yaml` is [`SIGNED`], and `b.yaml` is the shadow.
fn sandbox_with(b_yaml: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("a.yaml", SIGNED)
        .write("b.yaml", b_yaml)
        .write("keys.json", KEYS)
        .write("gateway.yaml", CONFIG);
    fs::set_permissions(sandbox.path("keys.json"), Permissions::from_mode(0o600)).unwrap();
    sandbox
}

#[test]
fn sound_files_pass_without_a_warning() {
    for files in ["--rules a.yaml", "--rules a.yaml --keys keys.json", "--config gateway.yaml"] {
        let run = sandbox_with(SIGNED).run(&format!("check --deny-warnings {files}"));
        run.exits(0).without_complaint().prints("1 rule (revision ").prints("0 warnings.");
    }
}

#[test]
fn a_warning_fails_only_when_denied() {
    let sandbox = sandbox_with(&SIGNED.replace("partner", "partnr"));
    sandbox
        .run("check --config gateway.yaml")
        .exits(0)
        .complains("b.yaml:4:19: warning: no link has the zone `partnr`");
    sandbox.run("check --config gateway.yaml --deny-warnings").exits(1);
}

#[test]
fn an_invalid_file_is_status_2_with_its_place() {
    let sandbox = sandbox_with(&SIGNED.replace("key: k", "key: kk"));
    for arguments in [
        "check --rules b.yaml --keys keys.json",
        "check --config gateway.yaml",
        "diff a.yaml b.yaml --keys keys.json",
    ] {
        assert_eq!(
            sandbox.run(arguments).exits(2).complains("b.yaml:5:50: error: there is no key `kk`").out,
            ""
        );
    }
    sandbox.run("check --rules absent.yaml").exits(2).complains("cannot read absent.yaml");
}

#[test]
fn a_file_is_known_by_its_keys() {
    let sandbox = Sandbox::initialised();
    sandbox.run("check gateway.yaml").exits(0).prints("1 link, 2 rules");
    sandbox.run("check rules.yaml --keys keys.json").exits(0).prints("valid: 2 rules");
    sandbox.run("check rules.test.yaml").exits(2).complains("`bpgate test rules.test.yaml`");
    for (arguments, complaint) in [
        ("check --rules gateway.yaml", "this is a gateway's configuration, where a rule file is expected"),
        ("check --config rules.yaml", "this is a rule file, where a gateway's configuration is expected"),
        ("test gateway.yaml", "this is a gateway's configuration, where a rule test is expected"),
        ("check --config keys.json", "this file holds keys"),
    ] {
        assert_eq!(sandbox.run(arguments).exits(2).complains(complaint).err.lines().count(), 1);
    }
}

#[test]
fn diff_is_status_1_if_any_traffic_is_treated_differently() {
    sandbox_with(&SIGNED.replace("name: in", "name: renamed")).run("diff a.yaml b.yaml").exits(0);
    let widened = sandbox_with(&SIGNED.replace("partner", "[partner, lab]"));
    widened.run("diff a.yaml b.yaml").exits(1).prints("More permissive").prints("example: from: lab");
}

#[test]
fn diff_shows_a_key_that_changed_under_its_id() {
    let sandbox = sandbox_with(SIGNED);
    sandbox.write("old.json", KEYS.replace("AAE", "AAI"));
    sandbox.run("diff a.yaml b.yaml --keys keys.json --old-keys keys.json").exits(0);
    sandbox
        .run("diff a.yaml b.yaml --keys keys.json --old-keys old.json")
        .exits(1)
        .prints("`k` has other bytes");
}

#[test]
fn diff_names_the_earlier_rules_that_take_part_of_a_class() {
    let rest = "  - {name: other, match: {from: lab}, action: reject}\n  - {name: rest, match: {from: partner}, action: reject}";
    let narrowed = SIGNED.replace("partner", "partner, max_size: 1KiB");
    let run = sandbox_with(&format!("{narrowed}{rest}")).run("diff a.yaml b.yaml").exits(1);
    run.prints("earlier: rule `in` (b.yaml:3)\n was: rule `in` (a.yaml:3)\n now: rule `rest`");
}

#[test]
fn each_schema_names_its_files_required_keys() {
    for (kind, required) in [
        ("rules", json!(["default"])),
        ("config", json!(["node_id", "rules", "links"])),
        ("test", json!(["cases"])),
    ] {
        let schema: Value = serde_json::from_str(&Sandbox::new().run(&format!("schema {kind}")).out).unwrap();
        assert_eq!(schema["required"], required);
    }
}
