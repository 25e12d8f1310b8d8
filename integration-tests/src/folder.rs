use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::{NamedTempFile, TempDir};

use crate::{Process, binary};

/// A temporary folder for programs to run in.
#[derive(Debug)]
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Result<Self> {
        Ok(Self(TempDir::with_prefix("bpgate-")?))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Replaces the file in one step, so that a reload never sees half of it. Its mode is 0600.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<PathBuf> {
        let path = self.path(name);
        path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = NamedTempFile::new_in(&self.0)?;
        file.write_all(content.as_ref())?;
        file.persist(&path)?;
        Ok(path)
    }

    pub fn read(&self, name: &str) -> Result<String> {
        fs::read_to_string(self.path(name)).with_context(|| format!("reading {name}"))
    }

    /// The files of a folder within this one, sorted by name.
    pub fn list(&self, name: &str) -> Result<Vec<PathBuf>> {
        let entries = fs::read_dir(self.path(name)).with_context(|| format!("listing {name}"))?;
        let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        paths.sort();
        Ok(paths)
    }

    /// Starts `bpgate` in this folder.
    pub fn bpgate(&self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<Process> {
        Process::spawn(Command::new(binary()?).args(arguments).current_dir(&self.0))
    }
}
