//! Bad traffic cannot flood or forge the log, the metrics or a report-to endpoint.

use std::io::Write;
use std::net::TcpStream;
use std::time::Instant;

use anyhow::Result;
use bpgate_bundle::{Eid, bundle_flags};
use bpgate_integration_tests::bundles::addressed;
use bpgate_integration_tests::peer::{Event, Hello};
use bpgate_integration_tests::{Gateway, Setup};

use crate::support::*;

/// More than any throttle should let through since `began`, however slow the machine.
fn allowance(began: Instant) -> usize {
    100 + 20 * began.elapsed().as_secs() as usize
}

fn series(gateway: &Gateway) -> Result<usize> {
    Ok(gateway.metrics()?.series().count())
}

#[test]
fn a_flood_of_bad_bundles_floods_nothing_else() -> Result<()> {
    const FLOOD: u64 = 10_000;
    let (began, rig) = (Instant::now(), Setup::new(&format!("{SIGNED_ONLY}\n    report: always")).start()?);
    let (mut partner, _mission) = rig.connect()?;
    let mut flood = |numbers: std::ops::Range<u64>| -> Result<usize> {
        for number in numbers.clone() {
            let node = Eid::ipn(1000 + number as u32, 1);
            let bundle = addressed(node.clone(), node, number).flags(bundle_flags::REPORT_DELETION).build();
            partner.send(&bundle[..bundle.len() - number as usize % 2]);
        }
        let mut reports = 0;
        loop {
            match partner.event()? {
                Event::Received(_) => (partner.ack(), reports += 1).0,
                Event::Acked(id) if id + 1 == numbers.end => return Ok(reports),
                Event::Acked(_) => {}
                other => panic!("{other:?}"),
            }
        }
    };
    let early_reports = flood(0..10)?;
    let series_before = series(&rig.gateway)?;
    let reports = early_reports + flood(10..FLOOD)?;

    rig.gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], FLOOD)?;
    assert!((1..allowance(began)).contains(&reports), "{reports} reports");
    assert!(rig.gateway.process.log()?.lines().count() < allowance(began));
    assert!(series(&rig.gateway)? <= series_before + 2);
    Ok(())
}

#[test]
fn a_flood_of_bad_connections_does_not_flood_the_log() -> Result<()> {
    let (began, rig) = (Instant::now(), Setup::new(FORWARD_ALL).start()?);
    for _ in 0..1000 {
        TcpStream::connect(rig.address())?.write_all(b"not TCPCL")?;
    }
    rig.gateway.wait_for_metric("bpgate_handshake_failures_total", &[], 1000)?;
    assert!(rig.gateway.process.log()?.lines().count() < allowance(began));
    serves(&mut rig.connect()?)
}

#[test]
fn text_from_the_wire_stays_text() -> Result<()> {
    let rig = Setup::new("default: reject").config("decision_log: log.jsonl").start()?;
    let (mut partner, _mission) = rig.connect_as(&Hello::v4("dtn://marker/\nFORGED \x1b[2J<script>"))?;
    let source = Eid::Dtn("//marker/\nFORGED \x1b[2J<script>".into());
    partner.send_and_await_ack(&addressed(source, Eid::ipn(10, 1), 1).build())?;
    json_lines(&rig.gateway.folder, "log.jsonl", 1)?;
    rig.gateway.process.wait_for_log(&["marker"])?;
    for text in [rig.gateway.process.log()?, rig.gateway.folder.read("log.jsonl")?] {
        assert!(!text.contains("\nFORGED") && !text.contains('\x1b'), "{text}");
    }
    let (mut verbose, _mission) = rig.connect_as(&Hello::v4(&"\x01".repeat(4000)))?;
    verbose.send_and_await_ack(&plain(2))?;
    assert_eq!(json_lines(&rig.gateway.folder, "log.jsonl", 2)?[1]["peer"], "\x01".repeat(64));
    assert!(!rig.gateway.metrics()?.0.contains("marker"));
    assert!(!rig.gateway.get("/")?.1.contains("[2J<script>"));
    Ok(())
}
