//! The Debian package, made from the binary under test.

use std::process::Command;

use anyhow::Result;
use bpgate_integration_tests::{Folder, Setup, binary, bundles, has_program, wait_until};

use crate::support::{in_repository, run, shipped};

#[test]
fn the_package_unpacks_and_runs_the_demo() -> Result<()> {
    if !has_program("dpkg-shlibdeps") {
        return Ok(());
    }
    let folder = Folder::new()?;
    let mut build = Command::new(in_repository("deploy/build-deb"));
    let package = run(build.arg(binary()?).arg(folder.path("out")).env("DPKG_DEB_COMPRESSOR_TYPE", "none"))?;
    let package = package.trim();
    run(Command::new("dpkg-deb").args(["--extract", package]).arg(folder.path("root")))?;
    assert!(run(Command::new("dpkg-deb").args(["--field", package, "Depends"]))?.contains("libc6"));
    for name in [
        "etc/logrotate.d/bpgate",
        "lib/systemd/system/bpgate.service",
        "usr/share/man/man1/bpgate.1.gz",
        "usr/share/man/man1/bpgate-run.1.gz",
        "usr/share/bash-completion/completions/bpgate",
        "usr/share/zsh/vendor-completions/_bpgate",
        "usr/share/fish/vendor_completions.d/bpgate.fish",
        "usr/share/doc/bpgate/copyright",
    ] {
        assert!(folder.path("root").join(name).metadata().is_ok_and(|file| file.len() > 0), "{name}");
    }

    let installed = |arguments: &[&str]| {
        run(Command::new(folder.path("root/usr/bin/bpgate")).args(arguments).current_dir(folder.path("root")))
    };
    assert!(installed(&["demo"])?.contains("went as they should"));
    installed(&["test", "usr/share/doc/bpgate/examples/rules"]).map(drop)
}

#[test]
fn logrotate_rotates_the_decision_log_and_puts_no_edit_in_force() -> Result<()> {
    if !has_program("logrotate") {
        return Ok(());
    }
    let rig = Setup::new("default: reject").config("decision_log: decisions.jsonl\nwatch: off").start()?;
    let (folder, (mut partner, _mission)) = (&rig.gateway.folder, rig.connect()?);
    let mut log_one = |number| {
        partner.send_and_await_ack(&bundles::numbered(number).build())?;
        wait_until("one line", || Ok(folder.read("decisions.jsonl")?.matches('\n').count() == 1))
    };
    log_one(1)?;
    rig.write_rules("default: forward")?;
    let changes = [
        ("/var/log/bpgate/", &*folder.path("").display().to_string()),
        ("su bpgate bpgate", ""),
        ("systemctl kill --kill-who=main --signal=", "kill -s "),
        ("bpgate.service", &rig.gateway.process.pid().to_string()),
    ];
    let config = folder.write("logrotate.conf", shipped("deploy/bpgate.logrotate", &changes)?)?;
    run(Command::new("logrotate").args(["--force", "--state"]).arg(folder.path("state")).arg(config))?;
    wait_until("a new file", || Ok(folder.path("decisions.jsonl").exists()))?;
    log_one(2)?;
    assert_eq!(folder.read("decisions.jsonl.1")?.lines().count(), 1);
    rig.gateway.wait_for_metric("bpgate_reloads_total", &[], 0)
}
