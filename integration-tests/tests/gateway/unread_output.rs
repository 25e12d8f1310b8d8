//! A standard error and a standard output that nobody reads.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Command;

use anyhow::Result;
use bpgate_integration_tests::{Process, Rig, Setup, Signal, binary, wait_until};

use crate::support::*;

const DROPPED: &str = "bpgate_log_dropped_total";

/// A gateway whose two outputs are one pipe, which is filled until the log drops lines. Gives the pipe's other end.
fn start_and_fill() -> Result<(Rig, File)> {
    // Each reload logs one warning for each of these keys.
    let short = (0..200).map(|number| {
        let mut key = bpgate_integration_tests::keys::jwk(&format!("{}-{number}-hmac", "long".repeat(25)));
        key["k"] = "MDEyMzQ1Njc4OWFiY2RlZg".into();
        key
    });
    let setup =
        Setup::new(ONE_CLOSED_SERVICE).key_file("short.json", bpgate_integration_tests::keys::set_of(short));
    let mut rig = setup.config("decision_log: '-'").start()?;
    rig.gateway.process.kill()?;
    rig.gateway.process.silence();
    let pipe = rig.gateway.folder.path("pipe");
    Process::spawn(Command::new("mkfifo").arg(&pipe))?.expect_exit(0)?;
    let mut command = Command::new("sh");
    command.args(["-c", r#"exec "$0" run --config gateway.yaml >pipe 2>&1"#]).arg(binary()?);
    rig.gateway.process = Process::spawn(command.current_dir(rig.gateway.folder.path("")))?;
    let reader = File::open(pipe)?;
    wait_until("the gateway", || Ok(rig.gateway.get("/readyz").is_ok()))?;
    wait_until("the log to drop lines", || {
        rig.gateway.reload("ok")?;
        Ok(rig.gateway.count(DROPPED, &[])? > 0)
    })?;
    Ok((rig, reader))
}

#[test]
fn traffic_health_reloads_and_sigterm_go_on() -> Result<()> {
    let (mut rig, _unread) = start_and_fill()?;
    for number in 0..10 {
        let (mut partner, mut mission) = rig.connect()?;
        partner.send_and_await_ack(&forbidden(number))?;
        crosses(&plain(number), &mut partner, &mut mission)?;
    }
    assert_eq!(rig.gateway.get("/healthz")?.0, 200);
    rig.write_rules("default: reject")?;
    rig.gateway.reload("ok")?;
    rig.connect()?.0.send_and_await_ack(&plain(10))?;
    rig.gateway.process.signal(Signal::TERM)?;
    rig.gateway.process.expect_exit(0).map(drop)
}

#[test]
fn a_reader_that_comes_back_is_told_how_much_it_missed() -> Result<()> {
    let (rig, pipe) = start_and_fill()?;
    let told = format!("the log dropped {} lines", rig.gateway.count(DROPPED, &[])?);
    let reading =
        std::thread::spawn(move || BufReader::new(pipe).lines().any(|line| line.unwrap().contains(&told)));
    wait_until("the line", || Ok(reading.is_finished()))?;
    assert!(reading.join().unwrap());
    Ok(())
}
