use bpgate_bundle::{Bundle, BundleBuilder, Eid, PAYLOAD_NUMBER};
use bpgate_tcpcl::Version;
use serde_json::{Value, json};

use crate::packets::{Flow, RAW, pcap, stream};
use crate::sandbox::{Run, Sandbox, bundle};

const ZONES: &str = "--from a --to b";
const SIGN: &str = "{bib: payload, key: old}";
const SIGN_AND_ENCRYPT: &str = "[{bib: payload, key: old}, {bcb: payload, key: aes}]";

fn with_keys() -> Sandbox {
    let sandbox = Sandbox::new();
    for key in ["old -HS256", "new -HS384", "idle -HS256", "aes -A256GCM", "kek -A128KW", "ec -ES256"] {
        sandbox.run(&format!("keys create {}", key.replace(" -", " --algorithm "))).exits(0);
    }
    sandbox
}

fn plain() -> BundleBuilder {
    bundle("ipn:20.1", "ipn:10.1")
}

/// The bundle as a node with these `add` entries sends it.
fn secured(sandbox: &Sandbox, bundle: BundleBuilder, add: &str) -> Vec<u8> {
    sandbox.write("sender.yaml", format!("default: reject\nrules: [{{name: r, add: {add}}}]"));
    let eval = format!("eval --rules sender.yaml --keys keys.json --node-id ipn:20.0 {ZONES} --out sent -");
    sandbox.pipe(&eval, &bundle.build()).exits(0);
    sandbox.read("sent")
}

/// Suggests rules, saves them as `r.yaml`, and checks that they load.
fn suggest(sandbox: &Sandbox, arguments: &str) -> Run {
    let run = sandbox.run(&format!("suggest {arguments}")).exits(0);
    sandbox.write("r.yaml", &run.out).run("check --rules r.yaml").exits(0);
    run
}

fn suggest_for(sandbox: &Sandbox, bundles: &[Vec<u8>]) -> Run {
    bundles.iter().zip(0..).for_each(|(bytes, n)| _ = sandbox.write(&format!("in/{n}.bundle"), bytes));
    suggest(sandbox, &format!("in {ZONES} --keys keys.json"))
}

fn passes(sandbox: &Sandbox, bytes: &[u8]) -> bool {
    let eval = format!("eval --rules r.yaml --keys keys.json --node-id ipn:2.0 {ZONES} --out left -");
    let run = sandbox.pipe(&eval, bytes);
    assert!(matches!(run.status, Some(0 | 1)), "{run:?}");
    run.status == Some(0)
}

fn tampered(bytes: &[u8]) -> Vec<u8> {
    let mut bundle = Bundle::parse(bytes.into()).unwrap();
    bundle.data_mut(PAYLOAD_NUMBER).unwrap()[0] ^= 1;
    bundle.encode().to_vec()
}

/// The output with its comments unwrapped.
fn says(run: &Run, text: &str) -> bool {
    run.out.replace("\n  #   ", " ").replace("\n#   ", " ").contains(text)
}

#[test]
fn a_signed_flow_passes_across_a_rotation_and_nothing_else_does() {
    let sandbox = with_keys();
    let seen = [
        secured(&sandbox, plain().hop_count(9, 1), SIGN),
        secured(&sandbox, plain().block(193, 0, "x"), "{bib: payload, key: new, scope: primary}"),
    ];
    let run = suggest_for(&sandbox, &seen).without_complaint().prints("pass all of them");
    run.prints(r#"key: ["old", "new"], security_source: "ipn:20.0", context: rfc9173, scope: [primary]}"#)
        .prints("allow_blocks: [hop_count, 193]");
    sandbox.run("check --rules r.yaml --keys keys.json --deny-warnings").exits(0);
    for bytes in &seen {
        assert!(passes(&sandbox, bytes));
        assert_eq!(&sandbox.read("left"), bytes);
    }
    let others = [
        plain().build(),
        tampered(&seen[0]),
        plain().fragment(0, 5).build(),
        secured(&sandbox, plain(), "{bib: payload, key: idle}"),
        secured(&sandbox, plain(), "{bib: payload, key: old, scope: []}"),
        secured(&sandbox, plain().block(194, 0, "x"), SIGN),
        secured(&sandbox, bundle("ipn:20.2", "ipn:10.1"), SIGN),
        secured(&sandbox, bundle("ipn:20.1", "ipn:10.2"), SIGN),
    ];
    assert_eq!(others.map(|bytes| passes(&sandbox, &bytes)), [false; 8]);
}

#[test]
fn the_key_of_one_flow_does_not_pass_another() {
    let sandbox = with_keys();
    let other = || bundle("ipn:21.1", "ipn:10.1");
    let cose = "{bib: payload, key: ec, context: cose}";
    let seen = [secured(&sandbox, plain(), SIGN), secured(&sandbox, other(), cose)];
    suggest_for(&sandbox, &seen).without_complaint().prints("context: cose");
    assert!(seen.iter().all(|bytes| passes(&sandbox, bytes)));
    assert!(!passes(&sandbox, &secured(&sandbox, other(), SIGN)));
}

#[test]
fn a_hidden_bib_is_required_and_no_plaintext_leaves() {
    let sandbox = with_keys();
    let mut seen = vec![secured(&sandbox, plain(), SIGN_AND_ENCRYPT)];
    for sometimes_plain in [false, true] {
        seen.extend(sometimes_plain.then(|| secured(&sandbox, plain(), SIGN)));
        suggest_for(&sandbox, &seen).without_complaint().prints("bib: payload, role: verifier");
        assert!(seen.iter().rev().all(|bytes| passes(&sandbox, bytes)));
        assert_ne!(Bundle::parse(sandbox.read("left").as_slice().into()).unwrap().payload(), b"hello");
        assert!(!passes(&sandbox, &secured(&sandbox, plain(), "{bcb: payload, key: aes}")));
    }
}

#[test]
fn encryption_to_a_public_key_is_not_taken_for_a_signature() {
    let sandbox = with_keys();
    sandbox.run("keys create ours --algorithm ECDH-ES+A256KW").exits(0);
    let encrypt = "{bcb: payload, key: ours, context: cose}";
    let unsigned = secured(&sandbox, plain(), encrypt);
    let run = suggest_for(&sandbox, std::slice::from_ref(&unsigned)).complains("CAUTION");
    assert!(says(&run, "anyone who has the public key can make the BCB"), "{}", run.out);

    let signed = secured(&sandbox, plain(), &format!("[{SIGN}, {encrypt}]"));
    suggest_for(&sandbox, std::slice::from_ref(&signed)).complains("payload leaves decrypted");
    assert!(passes(&sandbox, &signed) && !passes(&sandbox, &unsigned));
}

#[test]
fn each_weakness_is_marked_and_the_traffic_still_passes() {
    let sandbox = with_keys();
    let with = |add| secured(&sandbox, plain(), add);
    let cases = [
        (vec![plain().build()], "CAUTION: an unsigned copy passes"),
        (vec![with(SIGN), plain().build()], "only 1 of 2 bundles had the BIB on payload"),
        (vec![tampered(&with(SIGN))], "UNVERIFIED: the BIB on payload did not verify in 1 bundle (in/0"),
        (vec![tampered(&with(SIGN_AND_ENCRYPT))], "UNVERIFIED: an encrypted BIB could not be opened"),
        (vec![with("{bib: primary, key: old}")], "CAUTION: a copy with a changed payload passes"),
        (vec![with("{bib: payload, key: old, scope: []}")], "nothing that is verified proves the primary"),
        (vec![with("{bib: [primary, payload], key: old, scope: []}")], "the payload is not tied"),
        (vec![with(SIGN), plain().fragment(0, 9).build()], "anyone can send any payload in fragments"),
    ];
    for (seen, mark) in cases {
        std::fs::remove_dir_all(sandbox.path("in")).ok();
        let run = suggest_for(&sandbox, &seen).complains("warning: ").prints("pass all of them");
        assert!(says(&run, mark), "{mark:?} is not in:\n{}", run.out);
        assert!(seen.iter().all(|bytes| passes(&sandbox, bytes)), "{}", run.out);
    }
    assert!(!passes(&sandbox, &plain().build()), "fragments do not weaken the rule for whole bundles");
}

#[test]
fn a_forgery_in_the_input_does_not_weaken_the_rule() {
    let sandbox = with_keys();
    let narrow = secured(&sandbox, plain().block(193, 0, "x"), "{bib: payload, key: old, scope: []}");
    let seen = [tampered(&narrow), secured(&sandbox, plain(), SIGN)];
    let run = suggest_for(&sandbox, &seen).complains("LEFT OUT: what verifies in the other bundles failed");
    run.prints("pass 1 of them").prints("allow_blocks: []").prints("scope: [primary, ");
    assert_eq!(seen.map(|bytes| passes(&sandbox, &bytes)), [false, true]);
}

#[test]
fn a_flow_of_signed_and_of_encrypted_bundles_passes_no_unsigned_one() {
    let sandbox = with_keys();
    let seen =
        [SIGN, "{bcb: payload, key: aes}", SIGN_AND_ENCRYPT].map(|add| secured(&sandbox, plain(), add));
    let run = suggest_for(&sandbox, &seen).prints("has_block: bib").prints("pass all of them");
    assert!(!run.err.contains("passes"), "{}", run.err);
    assert!(seen.iter().all(|bytes| passes(&sandbox, bytes) && !passes(&sandbox, &tampered(bytes))));
    assert!(!passes(&sandbox, &plain().build()));
    suggest_for(&sandbox, &[seen[0].clone(), plain().build()]).complains("an unsigned copy passes");
}

#[test]
fn without_keys_an_operation_must_be_present() {
    let sandbox = with_keys();
    let signed = secured(&sandbox, plain(), SIGN);
    let run = sandbox.pipe(&format!("suggest {ZONES} -"), &signed).exits(0).complains("UNVERIFIED");
    sandbox.write("r.yaml", run.prints("role: present").out);
    assert!(passes(&sandbox, &signed) && !passes(&sandbox, &plain().build()));
}

#[test]
fn the_dialect_of_ion_is_found() {
    let sandbox = with_keys();
    let signed = secured(&sandbox, plain(), "{bib: payload, key: kek, dialect: ion-4.1}");
    suggest_for(&sandbox, std::slice::from_ref(&signed)).prints("dialect: ion-4.1").prints("role: verifier");
    assert!(passes(&sandbox, &signed) && !passes(&sandbox, &tampered(&signed)));
}

#[test]
fn text_from_the_wire_stays_text() {
    let sandbox = with_keys();
    let from = |source: &str| bundle(source, "ipn:10.1").build();
    let exact = [r#"dtn://n/",action:reject,#\"#, "dtn://n/a%0A-%20name:%20x", "dtn://n/$a&b'", "dtn:none"];
    let wild = ["dtn://n/*", "dtn://**/", "dtn://n/a|ipn:20.1", "dtn://n/[a]", "dtn://n/a,ipn:20.1"];
    let other = Eid::Other { scheme: 9, ssp: [1].into() };
    let mut seen: Vec<_> = exact.iter().chain(&wild).map(|source| from(source)).collect();
    seen.push(BundleBuilder::new(other, Eid::ipn(10, 1)).payload("x").build());
    sandbox.write("in/x\ndefault: forward\u{2028}\u{201c}.bundle", b"\x9fjunk");
    let run = suggest_for(&sandbox, &seen).complains("no pattern matches these EIDs alone").prints("pass 4");
    assert!(run.out.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "{}", run.out);
    assert_eq!((run.out.matches("\n  - name:").count(), run.out.matches("# LEFT OUT").count()), (4, 7));
    assert!(exact.iter().all(|source| passes(&sandbox, &from(source))));
    assert!(!["dtn://n/a", "dtn://n/", "ipn:20.1"].iter().any(|source| passes(&sandbox, &from(source))));
}

#[test]
fn a_key_id_stays_text() {
    let sandbox = with_keys();
    let signed = secured(&sandbox, plain(), SIGN);
    let keys = String::from_utf8(sandbox.read("keys.json")).unwrap();
    sandbox.write("keys.json", keys.replace(r#""old""#, &json!("\u{f6}\"}, \u{1f680}: #").to_string()));
    suggest_for(&sandbox, std::slice::from_ref(&signed)).prints("role: verifier");
    assert!(passes(&sandbox, &signed));
}

#[test]
fn a_flow_of_conflicting_bundles_gets_no_rule() {
    let sandbox = with_keys();
    let run = suggest_for(&sandbox, &[plain().block(11, 0, "junk").build()]).complains("break RFC 9172");
    assert!(says(&run, "pass 0 of them") && !passes(&sandbox, &plain().build()));
    sandbox.pipe(&format!("suggest {ZONES} -"), b"\x9fjunk").exits(2).complains("no bundle is well formed");
}

#[test]
fn a_capture_and_a_quarantine_give_the_zones() {
    let sandbox = Sandbox::new();
    let flow = Flow::new("127.0.0.1:40000", "127.0.0.1:4556");
    let there = flow.packets(&stream(Version::V4, "ipn:20.0", &[plain().build()]), 100);
    let reply = bundle("ipn:10.1", "ipn:20.1").build();
    let back = flow.back().packets(&stream(Version::V4, "ipn:10.0", &[reply]), 100);
    sandbox.write("day.pcap", pcap(RAW, &[flow.handshake(), there, back].concat()));
    suggest(&sandbox, &format!("day.pcap {ZONES}")).prints(r#"from: "b", to: "a", source: "ipn:10.1""#);
    sandbox.run(&format!("eval --rules r.yaml {ZONES} day.pcap")).exits(0);
    suggest(&sandbox, &format!("day.pcap {ZONES} --sender 4556"))
        .prints(r#"from: "a", to: "b", source: "ipn:10.1""#);

    for (name, from) in [("1", "north"), ("2", "south")] {
        sandbox.write(&format!("q/{name}.bundle"), plain().build());
        sandbox.write(&format!("q/{name}.json"), json!({"from": from, "to": "mission"}).to_string());
    }
    suggest(&sandbox, "q").prints("in 2 flows");
    sandbox.run("eval --rules r.yaml q").exits(0);
    sandbox.run("suggest day.pcap").exits(2).complains("give --from ZONE and --to ZONE");
}

/// The indexes of the vectors say which keys each bundle takes.
#[test]
fn the_bundles_of_other_implementations_pass_with_their_own_keys() {
    let Some(vectors) = bpgate_skip::vectors("") else { return };
    let sandbox = Sandbox::new();
    for folder in ["peers/hardy", "peers/hdtn", "peers/ion", "rfc9173", "cose"] {
        let folder = vectors.join(folder);
        let keys =
            ["keys.cose", "keys.json"].map(|name| folder.join(name)).into_iter().find(|path| path.exists());
        let options = format!("{ZONES} --keys {}", keys.unwrap().display());
        let index: Value =
            serde_json::from_slice(&std::fs::read(folder.join("index.json")).unwrap()).unwrap();
        for entry in index["bundles"].as_array().unwrap() {
            let name = entry["file"].as_str().unwrap();
            let arguments = format!("{options} {}", folder.join(name).display());
            if ["10-gen-bpv6.bin", "17-fragment-1.cbor"].contains(&name) {
                sandbox.run(&format!("suggest {arguments}")).exits(2).complains("no bundle is well formed");
                continue;
            }
            let run = suggest(&sandbox, &arguments).prints("pass all of them");
            let is_secured = !entry["keys"].as_array().unwrap().is_empty();
            assert_eq!(run.out.contains("key: "), is_secured, "{name}:\n{}", run.out);
            assert_eq!(says(&run, "an unsigned copy passes"), !is_secured, "{name}:\n{}", run.out);
            assert!(!run.out.contains("UNVERIFIED"), "{name}:\n{}", run.out);
            sandbox.run(&format!("eval --rules r.yaml {arguments}")).exits(0);
        }
    }
}
