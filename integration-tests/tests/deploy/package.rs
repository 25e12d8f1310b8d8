//! The Debian package, made from the binary under test.

use std::process::Command;

use anyhow::Result;
use bpgate_integration_tests::{Folder, binary, has_program};

use crate::support::{in_repository, run};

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
