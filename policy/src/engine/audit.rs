//! `audit`: the bundle is examined as it arrives, judged after `require`, and given its pair as it leaves.

use bpgate_bpsec::audit::{self, Auditor, Fate, Inspection, TrailEntry, Verification};
use bpgate_bpsec::{LocalParameters, SecurityError, Service, SourceParameters};
use bpgate_bundle::{PRIMARY_NUMBER, Reason};

use super::case::{Case, Finding};
use super::{AuditOutcome, AuditRecord, EventRecord, Fault, SecurityRole};
use crate::rules::{Action, Audit, AuditProfile, AuditRole, Event, Target};

/// What the audit found in the bundle as it arrived.
pub(super) struct Examination {
    /// The manifests of the pairs.
    manifests: Vec<u64>,
    inspection: Option<Inspection>,
    verification: Option<Verification>,
    result: Result<(), SecurityError>,
}

impl Audit {
    fn auditor(&self) -> Auditor {
        Auditor::new(self.block_type, self.profile == AuditProfile::Strong)
    }
}

impl Case<'_> {
    /// Runs before any stage can change the bundle.
    pub(super) fn examine_for_audit(&mut self) {
        if self.rule.audit.is_some() || !self.plan.add.is_empty() || self.arrival.forwarding.is_some() {
            audit::reserve_numbers(self.secured);
        }
        let Some(audit) = &self.rule.audit else { return };
        let mut found =
            Examination { manifests: Vec::new(), inspection: None, verification: None, result: Ok(()) };
        match audit.role {
            AuditRole::Source => found.result = audit.auditor().expect_no_pairs(self.secured),
            AuditRole::Reporter => match audit.auditor().inspect(self.secured) {
                Ok(inspection) => {
                    (found.manifests, found.inspection) = (inspection.manifests(), Some(inspection))
                }
                Err(cause) => found.result = Err(cause),
            },
            AuditRole::Verifier | AuditRole::Acceptor => {
                let [ledger_keys, report_keys] =
                    [&self.plan.audit_keys, &self.plan.report_keys].map(|keys| {
                        let mut local = LocalParameters::new(keys, self.arrival.now);
                        (local.context, local.key_id_parameter) = (audit.context, self.rule.key_id_parameter);
                        local
                    });
                let verification = audit.auditor().verify(self.secured, &ledger_keys, &report_keys);
                found.manifests = verification.manifests.iter().map(|&(number, _)| number).collect();
                found.result = verification.result.clone();
                found.verification = Some(verification);
            }
        }
        self.examination = Some(Box::new(found));
    }

    /// Whether the rule's `audit` names this block's BIB. One that is not authentic is the audit's to reject.
    pub(super) fn is_audit_manifest(&self, number: u64) -> bool {
        self.examination.as_ref().is_some_and(|found| {
            let is_manifest = |audit: &Audit| self.target_of(number) == Target::Block(audit.block_type);
            found.manifests.contains(&number)
                || found.result.is_err() && self.rule.audit.as_ref().is_some_and(is_manifest)
        })
    }

    /// Whether a block is one half of a pair that this rule's `audit` has found in order.
    pub(super) fn is_in_pair(&self, number: u64) -> bool {
        let bib_on =
            |manifest| self.secured.operation(Service::Bib, manifest).map(|operation| operation.block);
        let mut manifests = self.examination.iter().flat_map(|found| &found.manifests);
        manifests.any(|&manifest| manifest == number || bib_on(manifest) == Some(number))
    }

    pub(super) fn judge_audit(&mut self) -> Result<(), Fault> {
        let (Some(audit), Some(found)) = (&self.rule.audit, &self.examination) else { return Ok(()) };
        let (manifests, result) = (found.manifests.clone(), found.result.clone());
        let refused = found.verification.as_ref().and_then(|verification| verification.refused);
        self.record_verification();
        if let Err(error) = result {
            return self.fail_audit(audit, error, refused.unwrap_or(PRIMARY_NUMBER));
        }
        if audit.role == AuditRole::Acceptor {
            let removed = audit.auditor().remove_pairs(self.secured, &manifests);
            if self.insist(removed, Service::Bib, PRIMARY_NUMBER)?.is_some() {
                self.explain(|_| "Audit: the pairs are removed.".into());
            }
        }
        Ok(())
    }

    /// Also for a bundle that an earlier stage rejected, since the trail tells what happened to it.
    pub(super) fn record_verification(&mut self) {
        let Some(audit) = &self.rule.audit else { return };
        let Some(verification) = self.examination.as_mut().and_then(|found| found.verification.take()) else {
            return;
        };
        let Verification { manifests, refused, trail, result, .. } = verification;
        let role =
            if audit.role == AuditRole::Acceptor { SecurityRole::Acceptor } else { SecurityRole::Verifier };
        self.record.authenticated |= !manifests.is_empty();
        for (index, (number, key)) in manifests.iter().enumerate() {
            self.record_operation(Service::Bib, role, *number, true);
            let noun = if index == 0 { "ledger" } else { "report" };
            self.explain(|_| {
                format!("Audit: the {noun} in block {number} is authentic, by key {}.", key.id())
            });
        }
        if let Some(number) = refused {
            self.record_operation(Service::Bib, role, number, false);
        }
        let untouched = trail.iter().all(|line| line.fate == Fate::Intact && line.node.is_none());
        let outcome = match result {
            Ok(()) if untouched => AuditOutcome::Intact,
            Ok(()) => AuditOutcome::Accounted,
            Err(SecurityError::Missing(_)) => AuditOutcome::Missing,
            Err(_) => AuditOutcome::Failed,
        };
        self.record_audit(audit, outcome, trail);
    }

    /// Runs last, on the settled bundle.
    pub(super) fn add_audit_pair(&mut self) -> Result<(), Fault> {
        let Some(audit) = &self.rule.audit else { return Ok(()) };
        let mut source = SourceParameters::new(&self.policy.node_id, &self.plan.audit_keys, self.arrival.now);
        (source.context, source.key_id_parameter) =
            (audit.context.unwrap_or_default(), self.rule.key_id_parameter);
        let inspection = self.examination.as_ref().and_then(|found| found.inspection.as_ref());
        let (added, outcome, noun) = match (audit.role, inspection) {
            (AuditRole::Source, _) => {
                (audit.auditor().add_ledger(self.secured, &source).map(Some), AuditOutcome::Sourced, "ledger")
            }
            (_, Some(inspection)) => (
                audit.auditor().add_report(self.secured, inspection, &source),
                AuditOutcome::Reported,
                "report",
            ),
            _ => return Ok(()),
        };
        match added {
            Ok(Some((number, trail))) => {
                self.record_operation(Service::Bib, SecurityRole::Source, number, true);
                self.explain(|_| format!("Audit: a {noun} is added as block {number}."));
                self.record_audit(audit, outcome, trail);
            }
            Ok(None) => {
                self.explain(|_| {
                    "Audit: nothing that the ledger covers has changed, so no report is added.".into()
                });
                self.record_audit(audit, AuditOutcome::Unchanged, Vec::new());
            }
            Err(error) => self.fail_audit(audit, error, PRIMARY_NUMBER)?,
        }
        Ok(())
    }

    /// Only a reporter may pass a bundle that has no ledger: it vouches for nothing, and the verifier still decides.
    fn fail_audit(&mut self, audit: &Audit, error: SecurityError, target: u64) -> Result<(), Fault> {
        let mut finding = Finding::of(error, Service::Bib, target)?;
        finding.detail = format!("audit: {}", finding.detail).into();
        let missing = finding.event == Event::Missing;
        if self.record.audit.is_none() {
            self.record_audit(
                audit,
                if missing { AuditOutcome::Missing } else { AuditOutcome::Failed },
                Vec::new(),
            );
        }
        if missing
            && audit.role == AuditRole::Reporter
            && self.rule.events.action(Event::Missing) == Action::Allow
        {
            self.record_event(finding, Action::Allow);
            return Ok(());
        }
        let Finding { event, service, target, detail } = finding;
        let reason = Reason(event.reason().into());
        self.reject(reason, detail.clone());
        self.record.events.push(EventRecord {
            event,
            reason,
            service,
            target,
            action: Action::Reject,
            detail,
        });
        Ok(())
    }

    fn record_audit(&mut self, audit: &Audit, outcome: AuditOutcome, trail: Vec<TrailEntry>) {
        for line in &trail {
            self.explain(|_| format!("Audit: {line}."));
        }
        self.record.audit = Some(Box::new(AuditRecord { role: audit.role, outcome, trail }));
    }
}
