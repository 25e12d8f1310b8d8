//! A wrong rule or key destroys no data.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use bpgate_bundle::Eid;
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::{Rig, Setup};
use serde_json::Value;

use crate::support::*;

const STORED: &str = "bpgate_quarantine_total";

fn rules_trusting(key: &str) -> String {
    format!(
        "
        default: reject
        rules:
          - name: open
            require:
              - {{bcb: payload, role: acceptor, key: partner-aes}}
              - {{bib: [primary, payload], role: acceptor, key: {key}}}"
    )
}

fn start(settings: &str) -> Result<Rig> {
    Setup::new(&rules_trusting("mission-hmac"))
        .config(&format!("quarantine: {{dir: rejected, {settings}}}"))
        .start()
}

fn stored(rig: &Rig, extension: &str) -> Result<Vec<PathBuf>> {
    let files = rig.gateway.folder.list("rejected")?.into_iter();
    Ok(files.filter(|file| file.extension().is_some_and(|found| found == extension)).collect())
}

#[test]
fn a_rejected_bundle_is_kept_as_it_arrived_and_can_be_sent_again() -> Result<()> {
    let mut rig = start("max_size: 1MiB")?;
    let (mut partner, _mission) = rig.connect()?;
    // It is decrypted before its signature is found to be under another key.
    let bundle = addressed(Eid::Dtn("//../../escape".into()), Eid::ipn(10, 1), 1).build();
    let bundle = encrypt(&sign(&bundle, "partner-hmac")?, "partner-aes")?;
    partner.send_and_await_ack(&bundle)?;
    rig.gateway.process.kill()?;

    let ([file], [record]) = (&stored(&rig, "bundle")?[..], &stored(&rig, "json")?[..]) else {
        panic!("not one of each")
    };
    assert_eq!(fs::read(file)?, bundle);
    assert!(!file.to_string_lossy().contains("escape"));
    assert_eq!(serde_json::from_slice::<Value>(&fs::read(record)?)?["reason"], 15);

    let eval = || "eval --config gateway.yaml --from partner --to mission".split(' ').chain(file.to_str());
    rig.gateway.folder.bpgate(eval())?.expect_exit(1)?;
    rig.write_rules(&rules_trusting("partner-hmac"))?;
    rig.gateway.folder.bpgate(eval())?.expect_exit(0)?;

    rig.gateway.restart()?;
    let mut send = rig.gateway.folder.bpgate(send_to(rig.address(), "--node-id ipn:20.0 rejected"))?;
    let mut mission = rig.mission.accept()?;
    assert_eq!(parse(&mission.take()?)?.payload(), b"bundle 1");
    mission.expect_end()?;
    send.expect_exit(0).map(drop)
}

#[test]
fn every_acknowledged_rejection_survives_a_kill_and_a_restart_overwrites_none() -> Result<()> {
    let mut rig = start("max_size: 1GiB")?;
    let mut acknowledged = Vec::new();
    for round in 0..3 {
        let (mut partner, _mission) = rig.connect()?;
        let bundles = Vec::from_iter((0..40).map(|number| plain(100 * round + number)));
        bundles.iter().for_each(|bundle| _ = partner.send(bundle));
        (0..10).try_for_each(|id| partner.expect_ack(id))?;
        rig.gateway.restart()?;
        acknowledged.extend(bundles.into_iter().take(10));
    }
    let kept = stored(&rig, "bundle")?.iter().map(fs::read).collect::<Result<Vec<_>, _>>()?;
    assert!(acknowledged.iter().all(|bundle| kept.contains(bundle)));
    Ok(())
}

#[test]
fn when_it_is_full_a_bundle_can_be_dropped_and_counted() -> Result<()> {
    let mut rig = start("max_size: 250KB, when_full: drop")?;
    for stored_now in [2, 0] {
        let (mut partner, _mission) = rig.connect()?;
        (0..4).try_for_each(|number| partner.send_and_await_ack(&sized(number, 100_000)))?;
        assert_eq!(stored(&rig, "bundle")?.len(), 2);
        rig.gateway.wait_for_metric(STORED, &[("result", "stored")], stored_now)?;
        rig.gateway.wait_for_metric(STORED, &[("result", "dropped")], 4 - stored_now)?;
        rig.gateway.restart()?;
    }
    Ok(())
}

#[test]
fn when_it_is_full_a_bundle_can_be_left_with_its_sender_until_there_is_room() -> Result<()> {
    let rig = start("max_size: 150KB, when_full: hold")?;
    let (mut partner, _mission) = rig.connect()?;
    partner.send_and_await_ack(&sized(1, 100_000))?;
    partner.send(&sized(2, 100_000));
    partner.expect_end()?;

    rig.gateway.folder.list("rejected")?.iter().try_for_each(fs::remove_file)?;
    bpgate_integration_tests::wait_until("the room to be noticed", || {
        let (mut partner, _mission) = rig.connect()?;
        Ok(partner.send_and_await_ack(&sized(2, 100_000)).is_ok())
    })?;
    assert_eq!(stored(&rig, "bundle")?.len(), 1);
    Ok(())
}

#[test]
fn a_failing_disk_is_treated_like_a_full_folder() -> Result<()> {
    for (setting, is_acknowledged) in [("when_full: drop", true), ("when_full: hold", false)] {
        let rig = start(setting)?;
        fs::remove_dir_all(rig.gateway.folder.path("rejected"))?;
        rig.gateway.folder.write("rejected", "a file in the folder's place")?;
        let (mut partner, _mission) = rig.connect()?;
        let id = partner.send(&plain(1));
        if is_acknowledged {
            partner.expect_ack(id)?
        } else {
            _ = partner.expect_end()?
        }
        rig.gateway.process.wait_for_log(&["quarantine", "Not a directory"])?;
    }
    Ok(())
}
