//! A final decision goes into the metrics, the logs, a status report and the quarantine.

use std::fmt;
use std::sync::Arc;

use bpgate_bundle::DtnTime;
use bpgate_config::WhenFull;
use bpgate_policy::engine::ReportRequest;
use bpgate_policy::rules::{self, Mode};
use bpgate_policy::{Cleared, Decision, Outcome, Record};
use bytes::BytesMut;

use super::Generation;
use super::replay::Claim;
use super::session::{Hearing, Route, Session};
use crate::relay::{Answer, HUGE, Receipt, Ruling, Verdict};
use crate::telemetry::metrics::DEFAULT_RULE;
use crate::telemetry::{Entry, Rejection, Shadow};

impl Session {
    #[inline]
    pub(super) fn conclude(
        self: &Arc<Self>,
        generation: &Generation,
        decision: &mut Decision,
        hearing: &Hearing,
        claim: Option<Claim>,
    ) -> Answer {
        let Route { shared, metrics, .. } = &*self.route;
        let (Decision { record, report, .. }, &Hearing { ref shadow, now, took, .. }) = (&*decision, hearing);
        metrics.processing.observe(took.as_secs_f64());
        if let Some(rule) = generation.rule_of(record) {
            rule.metrics.count(&shared.metrics, metrics, record, now.unix_millis() / 1000);
        }
        if let Some(shadow) = shadow {
            shared.metrics.count_shadow(shadow, record);
        }
        let entry = || Entry {
            time: now,
            link: &metrics.link,
            from: &metrics.from,
            to: &metrics.to,
            peer: self.peer.name(),
            peer_proven: self.peer.proven,
            address: self.peer.address,
            revision: generation.policy.rules().revision(),
            record,
            shadow: shadow.as_deref().zip(generation.shadow.as_ref()).map(Shadow::new),
        };
        if let Some(log) = &shared.decision_log {
            log.write(&entry());
        }
        if let Some(listener) = &shared.listener {
            let _ = listener.send(record.clone());
        }
        let report = report.as_ref().and_then(|request| self.status_report(generation, request, now));
        if record.verdict == rules::Verdict::Reject {
            self.note_rejection(record, now);
        }
        let is_kept = matches!(decision.outcome, Outcome::Reject { .. }) && shared.quarantine.is_some();
        let line = is_kept.then(|| entry().to_line());
        match (decision.take_outcome(), line) {
            (Outcome::Forward(bundle), _) => {
                let receipt = claim.map(|claim| Box::new(claim) as Box<dyn Receipt>);
                Answer::Now(Ruling { verdict: Verdict::Forward(bundle, receipt), report })
            }
            (Outcome::Reject { received }, Some(line)) => {
                Answer::Later(Box::pin(Arc::clone(self).keep(received, line, report)))
            }
            // Unmapping it is slow, and the link counts its memory only until the ruling.
            (Outcome::Reject { received }, None) if received.len() >= HUGE => {
                Answer::Later(Box::pin(async move {
                    let _ = tokio::task::spawn_blocking(|| drop(received)).await;
                    Ruling { verdict: Verdict::Reject, report }
                }))
            }
            (Outcome::Reject { .. }, None) => Answer::Now(Ruling { verdict: Verdict::Reject, report }),
        }
    }

    #[cold]
    fn status_report(
        &self,
        generation: &Generation,
        request: &ReportRequest,
        now: DtnTime,
    ) -> Option<Box<Cleared>> {
        let shared = &self.route.shared;
        let Some(sequence) = shared.reports.admit(&request.destination) else {
            shared.metrics.reports_limited.inc();
            return None;
        };
        let report = generation.policy.status_report(request, now, sequence);
        match &report {
            Ok(_) => shared.metrics.reports_sent.inc(),
            Err(fault) => {
                shared.metrics.reports_failed.inc();
                self.trouble(format_args!("{fault}"));
            }
        }
        report.ok().map(Box::new)
    }

    async fn keep(
        self: Arc<Self>,
        bundle: BytesMut,
        record: Vec<u8>,
        report: Option<Box<Cleared>>,
    ) -> Ruling {
        let shared = &self.route.shared;
        let rejected = Ruling { verdict: Verdict::Reject, report };
        let Some(quarantine) = &shared.quarantine else { return rejected };
        match (quarantine.store(bundle, record).await, quarantine.when_full()) {
            (Ok(()), _) => shared.metrics.quarantine_stored.inc(),
            (Err(cause), WhenFull::Drop) => {
                shared.metrics.quarantine_dropped.inc();
                self.trouble(format_args!("quarantine: a rejected bundle is dropped: {cause:#}"));
            }
            (Err(cause), WhenFull::Hold) => {
                shared.metrics.quarantine_held.inc();
                self.trouble(format_args!("quarantine: a rejected bundle is left unacknowledged: {cause:#}"));
                return Verdict::Fault.into();
            }
        }
        rejected
    }

    #[cold]
    fn note_rejection(&self, record: &Record, time: DtnTime) {
        let Route { shared, metrics, rejection_log, .. } = &*self.route;
        if let Some(suppressed) = rejection_log.admit() {
            let (link, rule) = (metrics.link.as_str(), record.rule.as_deref().unwrap_or(DEFAULT_RULE));
            let verb = if record.mode == Mode::Monitor { "would reject" } else { "rejected" };
            let bundle =
                record.bundle.as_ref().map_or("a bundle".into(), |id| format!("{id} for {}", id.destination));
            let reason = record.reason.map(|reason| format!(", reason {reason}")).unwrap_or_default();
            let detail = record.detail.as_deref().unwrap_or_default();
            let what = bpgate_tools::output::printable(format_args!("{verb} {bundle}{reason}: {detail}"));
            tracing::warn!(link, from = metrics.from, rule, suppressed, "{what}");
        }
        shared.recent.note(Rejection { time, direction: Arc::clone(metrics), record: record.clone() });
    }

    /// Logs a fault of the gateway's own.
    pub(super) fn trouble(&self, what: fmt::Arguments<'_>) {
        let Route { metrics, trouble_log, .. } = &*self.route;
        if let Some(suppressed) = trouble_log.admit() {
            tracing::error!(link = metrics.link, from = metrics.from, suppressed, "{what}");
        }
    }
}
