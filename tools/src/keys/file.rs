//! Changes a JWK set on disk. The keys that stay keep their text, with any member that we do not know.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use bpgate_bpsec::{Key, KeySet};
use bpgate_config::load;
use bpgate_policy::document::decode;
use serde_json::Value;
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use crate::output;

type Secret = Zeroizing<String>;

pub struct KeyFile {
    path: PathBuf,
    /// The folder, locked so that two commands at once cannot lose each other's key.
    _lock: File,
    /// The set's members besides `keys`, each as `"name": value`.
    members: Vec<Secret>,
    /// Each key's id and JWK.
    keys: Vec<(String, Secret)>,
}

#[derive(serde::Deserialize)]
struct Named {
    kid: String,
}

impl KeyFile {
    /// An absent file is an empty set.
    pub fn open(path: &Path) -> Result<Self> {
        let target = if path.is_symlink() { path.canonicalize() } else { Ok(path.to_owned()) };
        let path = target.with_context(|| format!("cannot follow the link {}", path.display()))?;
        let lock = File::open(folder_of(&path)).and_then(|folder| folder.lock().map(|()| folder));
        let _lock = lock.with_context(|| format!("cannot write {}", path.display()))?;
        let mut file = Self { path, _lock, members: Vec::new(), keys: Vec::new() };
        if !fs::metadata(&file.path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            load::keys(std::slice::from_ref(&file.path))?;
            let bytes = load::read(&file.path)?;
            let text = decode(&bytes).ok().map(Zeroizing::new);
            text.and_then(|text| file.split(&text)).with_context(|| {
                format!("{} is not a JWK set; choose another file with --keys", file.path.display())
            })?;
        }
        Ok(file)
    }

    fn split(&mut self, text: &str) -> Option<()> {
        let mut members: BTreeMap<String, &RawValue> = serde_json::from_str(text).ok()?;
        let keys: Vec<&RawValue> = serde_json::from_str(members.remove("keys")?.get()).ok()?;
        for key in keys {
            let Named { kid } = serde_json::from_str(key.get()).ok()?;
            self.keys.push((kid, key.get().to_owned().into()));
        }
        for (name, value) in members {
            self.members.push([&Value::from(name).to_string(), ": ", value.get()].concat().into());
        }
        Some(())
    }

    /// Adds a key with further `members`, and says whether it took another's place.
    pub fn add(&mut self, key: &Key, members: &[(&str, Value)], replace: bool) -> Result<bool> {
        let jwk = key.to_jwk()?;
        let further: String = members.iter().map(|(name, value)| format!(", \"{name}\": {value}")).collect();
        let open = jwk.trim_end().strip_suffix('}').context("a JWK is a JSON object")?;
        let jwk = Secret::new([open.trim_end(), &further, "}"].concat());
        let alone = KeySet::from_jwks(&jwk).map_err(|error| anyhow!(error.message))?;
        alone.warnings().iter().for_each(output::warn);
        let Some((id, old)) = self.keys.iter_mut().find(|(id, _)| id == key.id()) else {
            self.keys.push((key.id().to_owned(), jwk));
            return Ok(false);
        };
        if !replace {
            bail!(
                "{} has a key `{id}` already; choose another id, or destroy that key with --replace",
                self.path.display()
            );
        }
        *old = jwk;
        Ok(true)
    }

    pub fn save(self) -> Result<()> {
        let text = set_text(&self.members, self.keys.iter().map(|(_, jwk)| jwk.as_str()));
        KeySet::from_jwks(&text)
            .map_err(|error| anyhow!("{} is left as it was: {}", self.path.display(), error.message))?;
        write_private(&self.path, &text, true)
    }
}

/// Joined in one allocation, so that no unwiped copy is left behind.
pub fn set_text<'a>(members: &'a [Secret], keys: impl Iterator<Item = &'a str>) -> Secret {
    let mut parts = vec!["{\n"];
    parts.extend(members.iter().flat_map(|member| ["  ", member, ",\n"]));
    parts.push("  \"keys\": [");
    parts.extend(
        keys.enumerate().flat_map(|(index, jwk)| [if index == 0 { "\n    " } else { ",\n    " }, jwk]),
    );
    parts.push("\n  ]\n}\n");
    parts.concat().into()
}

/// The file appears whole or not at all, and has mode 0600 from its first byte.
pub fn write_private(path: &Path, text: &str, overwrite: bool) -> Result<()> {
    let write = || -> std::io::Result<()> {
        let mut draft = tempfile::NamedTempFile::new_in(folder_of(path))?;
        // Where root changes the gateway's key file, the gateway must still be able to read it.
        if let Ok(old) = fs::metadata(path)
            && old.uid() != draft.as_file().metadata()?.uid()
        {
            fchown(&draft, Some(old.uid()), Some(old.gid()))?;
        }
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        if overwrite { draft.persist(path) } else { draft.persist_noclobber(path) }?;
        File::open(folder_of(path))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
