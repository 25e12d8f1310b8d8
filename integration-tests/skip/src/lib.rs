//! The one way for a test of any crate to be skipped when it needs something from outside the repository. Internal.
//!
//! A skipped test says so and passes. Where `CI` is set it fails instead, so that no check is lost unnoticed. A
//! machine that cannot have `../shared`, such as a hosted runner, says so by setting `BPGATE_WITHOUT_SHARED`.

use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Says that the calling test is skipped for want of `missing`. The test then returns.
///
/// # Panics
///
/// Where `CI` is set.
#[track_caller]
pub fn skip(missing: &str) {
    assert!(env::var_os("CI").is_none(), "CI is set, and {missing} is missing");
    report(missing);
}

/// Whether a program is on the `PATH`. If not, the test is [skipped](skip).
#[track_caller]
pub fn has_program(name: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&path).any(|folder| folder.join(name).is_file());
    if !found {
        skip(name);
    }
    found
}

/// A file or folder under `../shared`, beside the repository. If it is missing, the test is [skipped](skip).
#[track_caller]
pub fn shared(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(name);
    if path.exists() {
        return Some(path);
    }
    let missing = format!("../shared/{name}");
    match env::var_os("BPGATE_WITHOUT_SHARED") {
        Some(_) => report(&missing),
        None => skip(&missing),
    }
    None
}

/// As [`shared`], under `../shared/vectors`.
#[track_caller]
pub fn vectors(name: &str) -> Option<PathBuf> {
    shared(&format!("vectors/{name}"))
}

fn report(missing: &str) {
    let thread = std::thread::current();
    // The test runner would hide `eprintln!` for a test that passes.
    let _ =
        writeln!(std::io::stderr(), "skipped {}: {missing} is missing", thread.name().unwrap_or("a test"));
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    #[ignore = "run by the test below, with the variables that it sets"]
    fn needs_a_file() {
        assert_eq!(vectors("no-such-file"), None);
    }

    #[test]
    #[ignore = "run by the test below, with the variables that it sets"]
    fn needs_a_program() {
        assert!(!has_program("no-such-program"));
    }

    #[test]
    fn a_skip_is_reported_and_fails_under_ci_unless_it_is_waived() {
        let waived = ["CI", "BPGATE_WITHOUT_SHARED"];
        for (test, variables, passes) in [
            ("needs_a_file", &[][..], true),
            ("needs_a_file", &["CI"], false),
            ("needs_a_file", &waived, true),
            ("needs_a_program", &[], true),
            ("needs_a_program", &waived, false),
        ] {
            let mut command = Command::new(env::current_exe().unwrap());
            command.args(["--ignored", test]).env_remove(waived[0]).env_remove(waived[1]);
            let output = command.envs(variables.iter().map(|name| (name, "1"))).output().unwrap();
            let reported =
                String::from_utf8_lossy(&output.stderr).contains(&format!("skipped tests::{test}"));
            assert_eq!((output.status.success(), reported), (passes, passes), "{test} with {variables:?}");
        }
    }
}
