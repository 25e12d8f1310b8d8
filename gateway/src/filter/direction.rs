//! What the sessions on one side of a link share. Here a final decision goes into the metrics, the logs, a status
//! report and the quarantine, and becomes a [`Disposition`].

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bpgate_bundle::{DtnTime, Eid};
use bpgate_config::{WhenFull, printable};
use bpgate_policy::engine::ReportRequest;
use bpgate_policy::rules::{Mode, Verdict};
use bpgate_policy::{Cleared, Decision, Outcome, Record};
use bytes::BytesMut;

use super::session::{Evaluation, SessionFilter};
use super::{Generation, Shared};
use crate::relay::{BundleFilter, Disposition, FilterFactory, HUGE, Receipt, Timing};
use crate::telemetry::metrics::{DEFAULT_RULE, DirectionMetrics};
use crate::telemetry::{Entry, Rejection, Shadow, Throttle};
use crate::transport::Peer;

/// For the bundles that arrive from one side of a link.
pub struct DirectionFilter {
    pub(super) shared: Arc<Shared>,
    pub(super) metrics: Arc<DirectionMetrics>,
    /// The node that the next hop takes us for, unless that is the sender.
    pub(super) forwarder: Option<Eid>,
    retired: AtomicBool,
    rejection_log: Throttle,
    fault_log: Throttle,
}

impl FilterFactory for DirectionFilter {
    fn for_session(self: Arc<Self>, sender: &Peer) -> Box<dyn BundleFilter> {
        Box::new(Arc::new(SessionFilter::new(self, sender.clone())))
    }

    fn headroom(&self) -> u64 {
        self.shared.generation.load().headroom
    }
}

impl DirectionFilter {
    pub fn new(shared: &Arc<Shared>, metrics: Arc<DirectionMetrics>, forwarder: Option<Eid>) -> Self {
        let (retired, rejection_log, fault_log) = Default::default();
        Self { shared: Arc::clone(shared), metrics, forwarder, retired, rejection_log, fault_log }
    }

    /// From now on no bundle is judged. Rules that are put in force after this call never meet this direction.
    #[cfg_attr(not(test), allow(dead_code))]
    pub fn retire(&self) {
        self.retired.store(true, Ordering::SeqCst);
    }

    /// Ask after loading the rules, never before.
    pub(super) fn is_retired(&self) -> bool {
        self.retired.load(Ordering::SeqCst)
    }

    /// Records a final decision on a bundle from `peer`, and gives its disposition.
    #[inline]
    pub(super) fn record(
        self: &Arc<Self>,
        peer: &Peer,
        generation: &Generation,
        decision: &mut Decision,
        evaluation: &Evaluation,
        receipt: Option<Box<dyn Receipt>>,
    ) -> Disposition {
        let Self { shared, metrics, .. } = &**self;
        let Decision { record, report, .. } = &*decision;
        let &Evaluation { ref shadow, timing: Timing { now, .. }, took } = evaluation;
        metrics.processing.observe(took.as_secs_f64());
        if let Some(rule) = generation.rule_of(record) {
            rule.metrics.count(&shared.metrics, metrics, record, now.unix_millis() / 1000);
        }
        generation.key_uses.count(record, now);
        if let Some(shadow) = shadow {
            shared.metrics.count_shadow(shadow, record);
        }
        let entry = || Entry {
            time: now,
            link: &metrics.link,
            from: &metrics.from,
            to: &metrics.to,
            peer: peer.name(),
            peer_proven: peer.proven,
            address: peer.address,
            revision: generation.policy.rules().revision(),
            record,
            shadow: shadow.as_deref().zip(generation.shadow.as_ref()).map(Shadow::new),
        };
        if let Some(log) = &shared.decision_log {
            log.write(&entry());
        }
        if let Some(subscriber) = &shared.subscriber {
            let _ = subscriber.send(record.clone());
        }
        let report = report.as_ref().and_then(|request| self.status_report(generation, request, now));
        if record.verdict == Verdict::Reject {
            self.log_rejection(record, now);
        }
        let is_quarantined =
            matches!(decision.outcome, Outcome::Reject { .. }) && shared.quarantine.is_some();
        let line = is_quarantined.then(|| entry().to_line());
        let oversize = decision.oversize;
        match (decision.take_outcome(), line) {
            (Outcome::Forward(bundle), _) => Disposition::Forward { bundle, receipt, report },
            (Outcome::Reject { received }, Some(line)) => Disposition::Deferred(Box::pin(
                Arc::clone(self).quarantine(received, line, rejected(oversize, report)),
            )),
            // Unmapping it is slow, and its memory counts against the budget only until the disposition is known.
            (Outcome::Reject { received }, None) if received.len() >= HUGE => {
                Disposition::Deferred(Box::pin(async move {
                    let _ = tokio::task::spawn_blocking(|| drop(received)).await;
                    rejected(oversize, report)
                }))
            }
            (Outcome::Reject { .. }, None) => rejected(oversize, report),
        }
    }

    #[cold]
    fn status_report(
        &self,
        generation: &Generation,
        request: &ReportRequest,
        now: DtnTime,
    ) -> Option<Box<Cleared>> {
        let shared = &self.shared;
        let Some(sequence) = shared.reports.admit(&request.destination) else {
            shared.metrics.reports_limited.inc();
            return None;
        };
        let report = generation.policy.status_report(request, now, sequence);
        match &report {
            Ok(_) => shared.metrics.reports_sent.inc(),
            Err(fault) => {
                shared.metrics.reports_failed.inc();
                self.log_fault(format_args!("{fault}"));
            }
        }
        report.ok().map(Box::new)
    }

    async fn quarantine(
        self: Arc<Self>,
        bundle: BytesMut,
        record: Vec<u8>,
        rejected: Disposition,
    ) -> Disposition {
        let shared = &self.shared;
        let Some(quarantine) = &shared.quarantine else { return rejected };
        match (quarantine.store(bundle, record).await, quarantine.when_full()) {
            (Ok(()), _) => shared.metrics.quarantine_stored.inc(),
            (Err(cause), WhenFull::Drop) => {
                shared.metrics.quarantine_dropped.inc();
                self.log_fault(format_args!("quarantine: a rejected bundle is dropped: {cause:#}"));
            }
            (Err(cause), WhenFull::Hold) => {
                shared.metrics.quarantine_held.inc();
                self.log_fault(format_args!(
                    "quarantine: a rejected bundle is left unacknowledged: {cause:#}"
                ));
                return Disposition::Fault;
            }
        }
        rejected
    }

    #[cold]
    fn log_rejection(&self, record: &Record, time: DtnTime) {
        let Self { shared, metrics, rejection_log, .. } = self;
        if let Some(suppressed) = rejection_log.admit() {
            let (link, rule) = (metrics.link.as_str(), record.rule.as_deref().unwrap_or(DEFAULT_RULE));
            let verb = if record.mode == Mode::Monitor { "would reject" } else { "rejected" };
            let bundle =
                record.bundle.as_ref().map_or("a bundle".into(), |id| format!("{id} for {}", id.destination));
            let reason = record.reason.map(|reason| format!(", reason {reason}")).unwrap_or_default();
            let detail = record.detail.as_deref().unwrap_or_default();
            let what = printable(format_args!("{verb} {bundle}{reason}: {detail}"));
            tracing::warn!(link, from = metrics.from, rule, suppressed, "{what}");
        }
        shared.recent.note(Rejection { time, direction: Arc::clone(metrics), record: record.clone() });
    }

    /// Logs a fault of the gateway's own.
    pub(super) fn log_fault(&self, what: fmt::Arguments<'_>) {
        let Self { metrics, fault_log, .. } = self;
        if let Some(suppressed) = fault_log.admit() {
            tracing::error!(link = metrics.link, from = metrics.from, suppressed, "{what}");
        }
    }
}

fn rejected(oversize: Option<u64>, report: Option<Box<Cleared>>) -> Disposition {
    match oversize {
        Some(length) => Disposition::Oversize { length, report },
        None => Disposition::Reject { report },
    }
}
