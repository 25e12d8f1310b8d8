//! Monitor mode, shadow rules and the decision log.

use std::fs;

use anyhow::Result;
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::{Setup, keys, wait_until};
use serde_json::{Value, json};

use crate::support::*;

const REKEY: &str = "
    default: reject
    rules:
      - name: rekey
        require: [{bcb: payload, role: acceptor, key: partner-aes}]
        add: [{bcb: payload, key: mission-aes}]";
const LOG: &str = "decisions.jsonl";

fn logging(rules: &str) -> Setup {
    Setup::new(rules).config(&format!("decision_log: {LOG}"))
}

#[test]
fn monitor_mode_records_the_decision_and_forwards_the_bundle_untouched() -> Result<()> {
    let rig = logging(&format!("{REKEY}\n        mode: monitor")).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let sealed = encrypt(&plain(1), "partner-aes")?;
    for bundle in [&sealed, &tamper(&sealed)?, &plain(2)] {
        crosses(bundle, &mut partner, &mut mission)?;
    }
    let records = json_lines(&rig.gateway.folder, LOG, 3)?;
    let told = records.iter().map(|record| json!([record["mode"], record["verdict"], record["reason"]]));
    assert_eq!(
        Value::from_iter(told),
        json!([["monitor", "forward", null], ["monitor", "reject", 15], ["monitor", "reject", 12]])
    );
    rig.gateway.wait_for_metric(
        "bpgate_monitor_verdicts_total",
        &[("rule", "rekey"), ("verdict", "reject")],
        2,
    )
}

#[test]
fn shadow_rules_judge_the_bundle_as_it_arrived_and_are_never_enforced() -> Result<()> {
    let shadow = "
        default: reject
        rules:
          - {name: closed, match: {destination: ipn:10.99}, action: reject}
          - {name: open, match: {destination: ipn:10.5}}
          - {name: check, require: [{bcb: payload, role: acceptor, key: partner-aes}]}";
    let rig = logging(REKEY)
        .config("shadow_rules: next.yaml")
        .file("next.yaml", Setup::rule_file(shadow))
        .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    for bundle in [plain(1), forbidden(1)] {
        let arrived = partner.deliver(&encrypt(&bundle, "partner-aes")?, &mut mission)?;
        assert_eq!(decrypt(&arrived, "mission-aes")?, b"bundle 1");
    }
    partner.send_and_await_ack(&to_service(5, 3).build())?;
    for (rule, verdict) in [("check", "forward"), ("closed", "reject"), ("open", "forward")] {
        rig.gateway.wait_for_metric(
            "bpgate_shadow_verdicts_total",
            &[("rule", rule), ("verdict", verdict)],
            1,
        )?;
    }
    rig.gateway.wait_for_metric(BUNDLES, &[("rule", "rekey")], 3)?;
    rig.gateway.wait_for_metric(BUNDLES, &[], 3)?;
    assert_eq!(json_lines(&rig.gateway.folder, LOG, 3)?[1]["shadow"]["verdict"], "reject");
    Ok(())
}

#[test]
fn a_line_of_the_decision_log_says_who_what_and_why_but_holds_no_secret() -> Result<()> {
    let mut rig = logging(REKEY).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let sealed = encrypt(&numbered(41).payload("launch code").build(), "partner-aes")?;
    partner.deliver(&sealed, &mut mission)?;
    rig.write_rules(SIGNED_ONLY)?;
    rig.gateway.reload("ok")?;
    partner.send_and_await_ack(&numbered(42).payload("launch code").build())?;

    let [first, second] = &json_lines(&rig.gateway.folder, LOG, 2)?[..] else { unreachable!() };
    let members = ["link", "from", "to", "peer", "rule", "verdict", "reason", "events"];
    assert_eq!(
        Value::from_iter(members.map(|member| first[member].clone())),
        json!(["border", "partner", "mission", "ipn:20.0", "rekey", "forward", null, []])
    );
    assert_eq!(
        json!([first["bundle"]["source"], first["bundle"]["created"]["sequence"]]),
        json!(["ipn:20.1", 41])
    );
    assert!(
        first["time"].is_string() && first["revision"].is_string() && first["revision"] != second["revision"]
    );
    assert!(rig.gateway.metrics()?.0.contains(second["revision"].as_str().unwrap()));
    let event = &second["events"][0];
    assert_eq!(json!([event["event"], event["reason"], event["service"]]), json!(["missing", 12, "bib"]));

    let everything =
        [rig.gateway.folder.read(LOG)?, rig.gateway.process.log()?, rig.gateway.metrics()?.0].concat();
    assert!(!everything.contains("launch code") && !everything.contains(&hex::encode("launch code")));
    assert!(keys::STANDARD.iter().all(|id| !everything.contains(keys::jwk(id)["k"].as_str().unwrap())));
    Ok(())
}

#[test]
fn the_offline_answer_is_the_live_answer() -> Result<()> {
    let rig = logging(SIGNED_ONLY).start()?;
    let (bundle, folder) = (tamper(&sign(&plain(1), "partner-hmac")?)?, &rig.gateway.folder);
    let (mut partner, _mission) = rig.connect()?;
    partner.send_and_await_ack(&bundle)?;
    folder.write("one.bundle", bundle)?;
    let eval = "eval --config gateway.yaml --from partner --to mission --json one.bundle";
    let offline: Value = serde_json::from_str(&folder.bpgate(eval.split(' '))?.expect_exit(1)?)?;
    let live = &json_lines(folder, LOG, 1)?[0];
    for member in ["verdict", "rule", "reason", "detail", "events", "bundle"] {
        assert!(!live[member].is_null() && live[member] == offline[member], "{member}: {live} {offline}");
    }
    Ok(())
}

#[test]
fn the_decision_log_is_reopened_on_sighup_even_if_the_rules_are_bad() -> Result<()> {
    let mut rig = logging(FORWARD_ALL).start()?;
    let mut pair = rig.connect()?;
    for (rules, result) in [(FORWARD_ALL, "ok"), ("default: nonsense", "error")] {
        serves(&mut pair)?;
        json_lines(&rig.gateway.folder, LOG, 1)?;
        fs::rename(rig.gateway.folder.path(LOG), rig.gateway.folder.path("rotated"))?;
        rig.write_rules(rules)?;
        rig.gateway.reload(result)?;
        wait_until("a new file", || Ok(rig.gateway.folder.path(LOG).exists()))?;
    }
    serves(&mut pair)?;
    json_lines(&rig.gateway.folder, LOG, 1)?;
    json_lines(&rig.gateway.folder, "rotated", 1)?;

    rig.write_rules(FORWARD_ALL)?;
    rig.gateway.restart()?;
    serves(&mut rig.connect()?)?;
    json_lines(&rig.gateway.folder, LOG, 2).map(drop)
}

#[test]
fn the_decision_log_can_hold_rejections_alone_and_go_to_standard_output() -> Result<()> {
    let rig = Setup::new(ONE_CLOSED_SERVICE).config("decision_log: {path: '-', only: rejections}").start()?;
    let mut pair = rig.connect()?;
    serves(&mut pair)?;
    pair.0.send_and_await_ack(&forbidden(1))?;
    wait_until("a line", || Ok(rig.gateway.process.output()?.ends_with('\n')))?;
    assert_eq!(serde_json::from_str::<Value>(&rig.gateway.process.output()?)?["rule"], "closed");
    Ok(())
}

#[test]
fn lines_that_the_disk_does_not_take_are_counted_and_traffic_goes_on() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).config("decision_log: /dev/full").start()?;
    let mut pair = rig.connect()?;
    (0..5).try_for_each(|_| serves(&mut pair))?;
    rig.gateway.wait_for_metric("bpgate_decision_log_dropped_total", &[], 5)
}

#[test]
fn annex_d_is_readable_and_holds_no_key_material() -> Result<()> {
    let rig = Setup::new(REKEY).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let sealed = encrypt(&plain(1), "partner-aes")?;
    let arrived = partner.deliver(&sealed, &mut mission)?;
    partner.send_and_await_ack(&tamper(&sealed)?)?;
    partner.send_and_await_ack(&plain(2))?;

    let bcb_len =
        |bundle| Ok::<_, anyhow::Error>(parse(bundle)?.blocks_of_type(12).map(|bcb| bcb.data.len()).sum());
    let (received, sent): (usize, usize) = (bcb_len(&sealed)?, bcb_len(&arrived)?);
    let metrics = rig.gateway.metrics()?;
    for (outcome, blocks, bytes) in [
        ("good_tx", 1, sent),
        ("bad_tx", 0, 0),
        ("good_rx", 1, received),
        ("bad_rx", 1, received),
        ("missing_rx", 1, b"bundle 2".len()),
        ("forwarded", 0, 0),
    ] {
        let counted = ["bpgate_security_blocks_total", "bpgate_security_block_bytes_total"]
            .map(|name| metrics.sum(name, &[("service", "bcb"), ("outcome", outcome)]));
        assert_eq!(counted, [Some(blocks as f64), Some(bytes as f64)], "{outcome}");
    }
    let [reset, update] = ["reset", "update"]
        .map(|what| metrics.count(&format!("bpgate_security_last_{what}_timestamp_seconds"), &[]));
    assert!(0 < reset && reset <= update);

    let (_, text) = rig.gateway.get("/parameters")?;
    let parameters: Value = serde_json::from_str(&text)?;
    assert_eq!(parameters["security_roles"]["in_use"], json!(["acceptor", "source"]));
    assert_eq!(parameters["expected_security_blocks"][0]["keys"], json!(["partner-aes"]));
    assert_mentions(&text, &["A256GCM", "mission-aes"]);
    assert!(keys::STANDARD.iter().all(|id| !text.contains(keys::jwk(id)["k"].as_str().unwrap())));
    Ok(())
}

#[test]
fn the_manual_names_every_metric() -> Result<()> {
    let manual = include_str!("../../../docs/metrics.md");
    let metrics = Setup::new(REKEY).config("quarantine: rejected").start()?.gateway.metrics()?;
    let names = metrics.0.lines().filter_map(|line| line.strip_prefix("# TYPE bpgate_")?.split(' ').next());
    assert_eq!(Vec::from_iter(names.filter(|name| !manual.contains(&format!("`{name}`")))), [""; 0]);
    Ok(())
}

#[test]
fn the_status_page_counts_what_was_delivered_and_not_what_was_tried() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    (0..3).try_for_each(|number| crosses(&plain(number), &mut partner, &mut mission))?;
    partner.send(&plain(3));
    mission.receive()?;
    let row = |zone, delivered| {
        format!(r#"<td>{zone}</td><td class="number">1</td><td class="number">{delivered}</td>"#)
    };
    assert_mentions(&rig.gateway.get("/")?.1, &[&row("mission", 3), &row("partner", 0)]);
    Ok(())
}
