use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// The HMAC key of RFC 9173 appendix A, and its base64url.
const RFC_KEY: (&str, &str) = ("1a2b1a2b1a2b1a2b1a2b1a2b1a2b1a2b", "GisaKxorGisaKxorGisaKw");

fn keys_in(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    serde_json::from_slice::<Value>(&sandbox.read(name)).unwrap()["keys"].as_array().unwrap().clone()
}

fn mode_of(sandbox: &Sandbox, name: &str) -> u32 {
    sandbox.path(name).metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn init_writes_a_clean_set_up_with_keys_of_its_own() {
    let sandbox = Sandbox::initialised();
    sandbox.run("check --deny-warnings --config gateway.yaml").exits(0);
    sandbox.run("test --deny-unreached rules.test.yaml").exits(0);
    assert_eq!(mode_of(&sandbox, "keys.json"), 0o600);
    assert_ne!(keys_in(&sandbox, "keys.json")[0]["k"], keys_in(&Sandbox::initialised(), "keys.json")[0]["k"]);
}

#[test]
fn init_overwrites_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("site/rules.yaml", "mine").run("init site").exits(2).complains("already has rules.yaml");
    assert_eq!(sandbox.read("site/rules.yaml"), b"mine");
    assert_eq!(sandbox.path("site").read_dir().unwrap().count(), 1);
}

#[test]
fn a_key_is_added_beside_the_others_and_replaced_only_on_request() {
    let sandbox = Sandbox::new();
    let theirs = json!({"kid": "theirs", "kty": "oct", "k": RFC_KEY.1, "comment": "kept"});
    sandbox.write("keys.json", json!({"owner": "ops", "keys": [theirs]}).to_string());
    sandbox.run("keys create new --algorithm hs384 --key-id 7 --not-after 2099-01-01").exits(0);
    let before = keys_in(&sandbox, "keys.json");
    assert_eq!(json!([before[0], before[1]["alg"], before[1]["key_id"]]), json!([theirs, "HS384", 7]));
    assert!(String::from_utf8(sandbox.read("keys.json")).unwrap().contains("\"owner\": \"ops\""));
    assert_eq!(mode_of(&sandbox, "keys.json"), 0o600);
    sandbox.run("keys create new --algorithm HS384").exits(2).complains("--replace");
    assert_eq!(keys_in(&sandbox, "keys.json"), before);
    sandbox.run("keys create new --algorithm HS384 --replace").exits(0);
    let after = keys_in(&sandbox, "keys.json");
    assert!(after.len() == 2 && after[1]["k"] != before[1]["k"]);
}

#[test]
fn keys_made_at_once_are_all_kept() {
    let sandbox = &Sandbox::new();
    std::thread::scope(|scope| {
        for index in 0..8 {
            scope.spawn(move || sandbox.run(&format!("keys create k{index} --algorithm A256GCM")).exits(0));
        }
    });
    assert_eq!(keys_in(sandbox, "keys.json").len(), 8);
}

#[test]
fn hex_and_raw_files_give_the_same_key() {
    let sandbox = Sandbox::new();
    sandbox.write("hdtn.hex", format!("\u{feff}0x{}\r\n", RFC_KEY.0.to_uppercase()));
    sandbox.write("ion.hmk", hex::decode(RFC_KEY.0).unwrap());
    sandbox.run("keys import a --algorithm A128GCM --hex hdtn.hex").exits(0);
    sandbox.run("keys import b --algorithm A128KW --raw ion.hmk").exits(0);
    sandbox.pipe("keys import c --algorithm A128GCM --hex -", RFC_KEY.0.as_bytes()).exits(0);
    assert_eq!(keys_in(&sandbox, "keys.json").iter().filter(|key| key["k"] == RFC_KEY.1).count(), 3);
    sandbox.run("keys import d --algorithm A256GCM --raw ion.hmk").exits(2).complains("16 bytes");
    sandbox.run("keys import d --algorithm A128GCM --hex ion.hmk").exits(2).complains("--raw");
    sandbox
        .write("text", RFC_KEY.0)
        .run("keys import d --algorithm A256GCM --raw text")
        .exits(0)
        .complains("--hex");
}

#[test]
fn no_command_prints_a_secret() {
    let sandbox = Sandbox::initialised();
    sandbox.write("bad.hex", format!("{}x", RFC_KEY.0));
    let runs = [
        sandbox.run("keys create signer --algorithm ES384").exits(0),
        sandbox.run("keys list").exits(0).prints("partner-aes A256GCM"),
        sandbox.run("keys list --json").exits(0),
        sandbox.run("keys export").exits(0).prints("\"signer\""),
        sandbox.run("keys export partner-aes").exits(2).complains("no public half"),
        sandbox.run("keys import x --algorithm HS256 --hex bad.hex").exits(2),
        sandbox.run(&format!("keys import x --algorithm HS256 --hex {}", RFC_KEY.0)).exits(2),
        sandbox.run("test keys.json").exits(2),
        sandbox.run("inspect keys.json").exits(1),
    ];
    let keys = keys_in(&sandbox, "keys.json");
    let secrets = keys.iter().map(|key| key["k"].as_str().or(key["d"].as_str()).unwrap()).chain([RFC_KEY.0]);
    for secret in secrets {
        assert!(runs.iter().all(|run| !run.out.contains(secret) && !run.err.contains(secret)));
    }
}

#[test]
fn an_exported_half_verifies_and_cannot_sign() {
    let sandbox = Sandbox::new();
    sandbox.run("keys create signer --algorithm ES384").exits(0);
    sandbox.run("keys export signer --out public.json").exits(0);
    sandbox.run("keys export signer --out keys.json").exits(2).complains("keys.json");
    sandbox.write("plain", crate::sandbox::bundle("ipn:1.1", "ipn:3.1").build());
    sandbox.write(
        "sign.yaml",
        "default: reject\nrules: {name: s, add: {bib: payload, key: signer, context: cose}}",
    );
    sandbox.write(
        "verify.yaml",
        "default: reject\nrules: {name: v, require: {bib: payload, role: verifier, key: signer}}",
    );
    let eval = |rest| sandbox.run(&format!("eval --node-id ipn:1.0 --from a --to b {rest}"));
    eval("--rules sign.yaml --keys keys.json --out signed plain").exits(0);
    eval("--rules verify.yaml --keys public.json signed").exits(0);
    eval("--rules sign.yaml --keys public.json plain").exits(2);
}

#[test]
fn completions_and_the_man_page_know_the_commands() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        sandbox.run(&format!("completions {shell}")).exits(0).prints("deny-unreached");
    }
    sandbox.run("man").exits(0).prints(".TH bpgate 1").prints("inspect");
    sandbox.run("man --out pages").exits(0);
    assert!(sandbox.path("pages/bpgate-keys-import.1").exists());
}
