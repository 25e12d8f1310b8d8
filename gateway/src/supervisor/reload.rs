//! Reading the files again, and noticing that they changed.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use bpgate_bpsec::KeySet;
use bpgate_config::{Config, Link, Loaded, load};
use bpgate_policy::rules::Mode;
use bpgate_tools::output::count;

use crate::filter::{Generation, Shared};
use crate::telemetry::log;

const ATTEMPTS: usize = 10;

/// Its methods read files, so they block.
pub struct Reloader {
    path: PathBuf,
    /// As the gateway was started.
    running: Config,
    period: Option<Duration>,
    /// The files as they were last read, whether or not they were good.
    read: Stamps,
    /// The files at the last look, if they had changed.
    changed: Option<Stamps>,
}

/// What tells that a file was written or replaced. Links are followed, so a swap of a link's target shows too.
#[derive(Clone, Default, PartialEq)]
struct Stamps(Vec<(PathBuf, Option<[i128; 5]>)>);

impl Stamps {
    fn of<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        Self(paths.into_iter().map(|path| (path.clone(), stamp(path))).collect())
    }

    fn again(&self) -> Self {
        Self::of(self.0.iter().map(|(path, _)| path))
    }
}

/// A pipe's times change with its use, so it has no stamp.
fn stamp(path: &Path) -> Option<[i128; 5]> {
    let found = path.metadata().ok().filter(|found| found.is_file())?;
    let nanos = |seconds: i64, nanos: i64| i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
    let (modified, changed) =
        (nanos(found.mtime(), found.mtime_nsec()), nanos(found.ctime(), found.ctime_nsec()));
    Some([found.dev().into(), found.ino().into(), found.len().into(), modified, changed])
}

/// Reads all the files as they were at one moment.
fn read_together(path: &PathBuf, earlier: &KeySet, stamps: &mut Stamps) -> Result<Loaded> {
    for _ in 0..ATTEMPTS {
        *stamps = Stamps::of([path]);
        let loaded = load::config(path).and_then(|config| {
            stamps.0.extend(Stamps::of(config.files()).0);
            Loaded::read_named(config, earlier)
        });
        if stamps.again() == *stamps {
            return loaded;
        }
    }
    bail!("the files keep changing while they are read")
}

impl Reloader {
    /// Reads the files for the first time.
    pub fn read(path: PathBuf) -> Result<(Self, Loaded)> {
        let mut read = Stamps::default();
        let loaded = read_together(&path, &KeySet::default(), &mut read)?;
        let running = loaded.config.clone();
        Ok((Self { path, period: running.watch, running, read, changed: None }, loaded))
    }

    /// How often [`has_settled_change`](Self::has_settled_change) should be asked.
    pub fn period(&self) -> Option<Duration> {
        self.period
    }

    /// A change counts once two looks agree on it, since half a rule file can be valid and allow more.
    pub fn has_settled_change(&mut self) -> bool {
        let now = Some(self.read.again()).filter(|now| *now != self.read);
        let before = std::mem::replace(&mut self.changed, now);
        self.changed.is_some() && self.changed == before
    }

    /// Puts the files in force if they are good, and otherwise changes nothing.
    pub fn reload(&mut self, shared: &Shared) {
        let metrics = &shared.metrics;
        let outcome = self.apply(shared);
        metrics.last_reload_successful.set(outcome.is_ok().into());
        match outcome {
            Ok(()) => metrics.reloads_ok.inc(),
            Err(cause) => {
                tracing::error!(
                    "reload failed, so the old rules, keys and certificates stay in force:\n{cause:#}"
                );
                metrics.reloads_failed.inc();
            }
        }
    }

    fn apply(&mut self, shared: &Shared) -> Result<()> {
        let earlier = shared.generation.load_full();
        self.changed = None;
        let loaded = read_together(&self.path, &earlier.keys, &mut self.read)?;
        let (old, new) = (&self.running, &loaded.config);
        let same_links =
            old.node_id == new.node_id && old.links.iter().map(fixed).eq(new.links.iter().map(fixed));
        let postponed = [
            ("admin", old.admin != new.admin),
            ("limits", old.limits != new.limits),
            ("decision_log", old.decision_log != new.decision_log),
            ("quarantine", old.quarantine != new.quarantine),
        ];
        let postponed =
            Vec::from_iter(postponed.into_iter().filter_map(|(key, differs)| differs.then_some(key)));
        shared.metrics.restart_needed.set((!same_links || !postponed.is_empty()).into());
        // Rules that were written for other zones or other protection could pass what they are meant to stop.
        ensure!(same_links, "{}: a change of `links` or `node_id` needs a restart", self.path.display());
        for key in postponed {
            tracing::warn!("the change of `{key}` needs a restart, and is not in force");
        }
        self.period = new.watch;
        log::set_level(new.log_level);
        log_loaded(&loaded, "reloaded");
        let next = Generation::new(loaded, Some(&earlier), &shared.metrics, &shared.directions);
        shared.generation.store(Arc::new(next));
        Ok(())
    }
}

/// Logs that these files were `verb`, and their warnings.
pub fn log_loaded(loaded: &Loaded, verb: &str) {
    let rules = loaded.policy.rules();
    let (number, keys) = (count(rules.rules().len(), "rule"), count(loaded.keys.ids().count(), "key"));
    tracing::info!("{verb} {number} (revision {}) and {keys}", rules.revision());
    for warning in &loaded.warnings {
        tracing::warn!("{}", warning.to_string().trim_start_matches("warning: ").replace('\n', " "));
    }
    let monitored = rules.all_rules().filter(|rule| rule.treatment.mode == Mode::Monitor).count();
    if monitored > 0 {
        tracing::warn!("monitor mode: nothing is enforced under {}", count(monitored, "rule"));
    }
}

/// What a reload cannot change of a link: all but the contents of `tls`.
fn fixed(link: &Link) -> (Link, [bool; 2]) {
    let mut link = link.clone();
    let has_tls = link.sides.each_mut().map(|side| side.tls.take().is_some());
    (link, has_tls)
}
