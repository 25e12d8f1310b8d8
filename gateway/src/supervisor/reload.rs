//! Putting changed files in force.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bpgate_bpsec::KeySet;
use bpgate_config::{Config, Loaded};
use bpgate_policy::rules::Mode;
use bpgate_tools::output::count;

use super::Links;
use super::files::Files;
use crate::telemetry::log;

/// How soon a read that failed is tried again where `watch` is off.
const RETRY: Duration = Duration::from_secs(1);

/// Its methods read files, so they block.
pub struct Reloader {
    files: Files,
    /// As the gateway was started.
    started: Config,
    watch: Option<Duration>,
    /// Why the last reload could not read a file, if that may pass with no change to the file.
    unreadable: Option<String>,
}

impl Reloader {
    /// Reads the files for the first time.
    pub fn read(path: PathBuf) -> Result<(Self, Loaded)> {
        let mut files = Files::new(path);
        let loaded = files.load(|config, paths| Loaded::read_named(config, &KeySet::default(), paths))?;
        let started = loaded.config.clone();
        Ok((Self { files, watch: started.watch, started, unreadable: None }, loaded))
    }

    /// How often [`has_settled_change`](Self::has_settled_change) should be asked, and
    /// [`retry`](Self::retry) called.
    pub fn period(&self) -> Option<Duration> {
        self.watch.or(self.unreadable.as_ref().map(|_| RETRY))
    }

    /// Whether a file has changed, and then stayed the same for one period of `watch`.
    pub fn has_settled_change(&mut self) -> bool {
        self.watch.is_some() && self.files.has_settled_change()
    }

    /// Puts the files in force before it returns if they are good, and otherwise changes nothing. The future waits
    /// for new links to take their ports, and counts the reload.
    pub fn reload(&mut self, links: &Links) -> impl Future<Output = ()> + use<> {
        self.unreadable = None;
        self.attempt(links)
    }

    /// Reloads if the last reload could not read a file. Files that have changed since may be half written, so they
    /// wait for their own reload.
    pub fn retry(&mut self, links: &Links) -> Option<impl Future<Output = ()> + use<>> {
        (self.unreadable.is_some() && self.files.is_as_read()).then(|| self.attempt(links))
    }

    fn attempt(&mut self, links: &Links) -> impl Future<Output = ()> + use<> {
        let (metrics, earlier) = (Arc::clone(&links.shared().metrics), self.unreadable.take());
        let outcome = self.apply(links);
        metrics.last_reload_successful.set(outcome.is_ok().into());
        if let Err(cause) = &outcome {
            self.unreadable = may_pass(cause).then(|| format!("{cause:#}"));
            if earlier.is_none() || earlier != self.unreadable {
                let again = if self.unreadable.is_some() { " until a later try succeeds" } else { "" };
                tracing::error!(
                    "reload failed, so the old rules, keys and certificates stay in force{again}:\n{cause:#}"
                );
                metrics.reloads_failed.inc();
            }
        }
        async move {
            if let Ok(binding) = outcome {
                binding.await;
                metrics.reloads_ok.inc();
            }
        }
    }

    fn apply(&mut self, links: &Links) -> Result<impl Future<Output = ()> + use<>> {
        let (shared, old) = (links.shared(), &self.started);
        let earlier = shared.generation.load_full();
        let node_id_differs = std::cell::Cell::new(false);
        let loaded = self.files.load(|mut config, paths| {
            node_id_differs.set(config.node_id != old.node_id);
            keep_node_id(&mut config, old);
            Loaded::read_named(config, &earlier.keys, paths)
        })?;
        let new = &loaded.config;
        let postponed = [
            ("node_id", node_id_differs.get()),
            ("admin", old.admin != new.admin),
            ("limits", old.limits != new.limits),
            ("decision_log", old.decision_log != new.decision_log),
            ("quarantine", old.quarantine != new.quarantine),
            ("state", old.state != new.state),
            ("replay_store", old.replay_store != new.replay_store),
        ];
        let postponed =
            Vec::from_iter(postponed.into_iter().filter_map(|(key, differs)| differs.then_some(key)));
        shared.metrics.restart_needed.set((!postponed.is_empty()).into());
        for key in postponed {
            tracing::warn!("the change of `{key}` needs a restart, and is not in force");
        }
        self.watch = new.watch;
        log::set_level(new.log_level);
        log_loaded(&loaded, "reloaded");
        let wanted = new.links.clone();
        Ok(links.change(&wanted, shared.next_generation(loaded)))
    }
}

/// Too many open files, say. A missing file is not tried again, since its return shows as a change.
fn may_pass(cause: &anyhow::Error) -> bool {
    cause
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() != io::ErrorKind::NotFound)
}

/// Undoes a change of `node_id`, also where a side announces it. A side that was already shown that ID by name
/// still is.
fn keep_node_id(config: &mut Config, started: &Config) {
    let new_id = Some(std::mem::replace(&mut config.node_id, started.node_id.clone()));
    for link in &mut config.links {
        for side in link.sides.iter_mut().filter(|side| side.announce == new_id) {
            let mut earlier = started.sides().filter(|(old, _)| old.name == link.name);
            if !earlier.any(|(_, old)| old.zone == side.zone && old.announce == new_id) {
                side.announce = Some(started.node_id.clone());
            }
        }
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
