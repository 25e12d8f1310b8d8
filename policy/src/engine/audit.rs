//! `audit`: the bundle is inspected as it arrives, gets its verdict after `require`, and given its pair as it leaves.

use bpgate_bpsec::audit::{self, Auditor, Fate, Inspection, TrailEntry, Verification};
use bpgate_bpsec::{LocalParameters, SecurityError, Service, SourceParameters};
use bpgate_bundle::PRIMARY_NUMBER;

use super::evaluation::{Evaluation, Finding};
use super::{AuditOutcome, AuditRecord, Fault, SecurityRole, exit};
use crate::rules::{Action, Audit, AuditProfile, AuditRole, Event, Target};

/// What the audit found in the bundle as it arrived.
pub(super) struct AuditFindings {
    /// The manifests of the pairs.
    manifests: Vec<u64>,
    /// Set for a reporter that found the bundle in order.
    pub inspection: Option<Inspection>,
    verification: Option<Verification>,
    result: Result<(), SecurityError>,
}

impl Audit {
    fn auditor(&self) -> Auditor {
        Auditor::new(self.block_type, self.profile == AuditProfile::Strong)
    }
}

/// Runs before any stage can change the bundle.
pub(super) fn inspect(evaluation: &mut Evaluation<'_>) {
    if evaluation.rule.audit.is_some()
        || !evaluation.plan.add.is_empty()
        || evaluation.arrival.forwarding.is_some()
    {
        audit::reserve_numbers(evaluation.secured);
    }
    let Some(audit) = &evaluation.rule.audit else { return };
    let mut found =
        AuditFindings { manifests: Vec::new(), inspection: None, verification: None, result: Ok(()) };
    match audit.role {
        AuditRole::Source => found.result = audit.auditor().expect_no_pairs(evaluation.secured),
        AuditRole::Reporter => match audit.auditor().inspect(evaluation.secured) {
            Ok(inspection) => {
                (found.manifests, found.inspection) = (inspection.manifests(), Some(inspection))
            }
            Err(cause) => found.result = Err(cause),
        },
        AuditRole::Verifier | AuditRole::Acceptor => {
            let [ledger_keys, report_keys] =
                [&evaluation.plan.audit_keys, &evaluation.plan.report_keys].map(|keys| {
                    let mut local = LocalParameters::new(keys, evaluation.arrival.now);
                    (local.context, local.key_id_parameter) =
                        (audit.context, evaluation.rule.key_id_parameter);
                    local
                });
            let verification = audit.auditor().verify(evaluation.secured, &ledger_keys, &report_keys);
            found.manifests = verification.manifests.iter().map(|&(number, _)| number).collect();
            found.result = verification.result.clone();
            found.verification = Some(verification);
            // As under `require`, made-up pairs must not turn an expired key into a fault.
            let keys = if found.manifests.is_empty() { &ledger_keys } else { &report_keys };
            if matches!(found.result, Err(SecurityError::Fault(_)))
                && let Some(expiry) = keys.expiry()
            {
                evaluation.record.no_valid_key = true;
                found.result = Err(SecurityError::Failed(expiry));
            }
        }
    }
    evaluation.audit = Some(Box::new(found));
}

/// Whether the rule's `audit` names this block's BIB. One that is not authentic is the audit's to reject.
pub(super) fn is_manifest(evaluation: &Evaluation<'_>, number: u64) -> bool {
    evaluation.audit.as_ref().is_some_and(|found| {
        let has_type = |audit: &Audit| evaluation.target_of(number) == Target::Block(audit.block_type);
        found.manifests.contains(&number)
            || found.result.is_err() && evaluation.rule.audit.as_ref().is_some_and(has_type)
    })
}

/// Whether an audit that this rule has verified shows that the source wrote this block for this bundle.
pub(super) fn proves(evaluation: &Evaluation<'_>, number: u64) -> bool {
    let verified = evaluation.record.audit.as_ref().filter(|audit| audit.role.verifies());
    verified
        .is_some_and(|audit| number == PRIMARY_NUMBER || audit.trail.iter().any(|line| line.block == number))
}

/// Whether a block is one half of a pair that this rule's `audit` has found in order.
pub(super) fn is_in_pair(evaluation: &Evaluation<'_>, number: u64) -> bool {
    let bib_on =
        |manifest| evaluation.secured.operation(Service::Bib, manifest).map(|operation| operation.block);
    let mut manifests = evaluation.audit.iter().flat_map(|found| &found.manifests);
    manifests.any(|&manifest| manifest == number || bib_on(manifest) == Some(number))
}

pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let (Some(audit), Some(found)) = (&evaluation.rule.audit, &evaluation.audit) else { return Ok(()) };
    let (manifests, result) = (found.manifests.clone(), found.result.clone());
    let refused = found.verification.as_ref().and_then(|verification| verification.refused);
    record_verification(evaluation);
    if let Err(error) = result {
        return fail(evaluation, audit, error, refused.unwrap_or(PRIMARY_NUMBER));
    }
    if audit.role == AuditRole::Acceptor {
        let removed = audit.auditor().remove_pairs(evaluation.secured, &manifests);
        if evaluation
            .or_reject(removed, Service::Bib, manifests.first().copied().unwrap_or(PRIMARY_NUMBER))?
            .is_some()
        {
            evaluation.explain(|_| "Audit: the pairs are removed.".into());
        }
    }
    Ok(())
}

/// Also for a bundle that an earlier stage rejected, since the trail tells what happened to it.
pub(super) fn record_verification(evaluation: &mut Evaluation<'_>) {
    let Some(audit) = &evaluation.rule.audit else { return };
    let Some(verification) = evaluation.audit.as_mut().and_then(|found| found.verification.take()) else {
        return;
    };
    let Verification { manifests, refused, trail, result, .. } = verification;
    let role =
        if audit.role == AuditRole::Acceptor { SecurityRole::Acceptor } else { SecurityRole::Verifier };
    evaluation.record.authenticated |= !manifests.is_empty();
    for (index, (number, key)) in manifests.iter().enumerate() {
        evaluation.record_operation(Service::Bib, role, *number, Some(key));
        let noun = if index == 0 { "ledger" } else { "report" };
        evaluation
            .explain(|_| format!("Audit: the {noun} in block {number} is authentic, by key {}.", key.id()));
    }
    if let Some(number) = refused {
        evaluation.record_operation(Service::Bib, role, number, None);
    }
    let untouched = trail.iter().all(|line| line.fate == Fate::Intact && line.node.is_none());
    let outcome = match result {
        Ok(()) if untouched => AuditOutcome::Intact,
        Ok(()) => AuditOutcome::Accounted,
        Err(SecurityError::Missing(_)) => AuditOutcome::Missing,
        Err(_) => AuditOutcome::Failed,
    };
    record_outcome(evaluation, audit, outcome, trail);
}

/// Runs last, since a manifest describes the bundle as it leaves.
pub(super) fn add_pair(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let Some(audit) = evaluation.rule.audit.as_ref().filter(|audit| !audit.role.verifies()) else {
        return Ok(());
    };
    exit::settle(evaluation)?;
    if evaluation.is_rejected() {
        return Ok(());
    }
    let mut source = SourceParameters::new(
        &evaluation.policy.node_id,
        &evaluation.plan.audit_keys,
        evaluation.arrival.now,
    );
    (source.context, source.key_id_parameter) =
        (audit.context.unwrap_or_default(), evaluation.rule.key_id_parameter);
    let inspection = evaluation.audit.as_ref().and_then(|found| found.inspection.as_ref());
    let (added, outcome, noun) = match (audit.role, inspection) {
        (AuditRole::Source, _) => (
            audit.auditor().add_ledger(evaluation.secured, &source).map(Some),
            AuditOutcome::Sourced,
            "ledger",
        ),
        (_, Some(inspection)) => (
            audit.auditor().add_report_with_proof(evaluation.secured, inspection, &evaluation.proof, &source),
            AuditOutcome::Reported,
            "report",
        ),
        _ => return Ok(()),
    };
    match added {
        Ok(Some((number, trail))) => {
            let key = source.keys.iter().find(|key| key.is_valid_at(source.now));
            evaluation.record_operation(Service::Bib, SecurityRole::Source, number, key);
            evaluation.explain(|_| format!("Audit: a {noun} is added as block {number}."));
            record_outcome(evaluation, audit, outcome, trail);
        }
        Ok(None) => {
            evaluation.explain(|_| {
                "Audit: nothing that the ledger covers has changed, so no report is added.".into()
            });
            record_outcome(evaluation, audit, AuditOutcome::Unchanged, Vec::new());
        }
        Err(error) => fail(evaluation, audit, error, PRIMARY_NUMBER)?,
    }
    Ok(())
}

/// Only a reporter may pass a bundle that has no ledger: it vouches for nothing, and the verifier still decides.
fn fail(
    evaluation: &mut Evaluation<'_>,
    audit: &Audit,
    error: SecurityError,
    target: u64,
) -> Result<(), Fault> {
    let mut finding = Finding::of(error, Service::Bib, target)?;
    finding.detail = format!("audit: {}", finding.detail).into();
    let missing = finding.event == Event::Missing;
    if evaluation.record.audit.is_none() {
        record_outcome(
            evaluation,
            audit,
            if missing { AuditOutcome::Missing } else { AuditOutcome::Failed },
            Vec::new(),
        );
    }
    if missing
        && audit.role == AuditRole::Reporter
        && evaluation.rule.events.action(Event::Missing) == Action::Allow
    {
        evaluation.record_event(finding, Action::Allow);
        return Ok(());
    }
    let event = finding.into_record(Action::Reject);
    evaluation.reject(event.reason, event.detail.clone());
    evaluation.record.events.push(event);
    Ok(())
}

fn record_outcome(
    evaluation: &mut Evaluation<'_>,
    audit: &Audit,
    outcome: AuditOutcome,
    trail: Vec<TrailEntry>,
) {
    for line in &trail {
        evaluation.explain(|_| format!("Audit: {line}."));
    }
    evaluation.record.audit = Some(Box::new(AuditRecord { role: audit.role, outcome, trail }));
}
