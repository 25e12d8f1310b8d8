//! `require`: BCBs, then the BIBs that they hid, then BIBs (RFC 9172 section 5.1). Each operation is checked alone.

use bpgate_bpsec::{LocalParameters, Scope, SecurityError, Service, Verified};

use super::actions::Removals;
use super::evaluation::{Evaluation, Finding};
use super::hidden::{self, Opener};
use super::plan::Check;
use super::{Fault, structure};
use crate::rules::{Action, Event, Requirement, Role};

pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let plan = evaluation.plan;
    if !plan.bcb_checks.is_empty() {
        check_bcbs(evaluation)?;
    }
    let mut removals = Removals::default();
    for check in &plan.bib_checks {
        for &target in &evaluation.numbers_of(*check.entry.target) {
            if evaluation.is_rejected() {
                return Ok(());
            }
            check_operation(evaluation, check, target, &mut removals)?;
        }
    }
    removals.carry_out(evaluation);
    if evaluation.arrival.explain && !evaluation.is_rejected() {
        for lapse in evaluation.record.lapses.iter() {
            evaluation.explain(|_| format!("A lapse is taken: {lapse}."));
        }
    }
    Ok(())
}

#[inline(never)]
fn check_bcbs(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let (mut removals, mut openers, mut any_verified) = (Removals::default(), Vec::new(), false);
    for check in &evaluation.plan.bcb_checks {
        for target in evaluation.numbers_of(*check.entry.target) {
            let opener = Opener::new(evaluation.secured, check, target);
            let verified = check_operation(evaluation, check, target, &mut removals)?;
            if evaluation.is_rejected() {
                return Ok(());
            }
            any_verified |= verified;
            openers.extend(opener.map(|opener| Opener { verified, ..opener }));
        }
    }
    // Which hidden BIB goes with a block that is stripped is known only once they are opened.
    hidden::open_all(evaluation, &openers, &mut removals)?;
    removals.carry_out(evaluation);
    // A hidden BIB can open although the BCB on its target failed.
    if (any_verified || !openers.is_empty()) && !evaluation.is_rejected() {
        structure::check(evaluation);
    }
    Ok(())
}

/// Gives whether the cryptography was checked, and held.
fn check_operation<'a>(
    evaluation: &mut Evaluation<'a>,
    check: &'a Check,
    target: u64,
    removals: &mut Removals,
) -> Result<bool, Fault> {
    let service = check.entry.service;
    match perform(evaluation, check, target) {
        Ok(Some(verified)) => {
            evaluation.record_verified(service, check.role(), target, verified);
            return Ok(true);
        }
        Ok(None) => evaluation.explain(|evaluation| {
            format!("{service} on {}: present, and not checked.", evaluation.name_of(target))
        }),
        Err(error) => raise(evaluation, check, target, error, removals)?,
    }
    Ok(false)
}

#[cold]
fn raise(
    evaluation: &mut Evaluation<'_>,
    check: &Check,
    target: u64,
    error: SecurityError,
    removals: &mut Removals,
) -> Result<(), Fault> {
    let service = check.entry.service;
    let expiry = matches!(error, SecurityError::Fault(_)).then(|| {
        check
            .local_parameters(check.keys_for(evaluation.secured, target).ok()?, evaluation.arrival.now)
            .expiry()
    });
    let (finding, action) = if let Some(expiry) = expiry.flatten() {
        // Anyone can make up an operation, so this cannot be a fault, which would end the session. Nor may a
        // lenient action apply, or an expired key would turn the check off.
        evaluation.record.no_valid_key = true;
        (Finding::new(Event::Failed, service, target, expiry), Action::Reject)
    } else {
        let is_over_limit = evaluation.note_work_limit(&error);
        let finding = Finding::of(error, service, target)?;
        let action = check.entry.events.action(finding.event);
        // Accepting was not done, so the ciphertext would leave unauthenticated.
        let unsafe_to_pass =
            service == Service::Bcb && finding.event == Event::Conflicting && action == Action::Allow;
        (finding, if unsafe_to_pass || is_over_limit { Action::Reject } else { action })
    };
    if finding.event != Event::Missing {
        evaluation.record_operation(service, check.role(), target, None);
    }
    removals.raise(evaluation, finding, action);
    Ok(())
}

fn perform<'a>(
    evaluation: &mut Evaluation<'a>,
    check: &'a Check,
    target: u64,
) -> Result<Option<Verified<'a>>, SecurityError> {
    let entry = &check.entry;
    if entry.security_source.is_some()
        && let Some(operation) = evaluation.secured.operation(entry.service, target)
        && !entry.takes(operation.security_source, &evaluation.secured.bundle().primary().source)
    {
        let source = operation.security_source;
        return Err(SecurityError::Missing(format!("it is from another security source, {source}")));
    }
    let local: LocalParameters<'a> =
        check.local_parameters(check.keys_for(evaluation.secured, target)?, evaluation.arrival.now);
    match (entry.role, entry.service) {
        (Role::Present, _) => return check_presence(evaluation, entry, target).map(|()| None),
        (Role::Verifier, Service::Bib) => evaluation.secured.verify_bib(target, &local),
        (Role::Verifier, Service::Bcb) => evaluation.secured.verify_bcb(target, &local),
        (Role::Acceptor, Service::Bib) => evaluation.secured.accept_bib(target, &local),
        (Role::Acceptor, Service::Bcb) => evaluation.secured.accept_bcb(target, &local),
    }
    .map(Some)
}

fn check_presence(
    evaluation: &Evaluation<'_>,
    entry: &Requirement,
    target: u64,
) -> Result<(), SecurityError> {
    let (secured, service) = (&*evaluation.secured, entry.service);
    let operation = secured.operation(service, target).ok_or_else(|| secured.absence(service, target))?;
    if entry.context.is_some_and(|wanted| wanted.id(service) != operation.context_id) {
        return Err(SecurityError::Missing(format!(
            "it has another security context, {}",
            operation.context_id
        )));
    }
    if entry.scope == Scope::NONE {
        return Ok(());
    }
    match secured.scope(service, target) {
        Ok(scope) if scope.contains(entry.scope) => Ok(()),
        Ok(scope) => {
            Err(SecurityError::Missing(format!("its scope {scope} is narrower than {}", entry.scope)))
        }
        Err(cause) => Err(SecurityError::Missing(format!("its scope cannot be read: {cause}"))),
    }
}

/// After a rejection, goes on until the primary block is found authentic. Nothing else is recorded.
#[cold]
pub(super) fn authenticate(evaluation: &mut Evaluation<'_>) {
    let plan = evaluation.plan;
    authenticate_by(evaluation, &plan.bcb_checks);
    for bib in evaluation.secured.unopened_bibs().collect::<Vec<_>>() {
        if !evaluation.record.authenticated
            && let Some(Ok((_, verified))) = hidden::open(evaluation, bib, plan.bcb_checks.iter())
        {
            evaluation.prove(verified);
        }
    }
    authenticate_by(evaluation, &plan.bib_checks);
}

fn authenticate_by<'a>(evaluation: &mut Evaluation<'a>, checks: &'a [Check]) {
    for check in checks {
        for target in evaluation.numbers_of(*check.entry.target) {
            if !evaluation.record.authenticated
                && let Ok(Some(verified)) = perform(evaluation, check, target)
            {
                evaluation.prove(verified);
            }
        }
    }
}
