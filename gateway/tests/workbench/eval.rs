use bpgate_bundle::Bundle;
use serde_json::json;

use crate::sandbox::{Sandbox, bundle, repository};

const IN: &str = "eval --config gateway.yaml --from partner --to mission";
const OUT: &str = "eval --config gateway.yaml --from mission --to partner";
const PLAIN: &str = "eval --rules r.yaml --from a --to b";

fn sandbox_with(rules: &str) -> Sandbox {
    let sandbox = Sandbox::initialised();
    sandbox.write("r.yaml", rules);
    sandbox.write("in.cbor", bundle("ipn:20.1", "ipn:10.1").build());
    sandbox.write("out.cbor", bundle("ipn:10.1", "ipn:20.1").build());
    sandbox
}

#[test]
fn a_rejection_is_explained_and_writes_nothing() {
    let sandbox = sandbox_with("");
    sandbox
        .run(&format!("{IN} --out left.cbor in.cbor"))
        .exits(1)
        .prints("2. Rule signed-in (line")
        .prints("Verdict: reject by rule signed-in, with reason 12 (missing security operation).");
    assert!(!sandbox.path("left.cbor").exists());
    let record = &sandbox.run(&format!("{IN} --json in.cbor")).exits(1).json()[0];
    assert_eq!(
        json!([record["verdict"], record["rule"], record["reason"]]),
        json!(["reject", "signed-in", 12])
    );
    assert_eq!(
        json!([record["events"][0]["event"], record["events"][0]["service"]]),
        json!(["missing", "bib"])
    );
}

#[test]
fn a_bundle_that_falls_through_is_told_what_the_closest_rules_wanted() {
    let rules = "default: reject\nrules:
  - {name: back, match: {from: b}}
  - {name: small, match: {from: a, max_size: 10}}
  - {name: far, match: {source: ipn:21.*, destination: ipn:11.1, peer: ipn:21.0}}
  - {name: parts, match: {fragment: true, has_block: age}}\n";
    let steps = " 2. Rule small (line 4) does not match: it has `max_size: 10`, but the size is";
    for last in ["", "  - {name: rest, action: reject}"] {
        let run =
            sandbox_with(&format!("{rules}{last}")).run(&format!("{PLAIN} in.cbor")).exits(1).prints(steps);
        let run =
            run.prints("`source: ipn:21.*`, but the source is ipn:20.1; and `destination: ipn:11.1`, but");
        let run = run.prints("flag is not set; and `has_block: age`, but there is no such block.");
        assert!(!run.out.contains("Rule back"), "{}", run.out);
    }
    let matched = sandbox_with(&format!("{rules}  - {{name: fits, match: {{from: a}}}}"));
    assert!(!matched.run(&format!("{PLAIN} in.cbor")).exits(0).out.contains("does not match"));
}

#[test]
fn a_slip_in_the_options_is_named() {
    let sandbox = sandbox_with("");
    sandbox.run("eval --rules rules.yaml --from a --to b in.cbor").exits(2).complains("with --keys");
    sandbox
        .run("eval -c gateway.yaml --from partnr --to mission in.cbor")
        .complains("did you mean `partner`?");
}

#[test]
fn an_audit_is_explained_with_its_trail() {
    let sandbox = sandbox_with("");
    for key in ["transit", "ledger", "relay-reports"] {
        sandbox.run(&format!("keys create {key} --algorithm HS384")).exits(0);
    }
    let cross = |role: &str, options: &str| {
        let rules = std::fs::read(repository().join(format!("rules/audit-{role}.yaml"))).unwrap();
        sandbox.write("r.yaml", rules).run(&format!("eval --rules r.yaml --keys keys.json {options}"))
    };
    cross("source", "--node-id ipn:42.0 --from spacecraft --to transit --out 1.cbor in.cbor").exits(0);
    cross("relay", "--node-id ipn:30.0 --from transit --to ground --out 2.cbor 1.cbor").exits(0);
    let last = "--node-id ipn:2.0 --from ground --to mission 2.cbor";
    cross("destination", last).exits(0).prints("on block 1 was removed by ipn:30.0 at");
    assert_eq!(cross("destination", &format!("--json {last}")).json()[0]["audit"]["outcome"], "accounted");
}

#[test]
fn what_is_written_decrypts_to_what_came() {
    let sandbox = sandbox_with(
        "default: reject\nrules: {name: open, require: {bcb: payload, role: acceptor, key: partner-aes}}",
    );
    sandbox.run(&format!("{OUT} --out sealed.cbor out.cbor")).exits(0).prints("It leaves changed");
    assert!(!sandbox.read("sealed.cbor").windows(5).any(|bytes| bytes == b"hello"));
    sandbox.run(&format!("{PLAIN} --keys keys.json --out opened.cbor sealed.cbor")).exits(0);
    assert_eq!(sandbox.read("opened.cbor"), sandbox.read("out.cbor"));
}

#[test]
fn a_node_id_is_needed_only_by_rules_that_add() {
    let sandbox = sandbox_with("default: forward");
    sandbox.run(&format!("{PLAIN} in.cbor")).exits(0).prints("forward by the default. It leaves unchanged.");
    sandbox
        .run("eval --rules rules.yaml --keys keys.json --from mission --to partner out.cbor")
        .complains("--node-id");
}

#[test]
fn peer_and_time_are_taken_into_account() {
    let sandbox =
        sandbox_with("default: reject\nrules: {name: known, match: {peer: ipn:20.0}, expired: reject}");
    let reason =
        |options| sandbox.run(&format!("{PLAIN} --json {options} in.cbor")).json()[0]["reason"].clone();
    assert_eq!(reason("--now 2025-01-01T23:59:00Z"), 10);
    assert_eq!(reason("--peer ipn:20.0 --now 2025-01-01T23:59:00Z"), json!(null));
    assert_eq!(reason("--peer ipn:20.0 --now 2025-01-02T00:01:00Z"), 1);
}

#[test]
fn the_configuration_gives_the_limits_and_the_announcement() {
    let sandbox = sandbox_with("default: forward");
    let sides = "[{zone: a, listen: 127.0.0.1:4556}, {zone: b, connect: 127.0.0.1:4557, announce: gateway}]";
    let config = "node_id: ipn:2.0\nrules: r.yaml\nlimits: {max_bundle: 64KiB}";
    sandbox.write("g.yaml", format!("{config}\nlinks: {{name: l, between: {sides}}}"));
    sandbox.write("hops.cbor", bundle("ipn:1.1", "ipn:3.1").hop_count(5, 1).build());
    sandbox.write("big.cbor", bundle("ipn:1.1", "ipn:3.1").payload(vec![0; 70_000]).build());
    sandbox.run("eval --config g.yaml --from a --to b --out left.cbor hops.cbor").exits(0);
    let left = Bundle::parse(sandbox.read("left.cbor").as_slice().into()).unwrap();
    assert_eq!(left.block(2).unwrap().as_hop_count().unwrap().count, 2);
    assert_eq!(left.block(3).unwrap().as_previous_node().unwrap().to_string(), "ipn:2.0");
    sandbox.run("eval --config g.yaml --from b --to a hops.cbor").exits(0).prints("unchanged");
    sandbox.run("eval --config g.yaml --from a --to b big.cbor").exits(2).complains("65,536 bytes");
    sandbox.run("eval --config g.yaml --from a --to c hops.cbor").complains("no link");
}

#[test]
fn a_fault_of_ours_is_no_verdict() {
    let sandbox = sandbox_with("default: reject\nrules: {name: seal, add: {bcb: payload, key: old}}");
    sandbox.run("keys create old --algorithm A256GCM --not-after 2020-01-01").exits(0);
    let command = format!("{PLAIN} --keys keys.json --node-id ipn:2.0");
    sandbox.run(&format!("{command} --out left.cbor in.cbor")).exits(2).complains("no key of [old] is valid");
    assert!(!sandbox.path("left.cbor").exists());
    sandbox.run(&format!("{command} in.cbor out.cbor")).exits(2).prints("2 without a verdict");
}

#[test]
fn monitor_mode_gives_the_verdict_that_it_records() {
    let sandbox = sandbox_with("default: reject\nmode: monitor");
    sandbox.run(&format!("{PLAIN} --out left.cbor in.cbor")).exits(1).prints("Monitor mode:");
    assert!(!sandbox.path("left.cbor").exists());
}

#[test]
fn hex_and_standard_input_give_the_same_bundle() {
    let sandbox = sandbox_with("default: forward");
    let (bytes, text) = (sandbox.read("in.cbor"), hex::encode(sandbox.read("in.cbor")));
    sandbox.write("in.txt", format!("{}\r\n{}\r\n", &text[..30], &text[30..]));
    for (argument, input) in [("in.txt", &[][..]), (&text, &[]), ("-", &bytes), ("-", text.as_bytes())] {
        sandbox.write("left.cbor", "");
        sandbox.pipe(&format!("{PLAIN} --out left.cbor {argument}"), input).exits(0);
        assert_eq!(sandbox.read("left.cbor"), bytes, "{argument}");
    }
    sandbox
        .pipe(&format!("{PLAIN} -"), format!("{text}\n{text}\n").as_bytes())
        .exits(0)
        .prints("2 bundles: 2 forwarded");
    sandbox.pipe(&format!("{PLAIN} -"), b"9f88zz").exits(2).complains("line 1, column 5");
}

#[test]
fn what_is_not_a_bundle_is_rejected_and_what_is_not_there_is_an_error() {
    let sandbox = sandbox_with("default: forward");
    for junk in [&b""[..], b"not a bundle", b"\x06\x10", b"\x9f\xff"] {
        assert_eq!(sandbox.pipe(&format!("{PLAIN} --json -"), junk).exits(1).json()[0]["reason"], 8);
    }
    sandbox.run(&format!("{PLAIN} absent.cbor")).exits(2).complains("cannot read absent.cbor");
    sandbox.run("eval --rules r.yaml in.cbor").exits(2).complains("--from");
    sandbox.run(&format!("{PLAIN} --out x in.cbor out.cbor")).exits(2).complains("--out takes one bundle");
    sandbox
        .write("empty/notes.md", "notes")
        .run(&format!("{PLAIN} empty"))
        .exits(2)
        .complains("no bundle was found");
}

#[test]
fn a_quarantine_folder_brings_its_zones() {
    let sandbox =
        sandbox_with("default: reject\nrules: {name: fixed, match: {from: partner, peer: ipn:20.0}}");
    let record =
        |from, to| json!({"from": from, "to": to, "peer": "ipn:20.0", "verdict": "reject"}).to_string();
    sandbox.write("q/1.bundle", sandbox.read("in.cbor")).write("q/1.json", record("partner", "mission"));
    sandbox.write("q/2.bundle", sandbox.read("out.cbor")).write("q/2.json", record("mission", "partner"));
    // A rejected transfer that happens to be hex is still what it was.
    sandbox
        .write("q/3.bundle", hex::encode(sandbox.read("in.cbor")))
        .write("q/3.json", record("partner", "mission"));
    sandbox
        .run("eval --rules r.yaml q")
        .exits(1)
        .without_complaint()
        .prints("partner -> mission fixed forward 1")
        .prints("mission -> partner (default) reject 1")
        .prints("8 (block unintelligible)")
        .prints("3 bundles: 1 forwarded, 2 rejected.");
    sandbox.write("q/notes.md", "notes");
    sandbox
        .run("eval --rules r.yaml --from partner --to mission q")
        .prints("2 forwarded")
        .complains("notes.md is passed over");
}

#[test]
fn a_quarantined_bundle_is_evaluated_as_of_its_time_and_compared() {
    let sandbox = sandbox_with("default: reject\nrules: {name: fresh, expired: reject}");
    let record = json!({
        "time": "2025-01-01T00:00:01.500Z", "link": "l", "from": "a", "to": "b", "peer": null,
        "verdict": "reject", "rule": "fresh", "reason": 1, "detail": "too late",
    });
    sandbox.write("q/1.bundle", sandbox.read("in.cbor")).write("q/1.json", record.to_string());
    for named in ["q/1.bundle", "q/1.json", "q/1.bundle q/1.json"] {
        let run = sandbox.run(&format!("eval --rules r.yaml {named}")).exits(0).prints("Verdict: forward");
        run.prints("decided otherwise: it rejected the bundle at 2025-01-01T00:00:01").prints(": too late.");
    }
    sandbox.run("eval --rules r.yaml --now now q/1.bundle").exits(1).prints("The gateway decided the same");
    sandbox
        .write("q/1.json", "{")
        .run("eval --rules r.yaml q")
        .exits(2)
        .complains("1.json is not a decision record");
}

#[test]
fn a_quarantined_bundle_takes_its_own_link() {
    let sandbox = sandbox_with("default: forward");
    let link = |name, port, announce| {
        let exit = format!("{{zone: b, connect: 127.0.0.1:4557, announce: {announce}}}");
        format!("{{name: {name}, between: [{{zone: a, listen: 127.0.0.1:{port}}}, {exit}]}}")
    };
    let links = [link("clear", 4555, "peer"), link("node", 4556, "gateway")].join(", ");
    sandbox.write("g.yaml", format!("node_id: ipn:2.0\nrules: r.yaml\nlinks: [{links}]"));
    sandbox.write("1.bundle", sandbox.read("in.cbor"));
    for (name, fate) in [("clear", "leaves unchanged"), ("node", "leaves changed")] {
        sandbox.write("1.json", json!({"link": name, "from": "a", "to": "b"}).to_string());
        sandbox.run("eval --config g.yaml 1.bundle").exits(0).prints(fate);
    }
}

#[test]
fn a_second_copy_is_a_replay_if_it_goes_to_the_same_zone() {
    let sandbox =
        sandbox_with("default: reject\nrules: {name: sign, add: {bib: primary, key: partner-hmac}}");
    sandbox.run(&format!("{PLAIN} --keys keys.json --node-id ipn:20.0 --out signed.cbor in.cbor")).exits(0);
    let rule = "{name: once, replay: reject, require: {bib: primary, role: verifier, key: partner-hmac}}";
    sandbox.write("r.yaml", format!("default: reject\nrules: {rule}"));
    let run = sandbox.run(&format!("{PLAIN} --keys keys.json --each signed.cbor signed.cbor"));
    run.exits(1).prints("once: replay").prints("1 forwarded, 1 rejected");

    for (name, to) in [("1", "b"), ("2", "c")] {
        sandbox.write(&format!("{name}.bundle"), sandbox.read("signed.cbor"));
        sandbox.write(&format!("{name}.json"), format!(r#"{{"from": "a", "to": "{to}"}}"#));
    }
    sandbox.run("eval --rules r.yaml --keys keys.json 1.bundle 2.bundle").exits(0).prints("2 forwarded");
}
