//! Each reason code: the verdict, the metrics, the decision record and the status report.

use anyhow::Result;
use bpgate_bundle::{BundleBuilder, Eid, PAYLOAD_NUMBER, Reason, Status, block_type, bundle_flags};
use bpgate_integration_tests::Setup;
use bpgate_integration_tests::bundles::*;
use serde_json::json;

use crate::support::*;

const GUARD: &str = "
    default: reject
    report: always
    rules:
      - {name: closed, match: {destination: ipn:10.99}, action: reject}
      - name: guard
        match: {destination: ipn:10.1}
        require: [{bib: payload, role: verifier, key: partner-hmac}]
        on_unexpected: reject";

fn asking(builder: BundleBuilder) -> BundleBuilder {
    builder.flags(bundle_flags::REPORT_DELETION).report_to(Eid::ipn(20, 7))
}

fn subject() -> Vec<u8> {
    asking(numbered(7)).hop_count(9, 0).build()
}

fn signed(bundle: &[u8]) -> Result<Vec<u8>> {
    sign_blocks(bundle, "partner-hmac", &[PAYLOAD_NUMBER])
}

fn check_rejection(bundle: &[u8], rule: Option<&str>, reason: u64, event: Option<&str>) -> Result<()> {
    let rig = Setup::new(GUARD).config("decision_log: decisions.jsonl").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let id = partner.send(bundle);
    partner.expect_ack(id)?;

    let answer = partner.take()?;
    let (report, primary) = (status_report(&answer)?, parse(&answer)?.primary().clone());
    assert_eq!((primary.source, primary.destination), (Eid::ipn(2, 0), Eid::ipn(20, 7)));
    assert_eq!((report.reason, report.source, report.created.sequence), (Reason(reason), Eid::ipn(20, 1), 7));
    assert_eq!(report.asserted, [(Status::Deleted, None)]);

    // The session goes on, and the next hop has heard nothing before this.
    crosses(&signed(&plain(8))?, &mut partner, &mut mission)?;

    let mut labels = vec![("link", "border"), ("from", "partner"), ("to", "mission"), ("verdict", "reject")];
    labels.extend(rule.map(|rule| ("rule", rule)));
    rig.gateway.wait_for_metric(BUNDLES, &labels, 1)?;
    rig.gateway.wait_for_metric("bpgate_bundle_bytes_total", &labels, bundle.len() as u64)?;
    rig.gateway.wait_for_metric(BUNDLES, &[("rule", "guard"), ("verdict", "forward")], 1)?;
    let record = &json_lines(&rig.gateway.folder, "decisions.jsonl", 2)?[0];
    assert_eq!(
        [&record["verdict"], &record["rule"], &record["reason"]],
        [&json!("reject"), &json!(rule), &json!(reason)]
    );

    let (events, reason) = ("bpgate_security_events_total", reason.to_string());
    let Some(event) = event else { return rig.gateway.wait_for_metric(events, &[], 0) };
    assert_eq!(record["events"][0]["event"], event);
    let labels = [("rule", "guard"), ("event", event), ("reason", &reason), ("action", "reject")];
    rig.gateway.wait_for_metric(events, &labels, 1)
}

#[test]
fn a_bad_crc_is_reason_8() -> Result<()> {
    let mut bundle = subject();
    let last_of_crc = bundle.len() - 2;
    bundle[last_of_crc] ^= 1;
    check_rejection(&bundle, None, 8, None)
}

#[test]
fn a_rule_that_denies_is_reason_10() -> Result<()> {
    check_rejection(&asking(to_service(99, 7)).build(), Some("closed"), 10, None)
}

#[test]
fn a_default_that_denies_is_reason_10() -> Result<()> {
    check_rejection(&asking(to_service(50, 7)).build(), None, 10, None)
}

#[test]
fn no_signature_is_reason_12() -> Result<()> {
    check_rejection(&subject(), Some("guard"), 12, Some("missing"))
}

#[test]
fn an_unknown_context_is_reason_13() -> Result<()> {
    // Targets [1], context 99, no parameters, source ipn:20.0, one result of one byte.
    let bib = hex::decode(concat!("8101", "1863", "00", "8202821400", "818182014100"))?;
    check_rejection(
        &asking(numbered(7)).block(block_type::BIB, 0, bib).build(),
        Some("guard"),
        13,
        Some("unknown"),
    )
}

#[test]
fn an_operation_that_no_entry_names_is_reason_14() -> Result<()> {
    let hop_count = 2;
    let bundle = sign_blocks(&signed(&subject())?, "partner-hmac", &[hop_count])?;
    check_rejection(&bundle, Some("guard"), 14, Some("unexpected"))
}

#[test]
fn a_changed_payload_is_reason_15() -> Result<()> {
    check_rejection(&tamper(&signed(&subject())?)?, Some("guard"), 15, Some("failed"))
}

#[test]
fn two_signatures_on_one_target_are_reason_16() -> Result<()> {
    let bundle = edit(&signed(&subject())?, |bundle| {
        let bib = bundle.blocks_of_type(block_type::BIB).next().unwrap().data.to_vec();
        bundle.add(block_type::BIB, 0, bib).unwrap();
    })?;
    check_rejection(&bundle, Some("guard"), 16, Some("conflicting"))
}

#[test]
fn what_is_no_bundle_is_rejected_with_its_cause_and_the_session_goes_on() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).config("decision_log: decisions.jsonl").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let good = plain(1);
    let (trailing, version_6) = ([&good[..], &[0]].concat(), [6, 0x81, 0x10, 0x20, 1, 1]);
    let junk = [&b""[..], b"hello", &good[..good.len() - 1], &trailing, &version_6];
    for bytes in junk {
        partner.send_and_await_ack(bytes)?;
    }
    crosses(&good, &mut partner, &mut mission)?;
    let records = json_lines(&rig.gateway.folder, "decisions.jsonl", junk.len() + 1)?;
    for record in &records[..junk.len()] {
        assert!(record["reason"] == 8 && record["detail"].is_string(), "{record}");
    }
    assert_mentions(&records[4]["detail"].to_string(), &["6"]);
    Ok(())
}

#[test]
fn each_direction_has_its_own_rule() -> Result<()> {
    let rig = Setup::new(
        "
        default: reject
        rules:
          - name: inbound
            match: {from: partner, to: mission}
            require:
              - {bcb: payload, role: acceptor, key: partner-aes}
              - {bib: [primary, payload], role: acceptor, key: partner-hmac}
            add: [{bcb: payload, key: mission-aes}]
          - name: outbound
            match: {from: mission}
            require: [{bib: [primary, payload], role: acceptor, key: mission-hmac}]
            add: [{bib: payload, key: partner-hmac}]",
    )
    .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let inbound = encrypt(&sign(&plain(1), "partner-hmac")?, "partner-aes")?;
    let arrived = partner.deliver(&inbound, &mut mission)?;
    assert_eq!(decrypt(&arrived, "mission-aes")?, b"bundle 1");
    assert_eq!(parse(&arrived)?.blocks_of_type(block_type::BIB).count(), 0);

    mission.send_and_await_ack(&inbound)?;
    verify(&mission.deliver(&sign(&plain(2), "mission-hmac")?, &mut partner)?, "partner-hmac")?;

    for verdict in ["forward", "reject"] {
        let labels = [("from", "mission"), ("to", "partner"), ("rule", "outbound"), ("verdict", verdict)];
        rig.gateway.wait_for_metric(BUNDLES, &labels, 1)?;
    }
    for (service, role, count) in [("bcb", "source", 1), ("bib", "source", 1), ("bib", "acceptor", 4)] {
        let labels = [("service", service), ("role", role), ("result", "ok")];
        rig.gateway.wait_for_metric("bpgate_security_operations_total", &labels, count)?;
    }
    Ok(())
}

#[test]
fn a_report_goes_only_where_it_is_asked_for_and_allowed_and_is_protected() -> Result<()> {
    let rig = Setup::new(
        "
        default: reject
        protect_reports: [{bib: payload, key: mission-hmac}]
        rules:
          - {name: silent, match: {destination: ipn:10.2}, action: reject}
          - {name: loud, match: {destination: ipn:10.3}, action: reject, report: always}
          - name: guard
            report: verified
            require:
              - {bib: primary, role: verifier, key: partner-hmac}
              - {bcb: payload, role: present}",
    )
    .start()?;
    let (mut partner, _mission) = rig.connect()?;
    let unreported = [
        asking(to_service(2, 1)).build(),
        to_service(3, 2).build(),
        asking(to_service(3, 3)).flags(bundle_flags::ADMIN_RECORD).build(),
        asking(numbered(4)).build(),
        sign(&asking(numbered(5)).build(), "another-hmac")?,
    ];
    for bundle in unreported {
        partner.send_and_await_ack(&bundle)?;
    }
    partner.send_and_await_ack(&sign(&asking(numbered(6)).build(), "partner-hmac")?)?;
    let answer = partner.take()?;
    assert_eq!(status_report(&answer)?.created.sequence, 6);
    verify(&answer, "mission-hmac")
}
