//! Folders of bundles.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bpgate_config::load;

use super::capture::Format;
use super::{Notices, has_extension, head_of, hex_text, name_of, quarantine};

/// Files with these endings are taken as bundles whatever they hold.
const BUNDLE_EXTENSIONS: [&str; 5] = ["bundle", "cbor", "bin", "bpv7", "hex"];

/// The files of a folder and its subfolders that hold bundles, by name.
pub fn list(folder: &Path, notices: &mut Notices) -> Result<Vec<PathBuf>> {
    let entries = load::folder(folder).with_context(|| format!("cannot read {}", name_of(folder)))?;
    let mut files = Vec::new();
    for entry in entries {
        let path = entry.path();
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            notices.push(format!("{} is passed over: it is hidden", name_of(&path)));
        } else if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            files.extend(list(&path, notices)?);
        } else if path.is_file() && holds_bundles(&path)? {
            files.push(path);
        } else if quarantine::bundle_of(&path).is_none() {
            notices.push(format!("{} is passed over: it is not a bundle or a capture", name_of(&path)));
        }
    }
    Ok(files)
}

fn holds_bundles(path: &Path) -> Result<bool> {
    if has_extension(path, &BUNDLE_EXTENSIONS) {
        return Ok(true);
    }
    let head =
        File::open(path).and_then(head_of).with_context(|| format!("cannot read {}", name_of(path)))?;
    Ok(head.first() == Some(&0x9f) || Format::of(&head).is_some() || hex_text::starts_like_a_bundle(&head))
}
