//! What the gateway keeps of a rejected bundle: `NAME.bundle` as it arrived, beside its record, `NAME.json`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use bpgate_config::{load, parse_time};
use bpgate_policy::document::decode;
use serde::Deserialize;

use super::{InputBundle, Notices, has_extension, name_of};
use crate::output::printable;

/// Where the gateway met a bundle, and what it decided then.
#[derive(Debug, Deserialize)]
pub struct Quarantined {
    pub link: Option<String>,
    pub from: String,
    pub to: String,
    peer: Option<String>,
    time: Option<String>,
    pub rule: Option<String>,
    pub reason: Option<u64>,
    pub detail: Option<String>,
}

/// The bundle that a file is the record of, if it is one.
pub fn bundle_of(record: &Path) -> Option<PathBuf> {
    Some(record.with_extension("bundle"))
        .filter(|bundle| has_extension(record, &["json"]) && bundle.is_file())
}

/// What the record beside a bundle says, if it is there.
pub fn record_beside(bundle: &Path, notices: &mut Notices) -> InputBundle {
    let path = bundle.with_extension("json");
    if !path.exists() {
        return InputBundle::default();
    }
    read(&path).unwrap_or_else(|cause| {
        notices.push(format!(
            "{} is not a decision record: {}",
            name_of(&path),
            printable(format!("{cause:#}"))
        ));
        InputBundle::default()
    })
}

fn read(path: &Path) -> Result<InputBundle> {
    let record: Quarantined = serde_json::from_str(&decode(&load::read(path)?)?)?;
    let time = record.time.as_deref().map(parse_time).transpose().map_err(|cause| anyhow!(cause));
    // The gateway too takes a peer whose node ID is no EID for one that gave none.
    let peer = record.peer.as_ref().and_then(|peer| peer.parse().ok());
    Ok(InputBundle {
        peer,
        time: time.context("`time`")?,
        quarantined: Some(record),
        ..InputBundle::default()
    })
}
