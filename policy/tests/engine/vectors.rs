//! The examples of RFC 9173, and bundles that Hardy, HDTN, ION and dtn7 emitted.

use std::path::PathBuf;

use bpgate_bpsec::{KeySet, SecuredBundle, Service};
use bpgate_bundle::{Eid, Lapse, Status, StatusReport};
use serde_json::Value;

use crate::support::*;

struct Vectors {
    folder: PathBuf,
    keys: KeySet,
    index: Value,
}

impl Vectors {
    fn open(name: &str) -> Option<Self> {
        let folder = bpgate_skip::vectors(name)?;
        let text = |file| std::fs::read_to_string(folder.join(file)).ok();
        let keys = text("keys.json").map(|text| KeySet::from_jwks(&text).unwrap()).unwrap_or_default();
        let index = text("index.json").map(|text| serde_json::from_str(&text).unwrap()).unwrap_or_default();
        Some(Self { folder, keys, index })
    }

    fn read(&self, file: &str) -> Vec<u8> {
        std::fs::read(self.folder.join(file)).unwrap()
    }

    /// Accepts every operation of every listed bundle but `except`, and gives how many bundles there were.
    fn accept_all(&self, settings: &str, except: &str) -> usize {
        let listed = self.index["bundles"].as_array().unwrap().iter().filter(|entry| entry["file"] != except);
        listed
            .inspect(|entry| {
                let file = entry["file"].as_str().unwrap();
                let bytes = self.read(file);
                assert_eq!(output(&judge_with("", &self.keys, &bytes)), bytes, "{file} passes untouched");

                let rule = format!(
                    "{settings} on_unexpected: reject, require: [{}]",
                    accept_entries(&bytes, &entry["keys"])
                );
                let accepted = output(&judge_with(&rule.replace(", require: []", ""), &self.keys, &bytes));
                let payload = entry["payload_hex"].as_str().or(self.index["payload_hex"].as_str()).unwrap();
                assert_eq!(hex::encode(parse(&accepted).payload()), payload, "{file}");
                assert!(!block_types(&accepted).iter().any(|code| [11, 12].contains(code)), "{file}");
            })
            .count()
    }
}

/// An acceptor for each operation of a bundle. A hidden BIB is on the payload in all of these.
fn accept_entries(bytes: &[u8], keys: &Value) -> String {
    let secured = SecuredBundle::new(parse(bytes));
    let ids: Vec<&str> = keys.as_array().unwrap().iter().map(|id| id.as_str().unwrap()).collect();
    let entries = secured.operations().map(|operation| {
        let (service, target) =
            match secured.bundle().block(operation.target).map(|block| block.header.block_type) {
                None => (operation.service, "primary".into()),
                Some(11) => (Service::Bib, "payload".into()),
                Some(code) => (operation.service, code.to_string()),
            };
        let suits = |id: &&&str| {
            ids.len() == 1 || (id.contains("hmac") || id.starts_with("hs")) == (service == Service::Bib)
        };
        format!("{{{}: {target}, role: acceptor, key: {}}}", service.name(), ids.iter().find(suits).unwrap())
    });
    entries.collect::<Vec<_>>().join(", ")
}

#[test]
fn the_four_examples_of_rfc_9173_are_accepted() {
    let Some(rfc) = Vectors::open("rfc9173") else { return };
    assert_eq!(rfc.accept_all("", ""), 4);
}

#[test]
fn the_examples_lapses_are_recorded_and_strict_rejects_them() {
    let Some(rfc) = Vectors::open("rfc9173") else { return };
    let lapses = |file| judge("", &rfc.read(file)).record.lapses.iter().collect::<Vec<_>>();
    assert_eq!(lapses("a1.cbor"), [Lapse::UnprotectedPrimary, Lapse::NoAgeBlock, Lapse::SourceNotNodeId]);
    assert!(lapses("a4.cbor").contains(&Lapse::SharedIv));
    assert_rejected(&judge("conformance: strict", &rfc.read("a1.cbor")), 8, "neither a CRC nor a BIB");
}

#[test]
fn every_bundle_of_hardy_is_accepted() {
    let Some(hardy) = Vectors::open("peers/hardy") else { return };
    assert_eq!(hardy.accept_all("", ""), 13);
}

#[test]
fn every_bundle_of_hdtn_but_bpv6_is_accepted() {
    let Some(hdtn) = Vectors::open("peers/hdtn") else { return };
    assert_eq!(hdtn.accept_all("", "10-gen-bpv6.bin"), 9);
    assert_rejected(&judge("", &hdtn.read("10-gen-bpv6.bin")), 8, "BPv6");
    assert_rejected(&judge("conformance: strict", &hdtn.read("09-gen-bib-bcb.cbor")), 16, "one IV");
    assert_rejected(
        &judge("conformance: strict", &hdtn.read("02-gen-bib-hs256-scope0.cbor")),
        16,
        "not a node ID",
    );
}

#[test]
fn every_bundle_of_ion_but_its_fragment_is_accepted_under_its_dialect() {
    let Some(ion) = Vectors::open("peers/ion") else { return };
    assert_eq!(ion.accept_all("dialect: ion-4.1,", "17-fragment-1.cbor"), 10);
    assert_rejected(&judge("dialect: ion-4.1", &ion.read("17-fragment-1.cbor")), 8, "repeats block number 0");
}

#[test]
fn a_bib_of_ion_fails_without_the_dialect_and_the_record_says_why() {
    let Some(ion) = Vectors::open("peers/ion") else { return };
    for (file, target) in [("04-bib-defaults", "payload"), ("05-bib-hs256-scope0", "payload")] {
        let rule = format!("require: {{bib: {target}, role: verifier, key: kek}}");
        assert_rejected(&judge_with(&rule, &ion.keys, &ion.read(&format!("{file}.cbor"))), 15, "ion-4.1");
    }
}

#[test]
fn ions_bib_on_the_primary_block_has_the_form_of_erratum_9192() {
    let Some(ion) = Vectors::open("peers/ion") else { return };
    let bundle = ion.read("07-bib-primary-scope0.cbor");
    assert_eq!(
        output(&judge_with("require: {bib: primary, role: verifier, key: kek}", &ion.keys, &bundle)),
        bundle
    );
}

#[test]
fn one_rule_makes_ions_bibs_standard_and_another_turns_them_back() {
    let Some(ion) = Vectors::open("peers/ion") else { return };
    let run = |rule, bytes: &[u8]| judge_with(rule, &ion.keys, bytes);
    let from_ion =
        "dialect: ion-4.1, require: {bib: payload, role: acceptor, key: kek}, add: {bib: payload, key: kek}";
    let to_ion =
        "require: {bib: payload, role: acceptor, key: kek}, add: {bib: payload, key: kek, dialect: ion-4.1}";
    let standard = output(&run(from_ion, &ion.read("04-bib-defaults.cbor")));
    assert_rejected(&run(from_ion, &standard), 15, "standard form");
    let again = output(&run(to_ion, &standard));
    assert_rejected(&run(to_ion, &again), 15, "ion-4.1");
    assert_eq!(parse(&output(&run(from_ion, &again))).payload(), b"ION sample 04-bib-defaults");
}

#[test]
fn a_status_report_of_ion_is_read_and_written_back_the_same() {
    let Some(ion) = Vectors::open("peers/ion") else { return };
    let bundle = parse(&ion.read("03-status-report-1.cbor"));
    let report = StatusReport::from_payload(bundle.payload()).unwrap();
    assert_eq!((report.asserted[0].0, &report.source), (Status::Received, &Eid::ipn(1, 1)));
    assert_eq!(report.to_payload(), bundle.payload());
}

#[test]
fn ions_bib_on_an_extension_block_covers_its_bare_data() {
    // Recorded from ION 4.1.3, under a key that was made for that run.
    let bundle = "9f890718400182028214088202820a0f8202820a0f821b000000c62a12e00a071a000493e0427c4f8506021000458202820a\
                  008518c103010045840001000085070401004101850b070000585c810301018202820a00818202582860f66a917b117082c0\
                  9599035e6e6310691f2eeadb42dec23d27465c6f203660e18c7c6ae0febdc7818182015820ccde500c36501e203f0b30202d\
                  b054a8da263c83dbf91364d025fca6c395a2b2850101010057657874b6a6290f5530783c2fb49321188a4d1e2e49f702ff";
    let key = r#"{"kty": "oct", "kid": "kek", "alg": "A256KW", "k": "gIHpYbW4yEie2p7UZxnCa2d00UobmQFo83U2-zWryO4"}"#;
    let (bundle, keys) =
        (hex::decode(bundle).unwrap(), KeySet::from_jwks(&format!("{{\"keys\": [{key}]}}")).unwrap());
    let rule = "dialect: ion-4.1, require: {bib: 193, role: verifier, key: kek}";
    assert_eq!(output(&judge_with(rule, &keys, &bundle)), bundle);
    assert_rejected(&judge_with(rule, &keys, &tamper(&bundle, 3)), 15, "does not match");
}

#[test]
fn dtn7s_primary_block_without_a_crc_is_a_lapse() {
    let Some(dtn7) = Vectors::open("peers/dtn7") else { return };
    let bytes = dtn7.read("01-plain-no-primary-crc.cbor");
    let decision = judge("", &bytes);
    assert_eq!(output(&decision), bytes);
    assert!(decision.record.lapses.contains(Lapse::UnprotectedPrimary));
}

#[test]
fn each_operation_of_a_bcb_with_two_targets_is_judged_alone() {
    let Some(rfc) = Vectors::open("rfc9173") else { return };
    let rule = "require: {bcb: payload, role: acceptor, key: a4-aes}";
    let decision = judge_with(rule, &rfc.keys, &tamper(&rfc.read("a4.cbor"), 3));
    assert_eq!(events(&decision), ["failed:3:reject"]);
    let results: Vec<_> =
        decision.record.operations.iter().map(|done| (done.target, done.result.name())).collect();
    assert_eq!(results, [(1, "ok"), (3, "failed")]);
}
