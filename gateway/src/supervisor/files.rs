//! Reading the gateway's files as they were at one moment, and noticing that they changed.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use bpgate_config::load::{self, RulePaths};
use bpgate_config::{Config, Loaded};

const ATTEMPTS: usize = 10;

/// Its methods look at files, so they block.
pub(super) struct Files {
    last: LastLoad,
    /// The files as they were last read, whether or not they were good.
    read: Stamps,
    /// The files at the last look, if they had changed.
    changed: Option<Stamps>,
}

/// What the loads so far have shown. One that fails keeps what it did not get far enough to replace.
struct LastLoad {
    config_file: PathBuf,
    /// The last that was valid, even if a file that it names was not.
    config: Option<Config>,
    /// What the last load read or tried to read for the rules.
    rule_paths: Vec<PathBuf>,
    /// All that the last load which succeeded has read.
    loaded_paths: Vec<PathBuf>,
}

/// Every file and folder in which a change calls for a reload. This is asked at each look.
fn watched_paths(last: &LastLoad) -> BTreeSet<PathBuf> {
    let named = last.config.iter().flat_map(Config::files);
    [&last.config_file]
        .into_iter()
        .chain(named)
        .chain(&last.rule_paths)
        .chain(&last.loaded_paths)
        .cloned()
        .collect()
}

/// What tells that a file or folder was written or replaced. Links are followed, so a swap of a link's target shows
/// too. A path that is missing has no entry, and nor has a pipe, whose times change with its use.
type Stamps = BTreeMap<PathBuf, [i128; 5]>;

fn stamps(last: &LastLoad) -> Stamps {
    watched_paths(last).into_iter().filter_map(|path| stamp(&path).map(|stamp| (path, stamp))).collect()
}

fn stamp(path: &Path) -> Option<[i128; 5]> {
    let found = path.metadata().ok().filter(|found| found.is_file() || found.is_dir())?;
    let nanos = |seconds: i64, nanos: i64| i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
    let (modified, changed) =
        (nanos(found.mtime(), found.mtime_nsec()), nanos(found.ctime(), found.ctime_nsec()));
    Some([found.dev().into(), found.ino().into(), found.len().into(), modified, changed])
}

impl Files {
    pub(super) fn new(config_file: PathBuf) -> Self {
        let last = LastLoad { config_file, config: None, rule_paths: Vec::new(), loaded_paths: Vec::new() };
        Self { last, read: Stamps::new(), changed: None }
    }

    /// Reads `gateway.yaml`, and has `read_named` read the rest. Fails as they do, or if the files keep changing.
    pub(super) fn load(
        &mut self,
        read_named: impl Fn(Config, &mut RulePaths) -> Result<Loaded>,
    ) -> Result<Loaded> {
        self.changed = None;
        for _ in 0..ATTEMPTS {
            let mut before = stamps(&self.last);
            let loaded = load::config(&self.last.config_file).and_then(|config| {
                self.last.config = Some(config.clone());
                for (path, stamp) in stamps(&self.last) {
                    before.entry(path).or_insert(stamp);
                }
                let mut paths = RulePaths::default();
                let loaded = read_named(config, &mut paths);
                self.last.rule_paths = [paths.files, paths.folders].concat();
                loaded
            });
            if let Ok(loaded) = &loaded {
                self.last.loaded_paths =
                    loaded.config.files().chain(&self.last.rule_paths).cloned().collect();
            }
            // A path that only this load brought to light has no stamp from before it, so all is read once more.
            let watched = watched_paths(&self.last);
            before.retain(|path, _| watched.contains(path));
            self.read = before;
            if self.is_as_read() {
                return loaded;
            }
        }
        bail!("the files keep changing while they are read")
    }

    pub(super) fn is_as_read(&self) -> bool {
        stamps(&self.last) == self.read
    }

    /// A change counts once two looks agree on it, since half a rule file can be valid and allow more.
    pub(super) fn has_settled_change(&mut self) -> bool {
        let now = Some(stamps(&self.last)).filter(|now| *now != self.read);
        let before = std::mem::replace(&mut self.changed, now);
        self.changed.is_some() && self.changed == before
    }
}
