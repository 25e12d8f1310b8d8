//! Key files.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use bpgate_policy::document::{Diagnostic, decode};
use zeroize::Zeroizing;

/// The keys of all these files, as one set. Fails if a file is unreadable or invalid, or two keys share an id.
pub fn keys(paths: &[PathBuf]) -> Result<KeySet> {
    let mut set = KeySet::default();
    for path in paths {
        let (name, bytes) = (path.display().to_string(), super::read(path)?);
        let added = if is_cose(path) {
            set.add_file(&name, &bytes)
        } else {
            let text = decode(&bytes)
                .map_err(|cause| anyhow!("{name}: {cause} (a COSE key set's name ends in .cose)"))?;
            set.add_file(&name, Zeroizing::new(text).as_bytes())
        };
        added.map_err(|cause| anyhow!("{name}:{cause}"))?;
    }
    Ok(set)
}

/// Warnings about the `keys` that were read from `paths`.
pub fn key_warnings(paths: &[PathBuf], keys: &KeySet) -> Vec<Diagnostic> {
    let now = DtnTime::now();
    let expired = keys.iter().filter_map(|key| {
        let end = key.not_after().filter(|&end| end < now)?;
        Some(Diagnostic::warning(format!("key {:?} expired at {end}", key.id())))
    });
    let loose = paths.iter().filter_map(|path| loose_permissions(path).filter(|_| holds_secrets(path)));
    loose.chain(keys.warnings().iter().map(Diagnostic::warning)).chain(expired).collect()
}

/// Reading by the file's group is not loose: that is how a service is usually given its keys.
pub(crate) fn loose_permissions(path: &Path) -> Option<Diagnostic> {
    let mode = path.metadata().ok().filter(|found| found.is_file())?.permissions().mode() & 0o777;
    (mode & 0o026 != 0).then(|| {
        Diagnostic::warning(format!("its permissions ({mode:03o}) let other users read or change its keys"))
            .in_file(path.display())
            .help(format!("chmod 600 {}", path.display()))
    })
}

/// Certificates and public keys are meant to be read by anyone.
fn holds_secrets(path: &Path) -> bool {
    let text = super::read(path).ok().and_then(|bytes| decode(&bytes).ok()).map(Zeroizing::new);
    let marks = ["PRIVATE KEY", "\"k\"", "\"d\"", "\"priv\""];
    is_cose(path) || text.is_none_or(|text| marks.iter().any(|mark| text.contains(mark)))
}

fn is_cose(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cose"))
}

#[cfg(test)]
mod tests {
    use std::fs::{self, Permissions};

    use super::*;

    const SET: &str =
        r#"{"keys": [{"kty": "oct", "kid": "ours", "alg": "A128GCM", "k": "MDEyMzQ1Njc4OWFiY2RlZg"}]}"#;

    #[test]
    fn a_key_file_loads_however_it_was_saved() {
        let folder = tempfile::tempdir().unwrap();
        let (path, clean) = (folder.path().join("keys.json"), KeySet::from_jwks(SET).unwrap());
        let marked = format!("\u{feff}{SET}\r\n");
        for bytes in [marked.encode_utf16().flat_map(u16::to_le_bytes).collect(), marked.into_bytes()] {
            fs::write(&path, bytes).unwrap();
            let loaded = keys(std::slice::from_ref(&path)).unwrap();
            assert!(loaded.get("ours").unwrap().same_material(clean.get("ours").unwrap()));
        }
    }

    #[test]
    fn only_secrets_that_others_can_reach_draw_a_warning() {
        let folder = tempfile::tempdir().unwrap();
        let paths = [folder.path().join("keys")];
        let public = "-----BEGIN CERTIFICATE-----";
        for (text, mode, warnings) in
            [(SET, 0o600, 0), (SET, 0o640, 0), (SET, 0o644, 1), (SET, 0o660, 1), (public, 0o644, 0)]
        {
            fs::write(&paths[0], text).unwrap();
            fs::set_permissions(&paths[0], Permissions::from_mode(mode)).unwrap();
            assert_eq!(key_warnings(&paths, &KeySet::default()).len(), warnings, "{mode:o}");
        }
    }
}
