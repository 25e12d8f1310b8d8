//! An audit across three gateways: a source, a reporter and a verifier.

use anyhow::Result;
use bpgate_bpsec::{SecuredBundle, Service};
use bpgate_bundle::{Bundle, PAYLOAD_NUMBER, block_type};
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::peer::{Hello, Peer};
use bpgate_integration_tests::{Rig, Setup, keys};
use serde_json::Value;

use crate::support::*;

const MANIFEST: u64 = 240;
/// The numbers of the blocks of types 201 and 202, whose protection is meant to last.
const SIGNED_BLOCK: u64 = 3;
const SEALED_BLOCK: u64 = 4;

const PROTECT: &str = "add: [{bib: 200, key: hop-hmac}, {bib: 201, key: lasting-hmac}, \
                       {bcb: 202, key: lasting-aes}, {bcb: payload, key: hop-aes}]";
const ACCEPT: &str =
    "require: [{bib: 200, role: acceptor, key: hop-hmac}, {bcb: payload, role: acceptor, key: hop-aes}]";

fn gateway(node: u32, rule: &str) -> Setup {
    let ids =
        ["hop-hmac", "hop-aes", "lasting-hmac", "lasting-aes", "ledger-hmac", "receipt-hmac", "rogue-hmac"];
    let keys = ids.iter().zip(1..).map(|(id, key_id)| {
        let mut key = keys::jwk(id);
        key["key_id"] = Value::from(key_id);
        key
    });
    Setup::new(&format!("default: reject\nrules: [{{name: path, {rule}}}]"))
        .node_id(&format!("ipn:{node}.0"))
        .file("keys.json", keys::set_of(keys))
        .config("decision_log: log.jsonl")
}

fn source(profile: &str) -> Setup {
    gateway(2, &format!("{PROTECT}, audit: {{role: source, key: ledger-hmac, profile: {profile}}}"))
}

fn reporter(profile: &str, key: &str) -> Setup {
    gateway(3, &format!("{ACCEPT}, audit: {{role: reporter, key: {key}, profile: {profile}}}"))
}

fn verifier(profile: &str) -> Setup {
    gateway(
        4,
        &format!(
            "audit: {{role: acceptor, key: ledger-hmac, report_keys: [receipt-hmac], profile: {profile}}}"
        ),
    )
}

fn original(number: u64) -> Vec<u8> {
    numbered(number).block(200, 0, "first").block(201, 0, "second").block(202, 0, "third").build()
}

/// What the gateway forwards.
fn through(rig: &Rig, bundle: &[u8]) -> Result<Vec<u8>> {
    let (mut partner, mut mission) = rig.connect()?;
    partner.deliver(bundle, &mut mission)
}

fn holder(bundle: &Bundle, service: Service, target: u64) -> u64 {
    SecuredBundle::new(bundle.clone()).operation(service, target).unwrap().block
}

fn drop_operation(bundle: &mut Bundle, service: Service, target: u64) {
    bundle.remove(holder(bundle, service, target));
}

/// The manifest block and the BIB of the ledger (0) or of the receipt (1).
fn pair(bundle: &Bundle, index: usize) -> [u64; 2] {
    let manifest = bundle.blocks_of_type(MANIFEST).nth(index).unwrap().header.number;
    [manifest, holder(bundle, Service::Bib, manifest)]
}

#[test]
fn honest_traffic_crosses_three_chained_gateways() -> Result<()> {
    for profile in ["strong", "sbam"] {
        let last = verifier(profile).start()?;
        let middle = reporter(profile, "receipt-hmac").connect(last.address()).start()?;
        let first = source(profile).connect(middle.address()).start()?;
        let (mut sender, mut receiver) =
            (Peer::connect(first.address(), &Hello::v4("ipn:20.0"))?, last.mission.accept()?);

        let id = sender.send(&original(1));
        let bytes = receiver.receive()?;
        sender.expect_silence()?;
        receiver.ack();
        sender.expect_ack(id)?;

        let arrived = parse(&bytes)?;
        assert_eq!(arrived.payload(), b"bundle 1");
        assert_eq!([MANIFEST, block_type::BIB].map(|kind| arrived.blocks_of_type(kind).count()), [0, 1]);
        verify_block(&bytes, "lasting-hmac", SIGNED_BLOCK)?;
        let trail = json_lines(&last.gateway.folder, "log.jsonl", 1)?[0]["audit"].to_string();
        assert_mentions(&trail, &["intact", "removed", "ipn:3.0"]);
    }
    Ok(())
}

#[test]
fn a_plain_bpsec_node_on_the_way_may_add_its_own_blocks() -> Result<()> {
    let (first, middle) = (source("strong").start()?, reporter("strong", "receipt-hmac").start()?);
    let last = verifier("strong").start()?;
    let add_signed_block = |bytes: Vec<u8>| {
        let mut number = 0;
        let bytes = edit(&bytes, |bundle| number = bundle.add(210, 0, "ours".into()).unwrap().number)?;
        sign_blocks(&bytes, "bystander-hmac", &[number])
    };
    let bundle = add_signed_block(through(&first, &original(1))?)?;
    let bundle = add_signed_block(through(&middle, &bundle)?)?;
    let arrived = parse(&through(&last, &bundle)?)?;
    assert_eq!((arrived.payload(), arrived.blocks_of_type(210).count()), (&b"bundle 1"[..], 2));
    Ok(())
}

#[test]
fn a_dishonest_node_is_caught() -> Result<()> {
    let (first, middle) = (source("strong").start()?, reporter("strong", "receipt-hmac").start()?);
    let (silent, rogue) = (gateway(3, ACCEPT).start()?, reporter("strong", "rogue-hmac").start()?);
    let last = verifier("strong").start()?;
    let sent = through(&first, &original(1))?;
    let reported = through(&middle, &sent)?;
    let another = parse(&through(&middle, &through(&first, &original(2))?)?)?;

    let drop_bib = |bundle: &mut Bundle| drop_operation(bundle, Service::Bib, SIGNED_BLOCK);
    let drop_with_target = |bundle: &mut Bundle| (drop_bib(bundle), bundle.remove(SIGNED_BLOCK)).1;
    let drop_bcb = |bundle: &mut Bundle| drop_operation(bundle, Service::Bcb, SEALED_BLOCK);
    let without_pair =
        |index| edit(&reported, |bundle| pair(bundle, index).into_iter().for_each(|n| bundle.remove(n)));
    let with_foreign_pair = |index| {
        edit(&reported, |bundle| {
            for (ours, theirs) in pair(bundle, index).into_iter().zip(pair(&another, index)) {
                bundle.set_data(ours, another.block(theirs).unwrap().data.to_vec());
            }
        })
    };
    let cases = [
        ("a BIB dropped", edit(&reported, drop_bib)?, 15),
        ("a BIB dropped with its target", edit(&reported, drop_with_target)?, 15),
        ("a BCB dropped", edit(&reported, drop_bcb)?, 15),
        ("accepted without a receipt", through(&silent, &sent)?, 15),
        ("a receipt under an untrusted key", through(&rogue, &sent)?, 15),
        ("the ledger dropped", without_pair(0)?, 12),
        ("the receipt dropped", without_pair(1)?, 15),
        ("another bundle's ledger", with_foreign_pair(0)?, 15),
        ("another bundle's receipt", with_foreign_pair(1)?, 15),
        ("the payload changed after it was decrypted", tamper(&reported)?, 15),
    ];

    // The reporter already finds what is gone before it.
    let (mut partner, _mission) = middle.connect()?;
    partner.send_and_await_ack(&edit(&sent, drop_bib)?)?;
    middle.gateway.wait_for_metric("bpgate_audits_total", &[("outcome", "failed")], 1)?;

    let (mut partner, mut mission) = last.connect()?;
    for (count, (case, bundle, reason)) in (1..).zip(&cases) {
        partner.send(bundle);
        let record = json_lines(&last.gateway.folder, "log.jsonl", count)?.remove(count - 1);
        assert_eq!(record["reason"], *reason, "{case}: {record}");
        partner.expect_ack(count as u64 - 1)?;
    }
    assert_eq!(number_of(&partner.deliver(&reported, &mut mission)?)?, 1);
    last.gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], cases.len() as u64)
}

#[test]
fn a_payload_changed_before_a_reporter_encrypts_it_is_caught() -> Result<()> {
    let first = gateway(2, "audit: {role: source, key: ledger-hmac}").start()?;
    let middle =
        gateway(3, "add: [{bcb: payload, key: hop-aes}], audit: {role: reporter, key: receipt-hmac}")
            .start()?;
    let sent = through(&first, &plain(1))?;
    let arrived = through(&verifier("strong").start()?, &through(&middle, &sent)?)?;
    assert!(SecuredBundle::new(parse(&arrived)?).is_encrypted(PAYLOAD_NUMBER));

    let (mut partner, _mission) = middle.connect()?;
    partner.send_and_await_ack(&tamper(&sent)?)?;
    assert_eq!(json_lines(&middle.gateway.folder, "log.jsonl", 2)?[1]["reason"], 15);
    Ok(())
}

#[test]
fn without_an_audit_the_dropping_attack_succeeds() -> Result<()> {
    let first = gateway(2, PROTECT).start()?;
    let last = gateway(4, "require: [{bib: 201, role: verifier, key: lasting-hmac}]").start()?;
    let robbed = edit(&through(&first, &original(1))?, |bundle| {
        drop_operation(bundle, Service::Bib, SIGNED_BLOCK);
        bundle.remove(SIGNED_BLOCK);
    })?;
    assert_eq!(through(&last, &robbed)?, robbed);
    Ok(())
}
