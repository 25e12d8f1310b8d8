//! The series that carry a rule's name.

use std::sync::{Arc, OnceLock};

use bpgate_policy::engine::AuditOutcome;
use bpgate_policy::rules::{Action, Event, Mode, Verdict};
use bpgate_policy::{Record, Rule, RuleSet};
use prometheus::IntCounter;

use super::{DirectionMetrics, Metrics};

/// Stands for a rule's name where none matched.
pub const DEFAULT_RULE: &str = "(default)";
/// Up to this many rules, their series exist at zero. Past it, a series appears with its first bundle.
const FEW_RULES: usize = 200;
const VERDICTS: [Verdict; 2] = [Verdict::Forward, Verdict::Reject];

/// Bundles and bytes, by verdict.
type Traffic = [(IntCounter, IntCounter); 2];

/// One rule's counters, looked up once.
pub struct RuleMetrics {
    name: Arc<str>,
    /// By the index of the direction.
    traffic: Box<[OnceLock<Box<Traffic>>]>,
    audits: [OnceLock<IntCounter>; AuditOutcome::ALL.len()],
}

impl RuleMetrics {
    /// For each rule, and then for the default. They can count for these `directions`.
    pub fn of(rules: &RuleSet, metrics: &Metrics, directions: &[Arc<DirectionMetrics>]) -> Vec<Self> {
        let indices = directions.iter().map(|direction| direction.index + 1).max().unwrap_or(0);
        let of_rule = |rule: &Rule| {
            let this = Self {
                name: rule.name.clone().unwrap_or_else(|| DEFAULT_RULE.into()),
                traffic: (0..indices).map(|_| OnceLock::new()).collect(),
                audits: Default::default(),
            };
            if rules.rules().len() <= FEW_RULES {
                this.start_at_zero(rule, metrics, directions);
            }
            this
        };
        rules.all_rules().map(of_rule).collect()
    }

    fn start_at_zero(&self, rule: &Rule, metrics: &Metrics, directions: &[Arc<DirectionMetrics>]) {
        for direction in directions {
            self.traffic(metrics, direction);
        }
        for event in Event::ALL {
            self.event(metrics, event, rule.treatment.events.action(event));
        }
        metrics.no_valid_key.with_label_values(&[self.name()]);
        if rule.treatment.audit.is_some() {
            for outcome in AuditOutcome::ALL {
                self.audit(metrics, outcome);
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The bundles forwarded and rejected under this name.
    pub fn hits(&self) -> [u64; 2] {
        let counters = self.traffic.iter().filter_map(OnceLock::get);
        counters.fold([0, 0], |[forwarded, rejected], counters| {
            let [(forward, _), (reject, _)] = &**counters;
            [forwarded + forward.get(), rejected + reject.get()]
        })
    }

    /// Counts a decision. In monitor mode, the bundle counts as forwarded whatever the record says.
    pub fn count(&self, metrics: &Metrics, direction: &DirectionMetrics, record: &Record, unix_seconds: u64) {
        let rejected = record.verdict == Verdict::Reject && record.mode == Mode::Enforce;
        if let Some([forward, reject]) = self.traffic(metrics, direction) {
            let (bundles, bytes) = if rejected { reject } else { forward };
            bundles.inc();
            bytes.inc_by(record.size as u64);
        }
        if rejected {
            direction.count_rejection(metrics, record);
        }
        if record.mode == Mode::Monitor {
            metrics.monitor_verdicts.with_label_values(&[self.name(), record.verdict.name()]).inc();
        }
        if record.no_valid_key {
            metrics.no_valid_key.with_label_values(&[self.name()]).inc();
        }
        for event in &record.events {
            self.event(metrics, event.event, event.action).inc();
        }
        if let Some(counter) = record.audit.as_ref().and_then(|audit| self.audit(metrics, audit.outcome)) {
            counter.inc();
        }
        if metrics.security.count(record) {
            direction.note_update(unix_seconds);
        }
    }

    pub fn count_slowed(&self, metrics: &Metrics) {
        metrics.slowed.with_label_values(&[self.name()]).inc();
    }

    fn traffic(&self, metrics: &Metrics, direction: &DirectionMetrics) -> Option<&Traffic> {
        Some(self.traffic.get(direction.index)?.get_or_init(|| {
            let [link, from, to] = direction.labels();
            Box::new(VERDICTS.map(|verdict| {
                let labels = [link, from, to, self.name(), verdict.name()];
                (metrics.bundles.with_label_values(&labels), metrics.bundle_bytes.with_label_values(&labels))
            }))
        }))
    }

    fn event(&self, metrics: &Metrics, event: Event, action: Action) -> IntCounter {
        let reason = match event {
            Event::Missing => "12",
            Event::Unknown => "13",
            Event::Unexpected => "14",
            Event::Failed => "15",
            Event::Conflicting => "16",
        };
        metrics.events.with_label_values(&[self.name(), event.name(), reason, action.name()])
    }

    fn audit(&self, metrics: &Metrics, outcome: AuditOutcome) -> Option<&IntCounter> {
        let counter = self.audits.get(outcome as usize)?;
        Some(counter.get_or_init(|| metrics.audits.with_label_values(&[self.name(), outcome.name()])))
    }
}

impl Metrics {
    pub fn count_shadow(&self, shadow: &Record, live: &Record) {
        let rule = shadow.rule.as_deref().unwrap_or(DEFAULT_RULE);
        self.shadow_verdicts.with_label_values(&[rule, shadow.verdict.name()]).inc();
        if shadow.verdict != live.verdict {
            self.shadow_differences.inc();
        }
    }
}
