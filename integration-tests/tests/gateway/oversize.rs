//! `on_oversize: discard`.

use anyhow::Result;
use bpgate_bundle::{Eid, bundle_flags};
use bpgate_integration_tests::Setup;
use bpgate_integration_tests::bundles::{numbered, status_report};
use bpgate_integration_tests::peer::Hello;

use crate::support::*;

#[test]
fn what_is_too_large_for_the_next_hop_is_acknowledged_recorded_reported_and_quarantined() -> Result<()> {
    let rules =
        "default: reject\nrules: [{name: seal, report: always, add: [{bcb: payload, key: mission-aes}]}]";
    let rig = Setup::new(rules)
        .config("quarantine: rejected")
        .config("decision_log: log.jsonl")
        .partner("on_oversize: discard, on_reject: refuse")
        .next_hop(Hello { transfer_mru: 2000, ..Hello::v4("ipn:10.0") })
        .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let bundle = numbered(1)
        .flags(bundle_flags::REPORT_DELETION)
        .report_to(Eid::ipn(20, 7))
        .payload(vec![7; 50_000])
        .build();
    partner.send_and_await_ack(&bundle)?;
    assert_eq!(status_report(&partner.take()?)?.created.sequence, 1);
    let record = &json_lines(&rig.gateway.folder, "log.jsonl", 1)?[0];
    assert_mentions(&record.to_string(), &["reject", "too large", "2000"]);
    let files = rig.gateway.folder.list("rejected")?;
    let stored = files.iter().find(|file| file.extension().is_some_and(|it| it == "bundle")).unwrap();
    assert!(std::fs::read(stored)? == bundle);
    rig.gateway.wait_for_metric("bpgate_oversize_total", &[("zone", "partner")], 1)?;
    partner.deliver(&plain(2), &mut mission).map(drop)
}

#[test]
fn what_is_too_large_to_take_is_read_past_without_being_held() -> Result<()> {
    let rig =
        Setup::new(FORWARD_ALL).config("limits: {max_bundle: 100KiB}").partner("stack: hdtn").start()?;
    let (bundle, before) = (sized(1, 24 * MIB), rig.gateway.process.peak_memory()?);
    for (hello, tells_length, segment_size) in
        [(Hello::v4 as fn(_) -> _, true, 32 * MIB), (Hello::v4, false, 30_000), (Hello::v3, false, 70_000)]
    {
        let (mut partner, mut mission) = rig.connect_as(&hello("ipn:20.0"))?;
        (partner.tells_length, partner.segment_size) = (tells_length, segment_size);
        partner.send_and_await_ack(&bundle)?;
        crosses(&sized(2, 100_000), &mut partner, &mut mission)?;
    }
    assert!(rig.gateway.process.peak_memory()? < before + 12 * MIB as u64);
    rig.gateway.process.wait_for_log(&[&format!("discarded a bundle of {} bytes", bundle.len())])?;
    wait_for_limit(&rig.gateway, "max_bundle", 3)
}
