//! Status reports that carry a reason code, under the conditions of RFC 9172 section 7.1.

use bpgate_bpsec::SecuredBundle;
use bpgate_bundle::{Bundle, BundleBuilder, DtnTime, Eid, Primary, Status, StatusReport, bundle_flags};

use super::evaluation::Evaluation;
use super::{Cleared, Fault, Policy, Record};
use crate::rules::{Mode, Report, Treatment};

/// A report that is allowed and not yet made, so that one dropped by a rate limit costs no cryptography.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReportRequest {
    /// The report-to endpoint of the bundle that it is about.
    pub destination: Eid,
    /// What it says.
    pub content: Box<StatusReport>,
}

impl ReportRequest {
    /// A rejection is reported as a deletion, or failing that as a reception. An event on a bundle that goes on
    /// is reported as a reception. Either way the bundle must have asked for that report.
    pub(super) fn new(
        rule: &Treatment,
        record: &Record,
        subject: &Primary,
        payload_len: usize,
        now: DtnTime,
    ) -> Option<Self> {
        let allowed =
            rule.report == Report::Always || rule.report == Report::Verified && record.authenticated;
        if !allowed {
            return None;
        }
        let status = requested_status(record, subject)?;
        let reason = record.reason.or(record.events.first().map(|event| event.reason))?;
        let content = Box::new(StatusReport::about(subject, payload_len, status, reason, now));
        Some(Self { destination: subject.report_to.clone(), content })
    }
}

fn requested_status(record: &Record, subject: &Primary) -> Option<Status> {
    let anonymous = subject.source == Eid::Null || subject.report_to == Eid::Null;
    if anonymous || subject.has(bundle_flags::ADMIN_RECORD) || record.mode == Mode::Monitor {
        None
    } else if record.is_rejected() && subject.has(bundle_flags::REPORT_DELETION) {
        Some(Status::Deleted)
    } else {
        subject.has(bundle_flags::REPORT_RECEPTION).then_some(Status::Received)
    }
}

pub(super) fn awaits_authentication(evaluation: &Evaluation<'_>) -> bool {
    evaluation.rule.report == Report::Verified
        && requested_status(evaluation.record, evaluation.secured.bundle().primary()).is_some()
}

pub(super) fn request(evaluation: &mut Evaluation<'_>) -> Option<ReportRequest> {
    let payload_len = evaluation.record.bundle.as_ref().and_then(|bundle| bundle.payload_size)?;
    let request = ReportRequest::new(
        evaluation.rule,
        evaluation.record,
        evaluation.secured.bundle().primary(),
        payload_len,
        evaluation.arrival.now,
    );
    if let Some(cause) = request.as_ref().and_then(|request| evaluation.policy.lacks_report_key(request)) {
        evaluation.explain(|_| format!("No status report is sent, because {cause}."));
        return None;
    }
    match &request {
        Some(ReportRequest { destination, content }) => {
            evaluation.explain(|_| {
                format!("A status report with reason {} goes to {destination}.", content.reason.0)
            });
        }
        None if evaluation.is_rejected() && awaits_authentication(evaluation) => {
            evaluation.explain(|_| {
                "No status report is sent, because the primary block was not authenticated.".into()
            });
        }
        None => {}
    }
    request
}

impl Policy {
    /// The cause, if a keyring of `protect_reports` has no row for this report.
    pub(super) fn lacks_report_key(&self, request: &ReportRequest) -> Option<String> {
        self.report_protection
            .iter()
            .find_map(|group| group.keys.for_eids(|| self.report_eids(request)).err())
    }

    fn report_eids<'a>(&'a self, request: &'a ReportRequest) -> [&'a Eid; 3] {
        [&self.node_id, &request.destination, &self.node_id]
    }

    /// Makes the report, with the protection of `protect_reports`. `sequence` must differ between reports
    /// made in the same millisecond.
    ///
    /// # Errors
    /// If the protection cannot be added, as when no key is valid.
    pub fn status_report(
        &self,
        request: &ReportRequest,
        now: DtnTime,
        sequence: u64,
    ) -> Result<Cleared, Fault> {
        let fault =
            |cause: &dyn std::fmt::Display| Fault(format!("the status report cannot be made: {cause}"));
        let bytes = BundleBuilder::new(self.node_id.clone(), request.destination.clone())
            .flags(bundle_flags::ADMIN_RECORD)
            .report_to(Eid::Null)
            .created(now, sequence)
            .payload(request.content.to_payload())
            .build();
        let mut secured =
            SecuredBundle::new(Bundle::parse(bytes.as_slice().into()).map_err(|cause| fault(&cause))?);
        for group in &self.report_protection {
            let (targets, _) = group.targets_in(&secured);
            if !targets.is_empty() {
                let keys =
                    group.keys.for_eids(|| self.report_eids(request)).map_err(|cause| fault(&cause))?;
                group
                    .apply(&mut secured, &targets, &group.source_parameters(&self.node_id, keys, now))
                    .map_err(|cause| fault(&cause))?;
            }
        }
        Cleared::own(secured).map_err(|cause| fault(&cause))
    }
}
