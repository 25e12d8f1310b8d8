//! Reads users' files from disk, for every command.

mod keys;
mod rules;

use std::fs::{DirEntry, File};
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bpgate_policy::document::MAX_FILE_SIZE;
use zeroize::Zeroizing;

pub(crate) use self::keys::loose_permissions;
pub use self::keys::{key_warnings, keys};
pub use self::rules::{RulePaths, rules, rules_noting};
use crate::settings::Config;

/// A file's bytes, up to [`MAX_FILE_SIZE`]. They are wiped after use, since any file may turn out to hold keys.
/// Fails if the file is unreadable or larger.
pub fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    let read = || -> Result<_> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        // Growing the buffer would leave unwiped copies behind. A pipe does not tell its length.
        let expected = if metadata.is_file() { metadata.len().min(MAX_FILE_SIZE as u64) } else { 64 << 10 };
        let mut bytes = Zeroizing::new(Vec::with_capacity(expected as usize + 1));
        file.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() <= MAX_FILE_SIZE, "the file is larger than {} MiB", MAX_FILE_SIZE >> 20);
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// A folder's entries, in the order of their names. Fails if the folder or one of its entries cannot be read.
pub fn folder(path: &Path) -> io::Result<Vec<DirEntry>> {
    let mut entries = path.read_dir()?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_cached_key(DirEntry::file_name);
    Ok(entries)
}

/// Reads `gateway.yaml`, and none of the files that it names. Fails if it is unreadable or invalid.
pub fn config(path: &Path) -> Result<Config> {
    Ok(Config::parse(path, &read(path)?)?)
}
