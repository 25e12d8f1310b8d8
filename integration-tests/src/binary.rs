//! Finds the binary under test. Cargo cannot make one package's tests depend on another's binary.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};

/// `$BPGATE_BIN`, or else the `bpgate` that was built with the running executable.
pub fn binary() -> Result<PathBuf> {
    static FOUND: OnceLock<Result<PathBuf, String>> = OnceLock::new();
    FOUND.get_or_init(|| find().map_err(|error| format!("{error:#}"))).clone().map_err(|error| anyhow!(error))
}

fn find() -> Result<PathBuf> {
    if let Some(path) = env::var_os("BPGATE_BIN") {
        return fs::canonicalize(&path).with_context(|| format!("BPGATE_BIN names {}", path.display()));
    }
    let executable = env::current_exe()?;
    let folder = executable.ancestors().skip(1).find(|folder| !folder.ends_with("deps"));
    let binary = folder.context("the running executable is in no folder")?.join("bpgate");
    let release = if cfg!(debug_assertions) { "" } else { " --release" };
    let advice = format!("run `cargo build{release} -p bpgate`, or set BPGATE_BIN");
    ensure!(binary.is_file(), "{} is missing: {advice}", binary.display());
    match newer_source(&binary)? {
        Some(source) => Err(anyhow!("{} is older than {source}: {advice}", binary.display())),
        None => Ok(binary),
    }
}

/// Reads the Makefile rule that Cargo leaves beside a binary.
fn newer_source(binary: &Path) -> Result<Option<String>> {
    let built = fs::metadata(binary)?.modified()?;
    let rule = fs::read_to_string(binary.with_extension("d")).unwrap_or_default().replace("\\ ", "\0");
    let mut sources = rule.split_whitespace().skip(1).map(|source| source.replace('\0', " "));
    Ok(sources
        .find(|source| fs::metadata(source).and_then(|file| file.modified()).is_ok_and(|at| at > built)))
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::Folder;

    #[test]
    fn a_binary_is_stale_once_a_source_is_newer() -> Result<()> {
        let folder = Folder::new()?;
        let source = folder.write("two words.rs", "")?;
        let binary = folder.write("bpgate", "")?;
        let name = source.display().to_string();
        folder.write("bpgate.d", format!("{}: {}\n", binary.display(), name.replace(' ', "\\ ")))?;
        assert_eq!(newer_source(&binary)?, None);
        fs::File::open(&source)?.set_modified(SystemTime::now() + Duration::from_secs(5))?;
        assert_eq!(newer_source(&binary)?, Some(name));
        Ok(())
    }
}
