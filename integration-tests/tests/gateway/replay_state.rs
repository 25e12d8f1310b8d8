//! The replay memory on disk: `state`.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result};
use bpgate_integration_tests::peer::{Event, refusal};
use bpgate_integration_tests::{Process, Rig, Signal, binary};
use rustix::process::{Pid, Resource, getrlimit, prlimit};

use crate::replay_support::*;
use crate::support::*;

const STATE: &str = "state: state";

/// Starts the gateway again with SIGXFSZ ignored, so that a limit on the size of its files acts as a full disk.
fn restart_for_a_full_disk(rig: &mut Rig) -> Result<()> {
    rig.gateway.process.kill()?;
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"trap "" XFSZ; exec "$0" run --config gateway.yaml"#]).arg(binary()?);
    let mut process = Process::spawn(shell.current_dir(rig.gateway.folder.path("")))?;
    process.wait_until_ready(|| rig.gateway.get("/readyz").is_ok_and(|(status, _)| status == 200))?;
    rig.gateway.process = process;
    Ok(())
}

fn set_disk_full(rig: &Rig, is_full: bool) -> Result<()> {
    let mut limit = getrlimit(Resource::Fsize);
    limit.current = if is_full { Some(4096) } else { limit.current };
    let pid = Pid::from_raw(rig.gateway.process.pid().try_into()?).context("no process")?;
    Ok(prlimit(Some(pid), Resource::Fsize, limit).map(drop)?)
}

#[test]
fn a_copy_is_rejected_after_a_kill_and_after_a_clean_stop() -> Result<()> {
    let (mut rig, bundles) = (uplink(STATE).start()?, [command(1)?, clockless(2)?, command(3)?]);
    rig.gateway.process.wait_for_log(&["made the folder"])?;
    all_cross(&rig, &bundles[..2])?;
    rig.gateway.restart()?;
    none_crosses(&rig, &bundles[..2])?;
    all_cross(&rig, &bundles[2..])?;
    rig.gateway.process.signal(Signal::TERM)?;
    rig.gateway.process.expect_exit(0)?;
    rig.gateway.restart()?;
    none_crosses(&rig, &bundles)?;
    rig.gateway.wait_for_metric(REMEMBERED, &[], 3)
}

#[test]
fn without_a_store_check_warns_and_a_restart_forgets() -> Result<()> {
    for (store, warns) in [("", true), (STATE, false)] {
        let (mut rig, bundles) = (uplink(store).start()?, commands(1)?);
        let mut check = rig.gateway.folder.bpgate(["check", "--config", "gateway.yaml"])?;
        let said = check.expect_exit(0)? + &check.log()?;
        assert_eq!(said.contains("lost at each restart"), warns, "{said}");
        all_cross(&rig, &bundles)?;
        rig.gateway.restart()?;
        if warns { all_cross(&rig, &bundles) } else { none_crosses(&rig, &bundles) }?;
    }
    Ok(())
}

#[test]
fn the_retry_of_what_was_not_delivered_passes_after_a_kill() -> Result<()> {
    let (mut rig, bundles) = (uplink(STATE).start()?, commands(2)?);
    let (mut partner, mut mission) = rig.connect()?;
    let id = partner.send(&bundles[0]);
    mission.receive()?;
    mission.refuse(refusal::NO_RESOURCES);
    partner.expect(Event::Refused { id, reason: refusal::NO_RESOURCES })?;
    partner.send(&bundles[1]);
    mission.receive()?;
    rig.gateway.restart()?;
    all_cross(&rig, &bundles)
}

#[test]
fn a_second_process_cannot_use_the_folder() -> Result<()> {
    let (rig, bundles) = (uplink(STATE).start()?, commands(2)?);
    all_cross(&rig, &bundles[..1])?;
    let second = uplink(&format!("state: {}", rig.gateway.folder.path("state").display())).start();
    assert_mentions(&format!("{:#}", second.unwrap_err()), &["another gateway is using this folder"]);
    none_crosses(&rig, &bundles[..1])?;
    all_cross(&rig, &bundles[1..])
}

#[test]
fn a_damaged_store_stops_the_start_and_is_left_to_be_restored() -> Result<()> {
    let (mut rig, bundles) = (uplink(STATE).start()?, commands(3)?);
    all_cross(&rig, &bundles)?;
    rig.gateway.process.kill()?;
    let path = rig.gateway.folder.path("state/replay.redb");
    let whole = fs::read(&path)?;
    let wiped = [&whole[..4096], &vec![0; whole.len() - 4096]].concat();
    for damaged in [Vec::new(), whole[..5000].to_vec(), vec![0x5a; whole.len()], wiped] {
        fs::write(&path, &damaged)?;
        // A first attempt must not have replaced it with an empty store.
        for _ in 0..2 {
            let mut gateway = rig.gateway.folder.bpgate(["run", "--config", "gateway.yaml"])?;
            gateway.expect_exit(2)?;
            assert_mentions(&gateway.log()?, &["replay.redb is damaged", "move it away"]);
        }
    }
    fs::write(&path, whole)?;
    rig.gateway.restart()?;
    none_crosses(&rig, &bundles)
}

#[test]
fn no_copy_passes_when_the_limit_is_lowered_and_raised_again() -> Result<()> {
    let (mut rig, bundles) = (uplink(STATE).start()?, [commands(6)?, vec![clockless(7)?]].concat());
    all_cross(&rig, &bundles)?;
    let config = rig.gateway.folder.read("gateway.yaml")?;
    for limit in [3, 100] {
        rig.gateway.folder.write("gateway.yaml", format!("{config}limits: {{replay: {limit}}}\n"))?;
        rig.gateway.restart()?;
        rig.gateway.wait_for_metric(REMEMBERED, &[], 3)?;
        none_crosses(&rig, &bundles)?;
    }
    all_cross(&rig, &[command(8)?])
}

#[test]
fn what_a_full_memory_let_go_is_still_rejected_after_a_kill() -> Result<()> {
    let mut rig = uplink(STATE).config("limits: {replay: 4}").start()?;
    let bundles = (10..20).map(clockless).collect::<Result<Vec<_>>>()?;
    all_cross(&rig, &bundles)?;
    rig.gateway.restart()?;
    rig.gateway.wait_for_metric(REMEMBERED, &[], 4)?;
    none_crosses(&rig, &bundles)?;
    all_cross(&rig, &[clockless(20)?])
}

#[test]
fn a_full_disk_holds_back_acks_and_commands_until_there_is_room() -> Result<()> {
    let mut rig = uplink(STATE).start()?;
    restart_for_a_full_disk(&mut rig)?;
    survives_an_outage(&rig, |is_full| set_disk_full(&rig, is_full))?;
    // What waited for room is on the disk now.
    let remembered = rig.gateway.count(REMEMBERED, &[])?;
    rig.gateway.restart()?;
    assert!(remembered >= 3);
    rig.gateway.wait_for_metric(REMEMBERED, &[], remembered)
}

#[test]
fn a_gateway_that_is_stopped_on_a_full_disk_acknowledges_nothing_and_keeps_its_store() -> Result<()> {
    let (mut rig, bundles) = (uplink(STATE).config("limits: {drain: 1s}").start()?, commands(2)?);
    restart_for_a_full_disk(&mut rig)?;
    all_cross(&rig, &bundles[..1])?;
    set_disk_full(&rig, true)?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.send(&bundles[1]);
    mission.take()?;
    wait_until_down(&rig)?;
    rig.gateway.process.signal(Signal::TERM)?;
    partner.expect_end()?;
    rig.gateway.process.wait()?;
    rig.gateway.restart()?;
    none_crosses(&rig, &bundles[..1])?;
    all_cross(&rig, &bundles[1..])
}
