//! Finds the published and captured vectors, which live beside the repository. Tests of any crate include this
//! file by its path.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A folder of `../shared/vectors`. Where it is missing the test is skipped, or fails if `CI` is set.
pub fn vectors(folder: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/vectors").join(folder);
    if path.is_dir() {
        return Some(path);
    }
    assert!(std::env::var_os("CI").is_none(), "CI is set, and ../shared/vectors/{folder} is missing");
    // The test runner captures `eprintln!`, which would hide this.
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    let _ = writeln!(std::io::stderr(), "skipped {test}: ../shared/vectors/{folder} is missing");
    None
}
