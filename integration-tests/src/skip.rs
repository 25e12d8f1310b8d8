//! Tests that need something from outside the repository.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

/// Says that the calling test is skipped for want of `missing`. Where `CI` is set, that is an error.
pub fn skip(missing: &str) -> Result<()> {
    ensure!(std::env::var_os("CI").is_none(), "CI is set, and {missing} is missing");
    let thread = std::thread::current();
    // Unlike `eprintln`, this is shown for a test that passes.
    Ok(writeln!(std::io::stderr(), "skipped {}: {missing} is missing", thread.name().unwrap_or("a test"))?)
}

/// Whether a program is on the `PATH`. If not, see [`skip`].
pub fn has_program(name: &str) -> Result<bool> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).any(|folder| folder.join(name).is_file());
    if found { Ok(true) } else { skip(name).map(|()| false) }
}

/// A path under `../shared`, if it exists. If not, see [`skip`].
pub fn shared_file(name: &str) -> Result<Option<PathBuf>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(name);
    if path.exists() { Ok(Some(path)) } else { skip(&format!("../shared/{name}")).map(|()| None) }
}
