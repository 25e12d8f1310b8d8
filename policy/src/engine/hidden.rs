//! BIBs that a BCB hides. One goes with the BCB on its target, so the keys of the entries on BCBs are tried on it.

use bpgate_bpsec::{SecuredBundle, SecurityError, Service, Verified};
use bpgate_bundle::Eid;

use super::actions::{self, Removals};
use super::evaluation::{Evaluation, Finding};
use super::plan::Check;
use super::{Fault, SecurityRole};
use crate::rules::{Event, Role};

/// An entry whose keys may open a hidden BIB, and one operation that it has checked.
pub(super) struct Opener<'a> {
    pub check: &'a Check,
    pub bcb: Bcb,
    pub verified: bool,
}

/// A confidentiality operation, as it arrived.
pub(super) struct Bcb {
    target: u64,
    block: u64,
    /// Its security source and context.
    origin: (Eid, i64),
}

impl<'a> Opener<'a> {
    /// `None` if there is nothing to open, or the entry has no keys.
    pub fn new(secured: &SecuredBundle, check: &'a Check, target: u64) -> Option<Self> {
        if !secured.has_hidden_bib() || check.entry.role == Role::Present {
            return None;
        }
        Some(Self { check, bcb: Bcb::on(secured, target)?, verified: false })
    }
}

impl Bcb {
    fn on(secured: &SecuredBundle, target: u64) -> Option<Self> {
        let found = secured.operation(Service::Bcb, target)?;
        Some(Self { target, block: found.block, origin: (found.security_source.clone(), found.context_id) })
    }
}

/// A hidden BIB comes into the open once all that it covers is plaintext.
pub(super) fn open_all<'a>(
    evaluation: &mut Evaluation<'a>,
    openers: &[Opener<'a>],
    removals: &mut Removals,
) -> Result<(), Fault> {
    if openers.is_empty() {
        return Ok(());
    }
    let mut checks: Vec<&Check> = openers.iter().map(|opener| opener.check).collect();
    checks.dedup_by(|one, other| std::ptr::eq(*one, *other));
    let verified: Vec<&Bcb> =
        openers.iter().filter(|opener| opener.verified).map(|opener| &opener.bcb).collect();
    let encrypted =
        evaluation.secured.encrypted_content().filter_map(|number| Bcb::on(evaluation.secured, number));
    let others: Vec<Bcb> =
        encrypted.filter(|bcb| verified.iter().all(|ours| ours.target != bcb.target)).collect();
    for bib in evaluation.secured.hidden_bibs().collect::<Vec<_>>() {
        let hiding = Bcb::on(evaluation.secured, bib);
        match open(evaluation, bib, checks.iter().copied()) {
            Some(Ok((role, verified))) => evaluation.record_verified(Service::Bcb, role, bib, verified),
            Some(Err(error)) if evaluation.note_work_limit(&error) => {
                actions::reject(evaluation, Finding::of(error, Service::Bcb, bib)?);
            }
            // No BCB verified, so the keys were wrong for all of them, and each has its event already.
            Some(Err(_)) if verified.is_empty() => {}
            Some(Err(_))
                if hiding.is_some_and(|hiding| may_belong_to_others(&hiding, &verified, &others)) =>
            {
                evaluation.note(format!(
                    "the hidden BIB {bib} does not open, and is taken to go with ciphertext that is not checked"
                ));
            }
            Some(Err(error)) => {
                // It may go with any of the entries, so the strictest action applies.
                let strictest = checks.iter().min_by_key(|check| check.entry.events.action(Event::Failed));
                let Some(check) = strictest else { continue };
                let finding = Finding::of(error, Service::Bcb, bib)?;
                evaluation.record_operation(Service::Bcb, check.role(), bib, None);
                removals.raise(evaluation, finding, check.entry.events.action(Event::Failed));
            }
            None => {}
        }
        if evaluation.is_rejected() {
            break;
        }
    }
    Ok(())
}

/// Tries each entry's keys on the BIB `number`. Gives the last error if none opens it, and `None` if there was no
/// valid key to try.
pub(super) fn open<'a>(
    evaluation: &mut Evaluation<'a>,
    number: u64,
    checks: impl Iterator<Item = &'a Check>,
) -> Option<Result<(SecurityRole, Verified<'a>), SecurityError>> {
    let (secured, now) = (&mut *evaluation.secured, evaluation.arrival.now);
    let mut failure = None;
    for check in checks {
        // Otherwise the key of any row would do, where the entry names the rows that it takes.
        if check.entry.keyring.is_some()
            && let Some(bcb) = secured.operation(Service::Bcb, number)
            && !check.entry.takes(bcb.security_source, &secured.bundle().primary().source)
        {
            let cause = format!("it is from another security source, {}", bcb.security_source);
            failure = failure.or(Some(Err(SecurityError::Failed(cause))));
            continue;
        }
        // A made-up security source must not spare the BIB its check, so having no row is a failure.
        let local = match check.keys_for(secured, number) {
            Ok(keys) => check.local_parameters(keys, now),
            Err(no_row) => {
                failure = failure.or(Some(Err(SecurityError::Failed(no_row.to_string()))));
                continue;
            }
        };
        match secured.peek_hidden_bib(number, &local) {
            Ok((verified, bib)) if bib.targets().iter().any(|&target| secured.is_encrypted(target)) => {
                return Some(Ok((SecurityRole::Verifier, verified)));
            }
            Ok((verified, bib)) => {
                return Some(secured.reveal(bib).map(|()| (SecurityRole::Acceptor, verified)));
            }
            Err(SecurityError::Fault(_)) if local.expiry().is_some() => {
                let expiry = local.expiry().filter(|_| check.entry.keyring.is_some());
                failure = failure.or(expiry.map(|cause| Err(SecurityError::Failed(cause))));
            }
            Err(SecurityError::WorkLimit) => return Some(Err(SecurityError::WorkLimit)),
            Err(error) => failure = Some(Err(error)),
        }
    }
    failure
}

/// A node hides a BIB as it encrypts that BIB's target, so both BCBs have one origin.
fn may_belong_to_others(hiding: &Bcb, verified: &[&Bcb], others: &[Bcb]) -> bool {
    verified.iter().all(|ours| ours.block != hiding.block)
        && others.iter().any(|other| other.origin == hiding.origin)
}
