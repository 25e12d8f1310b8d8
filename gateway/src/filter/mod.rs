//! Evaluation with state: the rules in force, replay memory, rates, status reports and the quarantine.

mod direction;
mod generation;
mod quarantine;
mod rate;
mod replay;
mod reports;
mod session;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use anyhow::Result;
use arc_swap::ArcSwap;
use bpgate_bundle::DtnTime;
use bpgate_config::{Config, Limits, Loaded};
use bpgate_policy::Record;
use tokio::sync::{Semaphore, mpsc};

pub use self::direction::DirectionFilter;
pub use self::generation::Generation;
use self::quarantine::Quarantine;
use self::replay::ReplayGuard;
use self::reports::Reports;
use crate::clock;
use crate::telemetry::metrics::{DirectionMetrics, Directions, Metrics};
use crate::telemetry::{DecisionLog, Recent};

/// What every session shares.
pub struct Shared {
    pub generation: ArcSwap<Generation>,
    pub metrics: Arc<Metrics>,
    pub limits: Limits,
    pub started: DtnTime,
    pub directions: Directions,
    pub replays: Arc<ReplayGuard>,
    pub quarantine: Option<Arc<Quarantine>>,
    pub recent: Recent,
    pub decision_log: Option<DecisionLog>,
    reports: Reports,
    /// One permit for each core, for work that is too slow for a thread that serves sessions.
    slow_permits: Arc<Semaphore>,
    /// Gets a copy of every record.
    subscriber: Option<mpsc::UnboundedSender<Record>>,
}

impl Shared {
    /// Fails if the folder `state`, the quarantine or the decision log cannot be opened.
    pub fn new(loaded: Loaded, subscriber: Option<mpsc::UnboundedSender<Record>>) -> Result<Self> {
        let metrics = Arc::new(Metrics::new()?);
        let Config { limits, links, quarantine, decision_log, .. } = &loaded.config;
        let directions = Directions::default();
        let first_directions = directions.of(&metrics, links);
        let open_log = |settings| DecisionLog::open(settings, metrics.decision_log_dropped.clone());
        Ok(Self {
            limits: *limits,
            started: clock::wall(),
            replays: Arc::new(ReplayGuard::open(&loaded.config)?),
            quarantine: quarantine.as_ref().map(Quarantine::open).transpose()?.map(Arc::new),
            recent: Recent::default(),
            decision_log: decision_log.as_ref().map(open_log).transpose()?,
            reports: Reports::new(limits),
            slow_permits: Arc::new(Semaphore::new(
                std::thread::available_parallelism().map_or(1, usize::from),
            )),
            generation: ArcSwap::from_pointee(Generation::new(loaded, None, &metrics, &first_directions)),
            subscriber,
            directions,
            metrics,
        })
    }

    /// The metrics of the direction with this link, `from` and `to`.
    pub fn direction(&self, labels: [&str; 3]) -> Arc<DirectionMetrics> {
        self.directions.get(&self.metrics, labels)
    }

    /// What is to follow the generation in force. With thousands of rules, this takes a while.
    pub fn next_generation(&self, loaded: Loaded) -> Generation {
        let directions = self.directions.of(&self.metrics, &loaded.config.links);
        Generation::new(loaded, Some(&self.generation.load_full()), &self.metrics, &directions)
    }

    /// For log rotation.
    pub fn reopen_decision_log(&self) {
        self.decision_log.iter().for_each(DecisionLog::reopen);
    }
}
