//! The unit, and what the gateway tells a service manager.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use anyhow::Result;
use bpgate_integration_tests::peer::{Hello, Listener, Peer};
use bpgate_integration_tests::{Folder, PATIENCE, Port, Process, Signal, binary, bundles, has_program};

use crate::support::{get, run, shipped};

#[test]
fn the_unit_is_valid_and_hardened() -> Result<()> {
    if !has_program("systemd-analyze") {
        return Ok(());
    }
    let folder = Folder::new()?;
    let unit = shipped("deploy/bpgate.service", &[("/usr/bin/bpgate", &binary()?.to_string_lossy())])?;
    let unit = folder.write("bpgate.service", unit)?;
    run(Command::new("chmod").arg("644").arg(&unit))?;
    // An unknown setting is only a warning.
    let verified = Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(&unit).output()?;
    let warnings = String::from_utf8_lossy(&verified.stderr);
    assert!(verified.status.success() && !warnings.contains("bpgate"), "{warnings}");
    // An exposure of at most 2.0 out of 10.
    run(Command::new("systemd-analyze").args(["security", "--offline=true", "--threshold=20"]).arg(&unit))?;
    Ok(())
}

#[test]
fn readiness_reloads_and_stopping_are_notified() -> Result<()> {
    let (folder, port, next_hop) = (Folder::new()?, Port::reserve()?, Listener::new(Hello::v4("ipn:10.0"))?);
    let sides = format!("[{{zone: a, listen: {port}}}, {{zone: b, connect: {}}}]", next_hop.address());
    let config = "node_id: ipn:2.0\nrules: rules.yaml\nadmin: off\nwatch: off";
    let config = folder.write("gateway.yaml", format!("{config}\nlinks: [{{name: l, between: {sides}}}]"))?;
    folder.write("rules.yaml", "default: reject")?;

    let manager = UnixDatagram::bind(folder.path("notify"))?;
    manager.set_read_timeout(Some(PATIENCE))?;
    let told = || {
        let mut message = vec![0; 256];
        let length = manager.recv(&mut message)?;
        anyhow::Ok(String::from_utf8_lossy(&message[..length]).trim().to_owned())
    };
    let mut command = Command::new(binary()?);
    command.args(["run", "--config"]).arg(config).env("NOTIFY_SOCKET", folder.path("notify"));
    let mut gateway = Process::spawn(&mut command)?;

    assert_eq!(told()?, "READY=1");
    let (mut partner, mut mission) =
        (Peer::connect(port.address(), &Hello::v4("ipn:20.0"))?, next_hop.accept()?);
    partner.send_and_await_ack(&bundles::numbered(0).build())?;

    // After a bad file too it must be ready again, or the unit would stay in its reload.
    for (number, rules) in [(1, "default: forward"), (2, "default: maybe")] {
        folder.write("rules.yaml", rules)?;
        gateway.signal(Signal::HUP)?;
        assert!(told()?.starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert_eq!(told()?, "READY=1");
        partner.deliver(&bundles::numbered(number).build(), &mut mission)?;
    }
    drop((partner, mission));
    gateway.signal(Signal::TERM)?;
    assert_eq!(told()?, "STOPPING=1");
    gateway.expect_exit(0).map(drop)
}

#[test]
fn a_manager_that_stops_reading_holds_up_neither_reloads_nor_sigterm() -> Result<()> {
    let (folder, admin) = (Folder::new()?, Port::reserve()?);
    let sides = "[{zone: a, listen: 127.0.0.1:0}, {zone: b, connect: 127.0.0.1:9}]";
    let config = format!(
        "node_id: ipn:2.0\nrules: rules.yaml\nadmin: {admin}\nlinks: [{{name: l, between: {sides}}}]"
    );
    let config = folder.write("gateway.yaml", config)?;
    folder.write("rules.yaml", "default: reject")?;
    let _manager = UnixDatagram::bind(folder.path("notify"))?;
    let fill = || {
        let filler = UnixDatagram::unbound()?;
        filler.set_nonblocking(true)?;
        anyhow::Ok((0..10_000).take_while(|_| filler.send_to(b"x", folder.path("notify")).is_ok()).count())
    };
    while fill()? > 0 {}

    let mut command = Command::new(binary()?);
    command.args(["run", "--config"]).arg(config).env("NOTIFY_SOCKET", folder.path("notify"));
    let mut gateway = Process::spawn(&mut command)?;
    gateway.wait_until_ready(|| get(admin.address(), "/readyz").is_ok())?;
    gateway.signal(Signal::HUP)?;
    gateway.wait_for_log(&["reloaded"])?;
    gateway.signal(Signal::TERM)?;
    gateway.expect_exit(0).map(drop)
}
